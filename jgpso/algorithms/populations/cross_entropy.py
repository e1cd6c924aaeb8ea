"""The cross-entropy method with independent normals (Kroese, Porotsky and Rubinstein, 2006)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.populations.population import Members, Population, no_guest
from jgpso.support import draw
from jgpso.support.trees import select
from jgpso.swarm.confinement import clip, mirror
from jgpso.swarm.particles import Point, Points, Values


class CrossEntropySearch(NamedTuple):
    mean: Point
    deviation: Point
    guest: Members


class CrossEntropy(Population):
    """The mean and the deviation move toward those of the best `elite` share of each batch, each at its own rate.

    A draw that leaves the box is reflected. Failed points are never of the elite.
    """

    elite: float = settings.number(0.25, 0, 1)  # ρ
    mean_rate: float = settings.number(0.8, 0, 1)  # α
    deviation_rate: float = settings.number(0.3, 0, 1)  # β; a high one shrinks the search before it has arrived

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> CrossEntropySearch:
        dim = points.shape[1]
        of_the_box = CrossEntropySearch(jnp.full(dim, 0.5, float), jnp.full(dim, 12**-0.5, float), no_guest(dim))
        return self.tell(of_the_box, points, values)

    def ask(self, search: CrossEntropySearch, key: PRNGKeyArray) -> tuple[CrossEntropySearch, Points]:
        steps = search.deviation[None] * draw.normal(key, (self.particles, len(search.mean)))
        return search, clip(mirror(search.mean[None] + steps), 0, 1)

    def tell(self, search: CrossEntropySearch, points: Points, values: Values) -> CrossEntropySearch:
        x, values = Members(points, values).joined_by(search.guest)
        ranks = jnp.argsort(jnp.argsort(values))
        chosen = ((ranks < jnp.maximum(jnp.round(self.elite * len(x)), 1)) & jnp.isfinite(values))[:, None]
        mean = search.mean + self.mean_rate * (x.mean(axis=0, where=chosen) - search.mean)
        deviation = search.deviation + self.deviation_rate * (x.std(axis=0, where=chosen) - search.deviation)
        return select(chosen.any(), CrossEntropySearch(mean, deviation, no_guest(len(mean))), search)

    def observe(self, search: CrossEntropySearch, point: Point, value: Array) -> CrossEntropySearch:
        return search._replace(guest=search.guest.adopt(point, value))
