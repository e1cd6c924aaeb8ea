"""The algorithms, one family to a file, and the table of their names."""
