"""Files as they lie on disk: finding, unpacking and joining them, and reading them as tables."""
