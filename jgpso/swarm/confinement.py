"""Ways back into the unit cube."""

import jax.numpy as jnp

from jgpso.swarm.particles import Points


def rebound(x: Points, v: Points) -> tuple[Points, Points]:
    """A coordinate that left stops at the bound, and its velocity is multiplied by -0.5."""
    return jnp.clip(x, 0, 1), jnp.where((x < 0) | (x > 1), -0.5 * v, v)


def mirror(x: Points) -> Points:
    """A coordinate that left, by less than the width, is reflected at the bound."""
    return 1 - jnp.abs(1 - jnp.abs(x))
