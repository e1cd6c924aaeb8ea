"""ParEGO (Knowles, 2006): efficient global optimisation of a new random weighting of the objectives at every point."""

import dataclasses
import itertools
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso import parts

_RHO = 0.05  # the weight of the sum beside the maximum
_DIVISIONS = {2: 10, 3: 4}  # of the simplex of weights, as in the paper; 3 for more objectives


class ParEGOSearch(NamedTuple):
    archive: parts.Archive
    model: Any  # what the last fit hands to the next


class ParEGO(parts.Algorithm):
    """For each point it draws weights λ, fits a GP to max λf + 0.05 Σ λf, and maximises the expected improvement.

    The objectives f are scaled to their range so far. Outcome constraints, which the paper lacks, weigh the improvement
    by the chance to meet them. The first sample has the paper's 11 D - 1 points, or a quarter of the budget.
    """

    max_dim: ClassVar[int] = 100

    particles: int = parts.size(1, high=512)
    initial: int = parts.size(None, 2, 2048)
    memory: int = parts.size(None, 2, 2048)
    candidates: int = parts.size(512, 4, 100_000)
    kind: parts.Kind = parts.kind()

    def for_kind(self, kind: parts.Kind) -> Self | None:
        return None if kind.residuals else dataclasses.replace(self, kind=kind)

    def sized(self, dim: int, budget: int | None) -> Self:
        budget = budget or 100 * dim
        initial = max(min(11 * dim - 1, budget // 4, self.memory or 256), 4)
        return super().sized(dim, budget).with_defaults(initial=initial, memory=max(min(budget, 256), 2))

    def design(self, key: PRNGKeyArray, dim: int) -> Array:
        return parts.latin_hypercube(key, self.initial, dim)

    def start(self, key: PRNGKeyArray, points: Array, values: Array) -> ParEGOSearch:
        dim = points.shape[1]
        archive = parts.Archive.empty(self.memory, dim, self.kind).including(points, values)
        return ParEGOSearch(archive, parts.unfitted(parts.matern(dim), key, self.memory, dim, self._scalarised))

    def ask(self, search: ParEGOSearch, key: PRNGKeyArray) -> tuple[ParEGOSearch, Array]:
        archive, lattice = search.archive, _lattice(self.kind.objectives)
        objectives, constraints = self.kind.split(archive.values)
        scaled, gp = _normalised(objectives, archive.mask), parts.matern(len(archive.best))

        def choose(carried: Any, key: PRNGKeyArray) -> tuple[Any, Array]:
            weights_key, fit_key = jax.random.split(key)
            weighted = scaled * jax.random.choice(weights_key, lattice)[None]
            cost = jnp.where(
                jnp.isfinite(objectives[:, 0]), weighted.max(axis=1) + _RHO * weighted.sum(axis=1), jnp.inf
            )
            values = jnp.column_stack([cost, constraints])
            model = parts.fit(gp, fit_key, archive.points, values, archive.count, carried, kind=self._scalarised)
            best = jnp.argmin(jnp.where(archive.mask & self._scalarised.feasible(values), cost, jnp.inf))
            return model.carried, model.global_minimiser(_score, archive.points[best], self.candidates)

        carried, points = jax.lax.scan(choose, search.model, jax.random.split(key, self.particles))
        return search._replace(model=carried), points

    def tell(self, search: ParEGOSearch, points: Array, values: Array) -> ParEGOSearch:
        return search._replace(archive=search.archive.including(points, values))

    def observe(self, search: ParEGOSearch, point: Array, value: Array) -> ParEGOSearch:
        return self.tell(search, point[None], value[None])

    @property
    def _scalarised(self) -> parts.Kind:
        return dataclasses.replace(self.kind, objectives=1)


def _score(model: parts.Fitted, x: Array) -> Array:
    return parts.acquisition("improvement")(model, x) - model.log_feasibility(x)


def _normalised(objectives: Array, real: Array) -> Array:
    """Onto [0, 1]. Halves are taken first, since a whole range could overflow."""
    halves, finite = objectives / 2, real[:, None] & jnp.isfinite(objectives)
    lowest = jnp.min(halves, axis=0, where=finite, initial=jnp.inf)[None]
    span = jnp.max(halves, axis=0, where=finite, initial=-jnp.inf)[None] - lowest
    return jnp.where(finite & (span > 0), (halves - lowest) / span, 0)


def _lattice(objectives: int) -> Array:
    """Evenly spread weights that sum to 1."""
    divisions = _DIVISIONS.get(objectives, 3)
    rows = [row for row in itertools.product(range(divisions + 1), repeat=objectives) if sum(row) == divisions]
    return jnp.asarray(np.divide(rows, divisions), float)
