"""The built-in problems: one file for each suite."""
