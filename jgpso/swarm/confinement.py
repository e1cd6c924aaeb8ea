"""Ways back into the unit cube."""

import jax.numpy as jnp

from jgpso.swarm.particles import Points


def rebound(x: Points, v: Points) -> tuple[Points, Points]:
    """A coordinate that left stops at the bound, and its velocity is multiplied by -0.5."""
    return jnp.clip(x, 0, 1), jnp.where((x < 0) | (x > 1), -0.5 * v, v)
