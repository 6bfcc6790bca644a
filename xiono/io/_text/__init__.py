"""Tables in text: their header, their rows, and their cells as numbers or times."""
