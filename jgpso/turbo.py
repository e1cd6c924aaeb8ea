"""TuRBO (Eriksson, Pearce, Gardner, Turner and Poloczek, 2019), with one trust region. It uses only public parts."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels, transforms

from jgpso import Algorithm, parts

_FIRST, _SHORTEST, _LONGEST = 0.8, 0.5**7, 1.6  # sides of the region
_LENGTH_SCALES = 0.005, 2.0
_SUCCESSES, _CHANGED = 3, 20  # in a row, before the region grows; coordinates in a candidate


class Search(NamedTuple):
    archive: parts.Archive
    carried: Any  # from the last fit
    length: Array
    streak: Array  # batches in a row that gained, or negated, that did not


class TuRBO(Algorithm):
    """Thompson sampling in a box around the best point, which grows with successes and shrinks with failures."""

    max_dim: ClassVar[int] = 1000

    particles: int = parts.size(None, high=512)
    initial: int = parts.size(None, 2, 2048)
    memory: int = parts.size(None, 2, 2048)
    candidates: int = parts.size(None, high=100_000)

    def sized(self, dim: int, budget: int | None) -> Self:
        budget = budget or 100 * dim
        initial, candidates = max(min(2 * dim, budget // 5, self.memory or 256), 2), min(100 * dim, 2000)
        sizes = {"particles": min(math.ceil(budget / 100), 10), "memory": max(min(budget, 256), 2)}
        return super().sized(dim, budget).with_defaults(initial=initial, candidates=candidates, **sizes)

    def design(self, key: PRNGKeyArray, dim: int) -> Array:
        return parts.latin_hypercube(key, self.initial, dim)

    def start(self, key: PRNGKeyArray, points: Array, values: Array) -> Search:
        search = self._afresh(points.shape[1])
        return search._replace(archive=search.archive.including(points, values))

    def ask(self, search: Search, key: PRNGKeyArray) -> tuple[Search, Array]:
        fit_key, box_key, sample_key, uniform_key = jax.random.split(key, 4)
        archive, dim = search.archive, search.archive.points.shape[1]
        model = parts.fit(_gp(dim), fit_key, *archive, carried=search.carried)
        candidates = self._candidates(box_key, model, archive.best, search.length)

        def thompson(taken: Array, draw: Array) -> tuple[Array, Array]:
            lowest = jnp.argmin(jnp.where(taken, jnp.inf, draw))
            return taken.at[lowest].set(True), candidates[lowest]

        keys = jax.random.split(sample_key, self.particles)
        draws = jax.vmap(lambda key: jax.vmap(model.redrawn(key).sample)(candidates))(keys)
        _, points = jax.lax.scan(thompson, jnp.zeros(len(candidates), bool), draws)
        is_sampling = (archive.count < min(self.initial, self.memory)) | jnp.isinf(archive.best_value)
        points = jnp.where(is_sampling, parts.latin_hypercube(uniform_key, *points.shape), points)
        return search._replace(carried=model.carried), points

    def tell(self, search: Search, points: Array, values: Array) -> Search:
        (archive, carried, length, streak), dim = search, points.shape[1]
        best = archive.best_value
        gained = values.min() < jnp.where(jnp.isfinite(best), best - 1e-3 * jnp.abs(best), best)
        streak = jnp.where(gained, jnp.maximum(streak, 0) + 1, jnp.minimum(streak, 0) - 1)
        streak *= archive.count >= min(self.initial, self.memory)
        grows, shrinks = streak >= _SUCCESSES, -streak >= math.ceil(max(dim, 4) / len(points))
        length = jnp.where(grows, jnp.minimum(2 * length, _LONGEST), jnp.where(shrinks, length / 2, length))
        search = Search(archive.including(points, values), carried, length, jnp.where(grows | shrinks, 0, streak))
        return jax.lax.cond(length < _SHORTEST, lambda: self._afresh(dim), lambda: search)

    def observe(self, search: Search, point: Array, value: Array) -> Search:
        return search._replace(archive=search.archive.including(point[None], value[None]))

    def _afresh(self, dim: int) -> Search:
        first = _gp(dim).carried(_gp(dim).init(jax.random.key(0), self.memory, dim))
        return Search(parts.Archive.empty(self.memory, dim), first, jnp.array(_FIRST, float), jnp.zeros((), jnp.int32))

    def _candidates(self, key: PRNGKeyArray, model: parts.Fitted, centre: Array, length: Array) -> Array:
        """The sides follow the GP's length scales, at the volume of a cube of this `length`."""
        kernel: Any = _gp(len(centre)).fitted_kernel(model.model)
        logs = jnp.log(jnp.clip(kernel.kernel.scale / kernel.scale, *_LENGTH_SCALES))
        half = length / 2 * jnp.exp(logs - logs.mean())
        lower, upper = jnp.maximum(centre - half, 0)[None], jnp.minimum(centre + half, 1)[None]
        coins, uniform = parts.uniform(key, (2, max(self.candidates, self.particles), len(centre)))
        changed = (coins < _CHANGED / len(centre)) | (coins == coins.min(axis=1, keepdims=True))
        return jnp.where(changed, lower + uniform * (upper - lower), centre[None])


def _gp(dim: int) -> parts.GP:
    """Matérn 5/2, with a length scale for each axis."""
    matern = kernels.Matern52(0.5 * max(dim / 10, 1) ** 0.5, parts.Euclidean())
    return parts.GP(kernel=transforms.Linear(jnp.ones(dim), matern), fit_steps=5)
