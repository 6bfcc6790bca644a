"""The flows that carry plasma: the expanding and contracting polar cap, and measured maps."""
