"""What a particle's influences add to its velocity: v ← ω v + move.

A pull is an influence times its coefficient: φp CI, φg SI and, for a directed swarm, φh HI.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.support import draw

Pulls = Sequence[Float[Array, "*N D"]]


def componentwise(key: PRNGKeyArray, pulls: Pulls) -> Float[Array, "*N D"]:
    """What a list of `pulls` adds to the velocity, with a random factor from `key` for each coordinate.

    That is φp R ⊙ CI + φg R ⊙ SI + φh R ⊙ HI, with each R uniform on (0, 1) (eqs. 5 and 12).
    """
    factors = draw.uniform(key, (len(pulls), *pulls[0].shape))
    return sum((r * pull for r, pull in zip(factors, pulls, strict=True)), jnp.zeros(()))


def hypersphere(key: PRNGKeyArray, pulls: Pulls) -> Float[Array, "*N D"]:
    """What a list of `pulls` adds to the velocity, by a random point from `key` in a ball.

    That is x' - x, for x' in the ball of radius ‖G - x‖ around G = x + (φp CI + φg SI + φh HI) / 3 (eq. 6).
    """
    to_centre = sum(pulls, jnp.zeros(())) / 3
    return to_centre + _length(to_centre) * in_unit_ball(key, to_centre.shape)


def in_unit_ball(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    """As in SPSO2011 the radius is uniform, not the volume: points are denser near the centre."""
    direction_key, radius_key = jax.random.split(key)
    z = draw.normal(direction_key, shape)
    return draw.uniform(radius_key, (*shape[:-1], 1)) * z / jnp.maximum(_length(z), jnp.finfo(z.dtype).tiny)


def _length(vectors: Array) -> Array:
    """Its gradient at 0 is 0, where that of the norm is NaN."""
    squares = jnp.sum(vectors * vectors, axis=-1, keepdims=True)
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


MOVES = {"componentwise": componentwise, "hypersphere": hypersphere}
