"""Long runs that read, invert and store, and that resume where they stopped."""
