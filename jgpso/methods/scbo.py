"""Scalable constrained Bayesian optimisation (Eriksson and Poloczek, 2021), with one trust region."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso import parts

_INFEASIBLE = 1e3  # above any draw of a standardised objective


class SCBOSearch(NamedTuple):
    archive: parts.Archive
    model: Any  # what the last fit hands to the next
    box: parts.TrustBox


class SCBO(parts.Algorithm):
    """Thompson sampling of the objective and of each constraint, in a box around the best point.

    Each draw chooses its lowest feasible candidate, or else the one of least total violation. The GPs model the
    objective's normal scores, and the constraints' signed logarithms, which magnify the values near the limit.
    """

    particles: int = parts.size(None, high=512)
    initial: int = parts.size(None, 2, 2048)
    memory: int = parts.size(None, 2, 2048)
    candidates: int = parts.size(None, high=100_000)
    kind: parts.Kind = parts.kind()

    def for_kind(self, kind: parts.Kind) -> Self | None:
        return dataclasses.replace(self, kind=kind) if kind.objectives == 1 and not kind.residuals else None

    def sized(self, dim: int, budget: int | None) -> Self:
        budget = budget or 100 * dim
        sizes = {"particles": min(math.ceil(budget / 100), 10), "memory": max(min(budget, 256), 2)}
        sizes |= {"initial": max(min(2 * dim, budget // 5, self.memory or 256), 2), "candidates": min(200 * dim, 2000)}
        return super().sized(dim, budget).with_defaults(**sizes)

    def design(self, key: PRNGKeyArray, dim: int) -> Array:
        return parts.latin_hypercube(key, self.initial, dim)

    def start(self, key: PRNGKeyArray, points: Array, values: Array) -> SCBOSearch:
        search = self._afresh(points.shape[1])
        return search._replace(archive=search.archive.including(points, values))

    def ask(self, search: SCBOSearch, key: PRNGKeyArray) -> tuple[SCBOSearch, Array]:
        (fit_key, box_key, sample_key, uniform_key), archive = jax.random.split(key, 4), search.archive
        (objective, constraints), dim = self.kind.split(archive.values), len(archive.best)
        bilogs = jnp.sign(constraints) * jnp.log1p(jnp.abs(constraints))
        targets = jnp.column_stack([_normal_scores(objective[:, 0], archive.mask), bilogs])
        gp = parts.matern(dim)
        model = parts.fit(gp, fit_key, archive.points, targets, archive.count, search.model, kind=self.kind)
        candidates = search.box.candidates(box_key, archive.best, max(self.candidates, self.particles))
        candidates = self.kind.domain.project(candidates)

        def scores(key: PRNGKeyArray) -> Array:
            objectives, excess = jax.vmap(model.redrawn(key).samples)(candidates)
            violation = jnp.maximum(excess, 0).sum(axis=1)
            return jnp.where(violation > 0, _INFEASIBLE + violation, objectives[:, 0])

        points = candidates[parts.distinct_minimisers(jax.vmap(scores)(jax.random.split(sample_key, self.particles)))]
        is_sampling = self._is_sampling(archive) | jnp.isinf(archive.best_value).all()
        points = jnp.where(is_sampling, parts.latin_hypercube(uniform_key, *points.shape), points)
        return search._replace(model=model.carried), points

    def tell(self, search: SCBOSearch, points: Array, values: Array) -> SCBOSearch:
        """A batch gains if it has a lower feasible value, or while none is feasible, a lower violation."""
        archive, box = search.archive.including(points, values), search.box
        gained = jnp.any(archive.best_value != search.archive.best_value)
        box = jax.lax.cond(self._is_sampling(search.archive), lambda: box, lambda: box.after(points, gained))
        search = SCBOSearch(archive, search.model, box)
        return jax.lax.cond(box.collapsed, lambda: self._afresh(points.shape[1]), lambda: search)

    def observe(self, search: SCBOSearch, point: Array, value: Array) -> SCBOSearch:
        return search._replace(archive=search.archive.including(point[None], value[None]))

    def _is_sampling(self, archive: parts.Archive) -> Array:
        return archive.count < min(self.initial, self.memory)

    def _afresh(self, dim: int) -> SCBOSearch:
        first = parts.unfitted(parts.matern(dim), jax.random.key(0), self.memory, dim, self.kind)
        return SCBOSearch(parts.Archive.empty(self.memory, dim, self.kind), first, parts.TrustBox.first())


def _normal_scores(values: Array, real: Array) -> Array:
    """The Gaussian copula: the normal quantile of each value's rank. Ties share theirs."""
    below = jnp.sum((values[None] < values[:, None]) & real[None], axis=1)
    equal = jnp.sum((values[None] == values[:, None]) & real[None], axis=1)
    return jax.scipy.special.ndtri((below + (equal + 1) / 2).astype(float) / (real.sum() + 1))
