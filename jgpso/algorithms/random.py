"""Random search: the control that any optimiser must beat."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_PARTICLES, Algorithm
from jgpso.support import draw
from jgpso.swarm.particles import Point, Points, Values


class Random(Algorithm):
    """Uniform points, `particles` at a time. Its search is only their shape."""

    cpu_batch_size: ClassVar[int] = 64
    max_dim: ClassVar[int] = 1000

    particles: int = settings.size(10, high=MAX_PARTICLES)

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return draw.uniform(key, (self.particles, dim))

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> Point:
        return jnp.zeros(points.shape[1])

    def ask(self, search: Point, key: PRNGKeyArray) -> tuple[Point, Points]:
        return search, self.design(key, len(search))

    def tell(self, search: Point, points: Points, values: Values) -> Any:
        return search

    def observe(self, search: Point, point: Point, value: Array) -> Any:
        return search
