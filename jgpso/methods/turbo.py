"""TuRBO (Eriksson, Pearce, Gardner, Turner and Poloczek, 2019), with one trust region."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso import parts

_LENGTH_SCALES = 0.005, 2.0


class Search(NamedTuple):
    archive: parts.Archive
    carried: Any  # from the last fit
    length: Array
    streak: Array

    @property
    def box(self) -> parts.TrustBox:
        return parts.TrustBox(self.length, self.streak)


class TuRBO(parts.Algorithm):
    """Thompson sampling in a box around the best point, which grows with successes and shrinks with failures."""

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
        archive, gp = search.archive, parts.matern(len(search.archive.best))
        model = parts.fit(gp, fit_key, *archive, carried=search.carried)
        # The sides follow the GP's length scales, at the volume of a cube.
        kernel: Any = gp.fitted_kernel(model.model)
        logs = jnp.log(jnp.clip(kernel.kernel.scale / kernel.scale, *_LENGTH_SCALES))
        count = max(self.candidates, self.particles)
        candidates = search.box.candidates(box_key, archive.best, count, jnp.exp(logs - logs.mean()))

        keys = jax.random.split(sample_key, self.particles)
        draws = jax.vmap(lambda key: jax.vmap(model.redrawn(key).sample)(candidates))(keys)
        points = candidates[parts.distinct_minimisers(draws)]
        is_sampling = self._is_sampling(archive) | jnp.isinf(archive.best_value)
        points = jnp.where(is_sampling, parts.latin_hypercube(uniform_key, *points.shape), points)
        return search._replace(carried=model.carried), points

    def tell(self, search: Search, points: Array, values: Array) -> Search:
        archive, best = search.archive, search.archive.best_value
        gained = values.min() < jnp.where(jnp.isfinite(best), best - 1e-3 * jnp.abs(best), best)
        box = jax.lax.cond(self._is_sampling(archive), lambda: search.box, lambda: search.box.after(points, gained))
        search = Search(archive.including(points, values), search.carried, *box)
        return jax.lax.cond(box.collapsed, lambda: self._afresh(points.shape[1]), lambda: search)

    def observe(self, search: Search, point: Array, value: Array) -> Search:
        return search._replace(archive=search.archive.including(point[None], value[None]))

    def _is_sampling(self, archive: parts.Archive) -> Array:
        return archive.count < min(self.initial, self.memory)

    def _afresh(self, dim: int) -> Search:
        first = parts.unfitted(parts.matern(dim), jax.random.key(0), self.memory, dim)
        return Search(parts.Archive.empty(self.memory, dim), first, *parts.TrustBox.first())
