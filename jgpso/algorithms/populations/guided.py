"""The paper's variant B for any algorithm: a surrogate's minimiser joins each of its batches."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import named
from jgpso.acquisition.fitted import Fitted
from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_MEMORY, Belief
from jgpso.algorithms.modelled import Modelled
from jgpso.algorithms.wrapper import Wrapper
from jgpso.problems.archive import best_first, empty, including
from jgpso.support import checks
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values

_USUAL_CAPACITY = 128


class GuidedSearch(NamedTuple):
    base: Any
    archive: Data
    model: Any
    batches: Array


class Guided(Modelled, Wrapper):
    """The base draws its batch `draws` times, and each place in it goes to the draw with the lowest acquisition.

    Its minimiser then replaces the least promising point. The base hears of all this as points that were moved.
    """

    base: Any = settings.algorithm("DE")
    draws: int = settings.size(4, high=1000)
    memory: int = settings.size(None, 2, MAX_MEMORY)
    acquisition: Any = settings.acquisition("mean")

    @property
    def capacity(self) -> int:
        return self.memory

    def sized(self, dim: int, budget: int | None) -> Self:
        checks.whole("dim, for this algorithm,", dim, 1, self.max_dim)
        if self.memory is None:
            capacity = max(_USUAL_CAPACITY, 11 * dim)
            return dataclasses.replace(self, memory=min(capacity, max(budget or capacity, 2))).sized(dim, budget)
        return super().sized(dim, budget)

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return self.base.design(key, dim)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> GuidedSearch:
        dim = points.shape[1]
        archive = including(empty(self.memory, dim), points, values)
        return GuidedSearch(self.base.start(key, points, values), archive, self.first_model(key, dim), jnp.int32(0))

    def ask(self, search: GuidedSearch, key: PRNGKeyArray) -> tuple[GuidedSearch, Points]:
        fit_key, draw_key = jax.random.split(key)
        carried, model, h = self._consult(search, fit_key)
        base, points, scores = self._screened(search.base, model, draw_key)
        is_new = jnp.all(jnp.any(search.archive.points != h[None], axis=1), where=search.archive.mask)
        has_room = (len(points) > 1) | (search.batches % 2 == 0)  # a base that asks for single points takes turns
        points = jnp.where(is_new & has_room, points.at[jnp.argmax(scores)].set(h), points)
        return GuidedSearch(base, search.archive, carried, search.batches + 1), points

    def tell(self, search: GuidedSearch, points: Points, values: Values) -> GuidedSearch:
        archive = including(search.archive, points, values)
        return search._replace(base=self.base.tell(search.base, points, values), archive=archive)

    def observe(self, search: GuidedSearch, point: Point, value: Array) -> GuidedSearch:
        archive = including(search.archive, point[None], value[None])
        return search._replace(base=self.base.observe(search.base, point, value), archive=archive)

    def belief(self, search: GuidedSearch, key: PRNGKeyArray) -> Belief:
        _, model, h = self._consult(search, jax.random.split(key)[0])
        newest = search.archive.points[: getattr(self.base, "particles", None) or 1]
        return Belief.of(model, self._score(model), h, newest)

    def _consult(self, search: GuidedSearch, key: PRNGKeyArray) -> tuple[Any, Fitted, Point]:
        carried, model = self.refit(search.model, search.archive, key)
        best = search.archive.points[best_first(search.archive)[0]]
        return carried, model, model.minimiser(named.acquisition(self.acquisition), best)

    def _score(self, model: Fitted) -> Callable[[Point], Array]:
        return functools.partial(named.acquisition(self.acquisition), model)

    def _screened(self, base: Any, model: Fitted, key: PRNGKeyArray) -> tuple[Any, Points, Values]:
        """The base's search after the draw that won most places, the winning points, and their scores."""
        searches, drawn = jax.vmap(lambda key: self.base.ask(base, key))(jax.random.split(key, self.draws))
        scores = jax.vmap(jax.vmap(self._score(model)))(drawn)
        winners = jnp.argmin(scores, axis=0)
        leader = jnp.argmax(jnp.bincount(winners, length=self.draws))
        points = drawn[winners, jnp.arange(len(winners))]
        return jax.tree.map(lambda stacked: stacked[leader], searches), points, scores.min(axis=0)
