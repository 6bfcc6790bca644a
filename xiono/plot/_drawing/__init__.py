"""Figures as plain data, and the two backends that draw and save them. Neither is loaded until it is needed."""
