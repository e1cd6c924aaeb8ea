"""Ways back into the unit cube."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jgpso.swarm.particles import Points


def clip(x: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
    """NaN goes to `lower`. `jnp.clip` keeps it, which also makes it several times slower on a CPU."""
    x = jnp.where(x > lower, x, lower)
    return jnp.where(x < upper, x, upper)


def rebound(x: Points, v: Points) -> tuple[Points, Points]:
    """`x` and `v` in the unit cube: a coordinate that left stops at the bound, and turns back at half its speed."""
    inside = clip(x, 0, 1)
    return inside, jnp.where(inside == x, v, -0.5 * v)


def mirror(x: Points) -> Points:
    """A coordinate that left, by less than the width, is reflected at the bound."""
    return 1 - jnp.abs(1 - jnp.abs(x))
