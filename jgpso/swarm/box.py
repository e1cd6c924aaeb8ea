"""TuRBO's trust region (Eriksson, Pearce, Gardner, Turner and Poloczek, 2019), for any algorithm."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from jgpso.support import draw
from jgpso.swarm.particles import Point, Points

_FIRST, _SHORTEST, _LONGEST = 0.8, 0.5**7, 1.6  # sides of the box
_SUCCESSES, _CHANGED = 3, 20  # in a row, before the box grows; coordinates in a candidate


class TrustBox(NamedTuple):
    """A box whose side `length` doubles after three batches in a row that gain, and halves after some that do not.

    `streak` counts those batches, and is negative for failures. `first()` is the box to begin with.
    """

    length: Array
    streak: Array

    @classmethod
    def first(cls) -> "TrustBox":
        return cls(jnp.array(_FIRST, float), jnp.zeros((), jnp.int32))

    @property
    def collapsed(self) -> Array:
        """Whether it is time to start over."""
        return self.length < _SHORTEST

    def after(self, points: Points, gained: Array) -> "TrustBox":
        """The box after a batch of `points` that has `gained` or not. It halves after about max(D, 4) in vain."""
        streak = jnp.where(gained, jnp.maximum(self.streak, 0) + 1, jnp.minimum(self.streak, 0) - 1)
        grows, shrinks = streak >= _SUCCESSES, -streak >= math.ceil(max(points.shape[1], 4) / len(points))
        length = jnp.where(grows, jnp.minimum(2 * self.length, _LONGEST), self.length / jnp.where(shrinks, 2, 1))
        return TrustBox(length, jnp.where(grows | shrinks, 0, streak))

    def candidates(self, key: PRNGKeyArray, centre: Point, count: int, stretch: ArrayLike = 1.0) -> Points:
        """`count` random points around the `centre`, with each side times `stretch`. Each changes about 20 axes."""
        half = self.length / 2 * stretch
        lower, upper = jnp.maximum(centre - half, 0)[None], jnp.minimum(centre + half, 1)[None]
        coins, uniform = draw.uniform(key, (2, count, len(centre)))
        changed = (coins < _CHANGED / len(centre)) | (coins == coins.min(axis=1, keepdims=True))
        return jnp.where(changed, lower + uniform * (upper - lower), centre[None])


def distinct_minimisers(scores: Array) -> Array:
    """For each row of `scores`, the column of its lowest that no earlier row has taken: a batch of Thompson's draws."""

    def take(taken: Array, row: Array) -> tuple[Array, Array]:
        lowest = jnp.argmin(jnp.where(taken, jnp.inf, row))
        return taken.at[lowest].set(True), lowest

    return jax.lax.scan(take, jnp.zeros(scores.shape[1], bool), scores)[1]
