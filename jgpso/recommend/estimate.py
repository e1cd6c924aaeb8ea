"""Under noise: what the evaluations of any algorithm are truly worth, by the local GP."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jgpso.algorithms.adaptive.configured import Configured
from jgpso.algorithms.wrapper import Wrapper
from jgpso.models.local.gp import LocalGP
from jgpso.models.local.model import ModelState, View
from jgpso.models.posterior import Posterior
from jgpso.problems.kind import Kind
from jgpso.problems.ranking import first_in_rank
from jgpso.support.padding import Data
from jgpso.support.trees import as_arrays, select

_MEMORY, _FIT_STEPS, _COLD_TURNS = 256, 4, 3
_OF_THE_RUN = "kernel", "quadratic", "separable", "warp"
_MARGINS = 1.5, 2.0  # standard deviations, on an objective and on a constraint
_CLEARLY = 0.9  # of the wide view's misses; the near view is fitted to the very points on which they compete
_WITNESSES, _BY_CHANCE = 12, 0.3  # the nearest evaluations, and the share of them that may fail without consequence


class Estimate(NamedTuple):
    """One row for each of the archive's. Padding, failures and points outside the model's view are +inf."""

    means: Float[Array, "rows outputs"]
    deviations: Float[Array, "rows outputs"]
    cautious: Float[Array, "rows outputs"]  # the means plus a margin, and a price for failures nearby

    def recommended(self, kind: Kind) -> Array:
        """The row: surely feasible if there is one, else probably feasible, else the nearest to that."""
        objective = kind.split(self.cautious)[0][:, :1]
        constraints = kind.split(jnp.where(kind.feasible(self.cautious).any(), self.cautious, self.means))[1]
        return first_in_rank(jnp.hstack([objective, constraints]))


class State(NamedTuple):
    """What one estimate hands to the next."""

    model: ModelState
    warm: Array


def gp_of(algorithm: Any) -> LocalGP:
    """With the kernel and the warp of the run's local GP, if it has one. A global kernel is in other coordinates."""
    if not (found := LocalGP.found_in(getattr(algorithm, "surrogate", None))):
        return gp_of(algorithm.base) if isinstance(algorithm, Wrapper) else LocalGP()
    of_the_run = LocalGP(**{name: getattr(found[0], name) for name in _OF_THE_RUN})
    if isinstance(algorithm, Configured):
        of_the_run = of_the_run.with_defaults(**{name: getattr(algorithm, name) for name in _OF_THE_RUN})
    return as_arrays(of_the_run)


def first_state(kind: Kind, dim: int, gp: LocalGP) -> State:
    return State(_model(gp, kind, dim, _MEMORY).first_state(jax.random.key(0), dim), jnp.array(False))


def estimate(kind: Kind, archive: Data, state: State, gp: LocalGP) -> tuple[Estimate, State]:
    """The wide view finds the best region. Then each output is judged by the view that predicts it better there.

    On a smooth function distant points tell much about the minimum, and on a rugged one they mislead. A front needs the
    wide view alone.
    """
    rows, dim = archive.points.shape
    model, several = _model(gp, kind, dim, min(rows, _MEMORY)), kind.objectives > 1
    seen = jnp.where((archive.mask & jnp.isfinite(archive.values[:, 0]))[:, None], archive.values, jnp.inf)
    kept = _least_dominated_first(kind, seen)[:_MEMORY] if several and rows > _MEMORY else jnp.arange(rows)
    data = Data(archive.points[kept], seen[kept], jnp.array(len(kept)) if len(kept) < rows else archive.count)
    is_objective = (jnp.arange(kind.outputs) < kind.objectives)[None]
    prices = is_objective * _price_of_failing(archive._replace(values=seen[:, 0]))[:, None]
    as_seen = Estimate(seen, jnp.where(jnp.isfinite(seen), 0, seen), seen + prices)

    def turn(number: Array, carry: tuple[Estimate, Array, ModelState]) -> tuple[Estimate, Array, ModelState]:
        last, last_misses, fitted = carry
        view = View(archive.points[last.recommended(kind)], jnp.array(True), (number % 2 == 0) | several)
        fitted, near, posterior = model.update(fitted, jax.random.key(0), data, view)
        found, misses = jax.tree.map(
            lambda part: jnp.full_like(seen, jnp.inf).at[kept[near.rows]].set(part),
            _judged(posterior, near.data, jnp.where(is_objective, *_MARGINS)),
        )
        found = select(near.data.count >= 3, found._replace(cautious=found.cautious + prices), as_seen)
        shared = jnp.isfinite(misses) & jnp.isfinite(last_misses)
        is_better = view.wide | (jnp.sum(misses - _CLEARLY * last_misses, axis=0, where=shared) < 0)
        return jax.tree.map(lambda new, old: jnp.where(is_better[None], new, old), found, last), misses, fitted

    turns = 2 * jnp.where(state.warm, 1, _COLD_TURNS)
    found, _, fitted = jax.lax.fori_loop(0, turns, turn, (as_seen, jnp.full_like(seen, jnp.inf), state.model))
    return found, State(fitted, jnp.isfinite(seen[:, 0]).sum() >= 3)


def _judged(posterior: Posterior, data: Data, margins: Array) -> tuple[Estimate, Array]:
    """For the view's own rows: the estimate, and how far each value lies from its prediction by the others."""
    m, sigma = jax.vmap(posterior.outputs)(data.points)
    means, above, below, cautious = (posterior.values(m + k * sigma) for k in (0, 1, -1, margins))
    left_out = posterior.values(posterior.targets - posterior.loo_residuals())
    misses = jnp.where(data.mask[:, None], jnp.abs(left_out / 2 - data.values / 2), jnp.inf)
    return Estimate(means, jnp.where(jnp.isfinite(means), above / 2 - below / 2, jnp.inf), cautious), misses


def _model(gp: LocalGP, kind: Kind, dim: int, memory: int) -> LocalGP:
    return dataclasses.replace(gp, memory=max(memory, 2), fit_steps=_FIT_STEPS, kind=kind, stays_few=True).completed(
        dim
    )


def _price_of_failing(archive: Data) -> Array:
    """Where most evaluations around a point fail, it counts as worse than all the others."""
    failed, finite = archive.mask & jnp.isinf(archive.values), jnp.isfinite(archive.values)

    def share_failed(point: Array) -> Array:
        squares = jnp.where(archive.mask, jnp.sum((archive.points - point[None]) ** 2, axis=1), jnp.inf)
        return failed[jax.lax.top_k(-squares.astype(jnp.float32), min(_WITNESSES, len(failed)))[1]].mean()

    def prices() -> Array:
        halves, shares = archive.values / 2, jax.lax.map(share_failed, archive.points, batch_size=_MEMORY)
        half_range = halves.max(where=finite, initial=-jnp.inf) - halves.min(where=finite, initial=jnp.inf)
        return half_range * jnp.maximum(shares - _BY_CHANCE, 0) * (4 / (1 - _BY_CHANCE))

    return jax.lax.cond(failed.any() & finite.any(), prices, lambda: jnp.zeros(len(failed)))


def _least_dominated_first(kind: Kind, values: Array) -> Array:
    objectives = kind.feasible_objectives(values)
    dominators = jax.lax.map(lambda row: (objectives <= row[None]).all(axis=1).sum(), objectives, batch_size=_MEMORY)
    return jnp.argsort(dominators + jnp.isinf(values[:, 0]))
