"""What BO and the five surrogate-assisted rivals share: an archive of the evaluated points."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_MEMORY, MAX_MODELLED_DIM, MAX_PARTICLES, Algorithm
from jgpso.problems import archive as archives
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values, latin_hypercube

_USUAL_MEMORY = 256


class Archived(Algorithm):
    """The search has a field `archive`. Once it holds `memory` points, it keeps the best half and the newest.

    By default the `initial` Latin hypercube has 5 D points, and `memory` is 256 or 11 D, whichever is more.
    """

    max_dim: ClassVar[int] = MAX_MODELLED_DIM
    most_memory: ClassVar[int] = _USUAL_MEMORY  # by default, where the budget is known

    particles: int = settings.size(50, high=MAX_PARTICLES)
    initial: int = settings.size(None, 2, MAX_MEMORY)
    memory: int = settings.size(None, 2, MAX_MEMORY)

    def sized(self, dim: int, budget: int | None) -> Self:
        capacity = max(self.most_memory if budget else _USUAL_MEMORY, 11 * dim)
        capacity = min(capacity, max(budget or capacity, 5 * dim))  # room that cannot fill would only cost time
        return super().sized(dim, budget).with_defaults(initial=5 * dim, memory=capacity)

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return latin_hypercube(key, self.initial, dim)

    def first_archive(self, points: Points, values: Values) -> Data:
        return _with(archives.empty(self.memory, points.shape[1]), points, values)

    def tell(self, search: Any, points: Points, values: Values) -> Any:
        return search._replace(archive=_with(search.archive, points, values))

    def observe(self, search: Any, point: Point, value: Array) -> Any:
        return Archived.tell(self, search, point[None], value[None])


def _with(archive: Data, points: Points, values: Values) -> Data:
    """Every fit and inner search starts from the archive, so none of them passes gradients on."""
    return archives.including(archive, *jax.lax.stop_gradient((points, values)))


def lowest(archive: Data) -> Array:
    return jnp.min(archive.values, where=archive.mask, initial=jnp.inf)


def whole_box(archive: Data) -> tuple[Point, Point]:
    return jnp.zeros_like(archive.points[0]), jnp.ones_like(archive.points[0])
