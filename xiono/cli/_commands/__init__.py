"""A module a command. Its `register` declares its arguments, help and examples, and its `run` does the work."""
