"""What each shell command does: read, call the science, write and report."""
