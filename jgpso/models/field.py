"""Random functions from a GP with a squared exponential kernel, by Fourier features (Rahimi and Recht, 2007)."""

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.support import draw

_WAVES = 32


def at(key: PRNGKeyArray, z: Array, count: int = 1) -> Array:
    """The values of `count` of them at one point. Over keys each is standard normal, and the length scale is 1."""
    even, odd, frequencies = jnp.split(draw.normal(key, (2 * count + len(z), _WAVES)), [count, 2 * count])
    return (even @ jnp.cos(z @ frequencies) + odd @ jnp.sin(z @ frequencies)) / _WAVES**0.5
