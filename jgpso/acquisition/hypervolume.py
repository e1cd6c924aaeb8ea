"""The gain in hypervolume, along random directions.

The hypervolume is the mean, over directions from a reference point, of the m-th power of the distance to the front.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.support import draw

_DIRECTIONS = 256

Depths = Float[Array, "directions"]


class Rays(NamedTuple):
    reference: Float[Array, "m"]
    span: Float[Array, "m"]  # from the ideal point to the reference
    directions: Float[Array, "directions m"]

    def depths(self, objectives: Float[Array, "m"]) -> Depths:
        """How far from the reference a point dominates each ray."""
        return jnp.min(jnp.clip((self.reference - objectives) / self.span, -1e6, 1e6)[None] / self.directions, axis=1)

    def log_gain(self, front: Depths, likely: Depths, hoped: Depths) -> Array:
        """Of a point between these two depths, up to a constant. Softplus stands in for the expected improvement."""
        doubt = 0.6 * (hoped - likely) + 1e-5
        log_gains = jnp.log(doubt) + _log_softplus((likely - front) / doubt)
        return jax.nn.logsumexp(log_gains + (len(self.span) - 1) * jnp.log(jnp.maximum(front, 0.1)))


def rays(key: PRNGKeyArray, ideal: Array, span: Array) -> Rays:
    directions = jnp.abs(draw.normal(key, (_DIRECTIONS, len(span)))) + 1e-6
    return Rays(ideal + span, span, directions / jnp.linalg.norm(directions, axis=1, keepdims=True))


def _log_softplus(x: Array) -> Array:
    return jnp.where(x < -10, x, jnp.log(jax.nn.softplus(jnp.maximum(x, -10))))
