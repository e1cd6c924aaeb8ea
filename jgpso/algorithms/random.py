"""Random search: the control that any optimiser must beat."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_PARTICLES
from jgpso.algorithms.populations.population import Population
from jgpso.swarm.particles import Point, Points, Values


class Random(Population):
    """Uniform points, `particles` at a time. Its search is only their shape."""

    particles: int = settings.size(10, high=MAX_PARTICLES)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> Point:
        return jnp.zeros(points.shape[1])

    def ask(self, search: Point, key: PRNGKeyArray) -> tuple[Point, Points]:
        return search, self.design(key, len(search))

    def tell(self, search: Point, points: Points, values: Values) -> Any:
        return search

    def observe(self, search: Point, point: Point, value: Array) -> Any:
        return search
