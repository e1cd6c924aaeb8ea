"""Calling the user's function, here or in other processes. A worker imports JAX only if f does."""
