"""Small helpers for pytrees."""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

T = TypeVar("T")


def select(condition: jax.Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def is_numeric(leaf: object) -> bool:
    """equinox's `is_array_like` raises on the tracers of JAX 0.12."""
    return eqx.is_array(leaf) or isinstance(leaf, int | float)


def strongly_typed(tree: T) -> T:
    """A state's numbers as arrays of a fixed dtype. Weak types would make its second step compile again."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def as_arrays(tree: T) -> T:
    """Floats as arrays of JAX's current dtype, so that compiled code depends on neither their value nor their type."""

    def converted(leaf: object) -> object:
        return jnp.asarray(leaf, float) if isinstance(leaf, float) or eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(converted, tree)
