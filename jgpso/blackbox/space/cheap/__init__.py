"""Cheap constraints on the point: reading them, the region that they leave, and moving points into it."""
