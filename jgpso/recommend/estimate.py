"""Under noise: what the evaluations of any algorithm are truly worth, by adaptive's GP."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jgpso.algorithms.adaptive import axes
from jgpso.algorithms.adaptive.model import LocalModel
from jgpso.algorithms.adaptive.prior import Prior, default_kernel
from jgpso.algorithms.adaptive.survey import Survey, Surveyor
from jgpso.gp.padding import Data
from jgpso.problems.kind import Kind
from jgpso.problems.ranking import first_in_rank
from jgpso.support.trees import select
from jgpso.swarm.particles import Point

_MEMORY, _FIT_STEPS, _COLD_TURNS = 256, 4, 3
_MARGINS = 1.5, 2.0  # standard deviations, on an objective and on a constraint


class Estimate(NamedTuple):
    """One row for each of the archive's. Padding, failures and points outside the model's view are +inf."""

    means: Float[Array, "rows outputs"]
    deviations: Float[Array, "rows outputs"]
    cautious: Float[Array, "rows outputs"]  # the means plus a margin

    def recommended(self, kind: Kind) -> Array:
        """The row to recommend: surely feasible if there is one, else probably feasible, else the nearest to that."""
        objective = kind.split(self.cautious)[0][:, :1]
        constraints = kind.split(jnp.where(kind.feasible(self.cautious).any(), self.cautious, self.means))[1]
        return first_in_rank(jnp.hstack([objective, constraints]))


class Fit(NamedTuple):
    """What one verdict hands to the next."""

    survey: Survey
    warm: Array


def first_state(kind: Kind, dim: int) -> Fit:
    return Fit(_surveyor(kind, dim, _MEMORY).first_survey(), jnp.array(False))


def estimate(kind: Kind, archive: Data, fit: Fit) -> tuple[Estimate, Fit]:
    """The wide view finds the best region, and the near view judges it. A front needs the wide view alone."""
    rows, dim = archive.points.shape
    surveyor = _surveyor(kind, dim, min(rows, _MEMORY))
    seen = jnp.where(archive.mask[:, None], archive.values, jnp.inf)
    as_seen = Estimate(seen, jnp.where(jnp.isfinite(seen), 0, seen), seen)
    order = _least_dominated_first(kind, seen) if kind.objectives > 1 and rows > _MEMORY else jnp.arange(rows)
    kept = order[:_MEMORY] if kind.objectives > 1 else order
    data = Data(archive.points[kept], seen[kept], jnp.array(len(kept)) if len(kept) < rows else archive.count)

    def turn(number: Array, carry: tuple[Estimate, Survey]) -> tuple[Estimate, Survey]:
        verdict, survey = carry
        centre: Point = archive.points[verdict.recommended(kind)]
        wide = (number % 2 == 0) | (kind.objectives > 1)
        survey, outlook = surveyor.consult(survey, data, centre, _FIT_STEPS, jnp.array(True), wide)
        m, sigma = outlook.smoothed(), jax.vmap(outlook.deviation)(outlook.near.data.points)
        margins = jnp.where(jnp.arange(kind.outputs) < kind.objectives, *_MARGINS)[None]
        means, above, below, cautious = (outlook.values(m + k * sigma) for k in (0, 1, -1, margins))
        verdict = Estimate(means, jnp.where(jnp.isfinite(means), above / 2 - below / 2, jnp.inf), cautious)
        aligned = jax.tree.map(lambda part: jnp.full_like(seen, jnp.inf).at[kept[outlook.near.rows]].set(part), verdict)
        return select(outlook.near.data.count >= 3, aligned, as_seen), survey

    verdict, survey = jax.lax.fori_loop(0, 2 * jnp.where(fit.warm, 1, _COLD_TURNS), turn, (as_seen, fit.survey))
    return verdict, Fit(survey, jnp.isfinite(seen[:, 0]).sum() >= 3)


def _surveyor(kind: Kind, dim: int, memory: int) -> Surveyor:
    choices = axes.count_labels(kind)
    prior = Prior(default_kernel(), (True, True, True), dim - choices, choices)
    return Surveyor(kind, LocalModel(prior, "adam", True), memory, relevance=1)


def _least_dominated_first(kind: Kind, values: Array) -> Array:
    objectives = kind.feasible_objectives(values)
    dominators = jax.lax.map(lambda row: (objectives <= row[None]).all(axis=1).sum(), objectives, batch_size=_MEMORY)
    return jnp.argsort(dominators + jnp.isinf(values[:, 0]))
