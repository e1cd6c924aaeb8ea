"""Small helpers for pytrees."""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

T = TypeVar("T")


def select(condition: jax.Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def as_arrays(tree: T) -> T:
    """Floats as arrays of JAX's current dtype, so that compiled code depends on neither their value nor their type."""
    return jax.tree.map(lambda a: jnp.asarray(a, float) if eqx.is_inexact_array_like(a) else a, tree)
