"""Calling the user's function, here or in other processes. Nothing in this package imports JAX."""
