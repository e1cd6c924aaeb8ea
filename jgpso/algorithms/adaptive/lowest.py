"""The aim with one objective: a low value that is feasible. Points are steps away from the centre."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.scores import log_expected_improvement
from jgpso.algorithms.adaptive import axes, draws, jump
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.algorithms.adaptive.turn import Awaited, Turn
from jgpso.support import draw

_MARGINS = (0.0, 0.5, 2.0)  # deviations by which a jump keeps inside the constraints, in turn
_HOPE = 1.6  # times κ: the factor on the deviation in the expected improvement
_NOISE_AVERSION = 1.5
_RELABELLINGS, _FROM_CENTRE, _FROM_OTHERS = 256, 0.6, 0.2  # the rest join the centre's labels to other reals


class Lowest(NamedTuple):
    outlook: Outlook
    record: Array  # the lowest feasible mean at a point that is evaluated or awaited; +inf without one
    by_improvement: Array
    kappa: float

    def score(self, step: Array) -> Array:
        """Higher is better: ln EI and the logarithms of the chances to be feasible, or else the confidence bound."""
        m, sigma = self.outlook.mean(step), self.outlook.deviation(step)
        promise = self._log_improvement(m[0], sigma[0]) + self.outlook.log_feasibility(m, sigma)
        score = jnp.where(self.by_improvement, promise, self.kappa * sigma[0] - m[0])
        return jnp.where(self.outlook.near.likely_to_fail(step) | jnp.isnan(score), -jnp.inf, score)

    def best_of(self, steps: Array) -> Array:
        return steps[jnp.argmax(jax.vmap(self.score)(steps))]

    def goal(self, key: PRNGKeyArray, turn: Turn) -> Array:
        """The step to h. In the wide view it is sought under other labels, since the optimum may move with them."""
        near = self.outlook.near
        start = jnp.where(turn.wide, self._other_labels(key), 0) if near.kind.choices else jnp.zeros_like(near.centre)
        return jump.goal(self.outlook, start, turn.reach, jnp.array(_MARGINS, float)[turn.number % len(_MARGINS)])

    def _log_improvement(self, m: Array, sigma: Array) -> Array:
        """Under noise, a point counts as much as measuring it would teach (Huang et al., 2006)."""
        expected = log_expected_improvement(m, (_HOPE * self.kappa + 1e-3) * sigma, self.record)
        expected = jnp.where(jnp.isfinite(self.record), expected, 0)
        if not self.outlook.near.kind.noisy:
            return expected
        return expected + _NOISE_AVERSION * jnp.log(-jnp.expm1(-jnp.log1p(sigma**2 / self.outlook.noise()[0]) / 2))

    def _other_labels(self, key: PRNGKeyArray) -> Array:
        """The most promising step that changes a label or a few, from the centre or from another evaluated point."""
        near = self.outlook.near
        kind, dim = near.kind, len(near.centre)
        uniform = draw.uniform(key, (_RELABELLINGS, 2 + 2 * dim))
        pick, origin, coins, new_labels = jnp.split(uniform, [1, 2, 2 + dim], axis=1)
        others = near.data.points[(pick[:, 0] * near.data.count).astype(int)]
        their_reals = axes.with_reals(kind, jnp.zeros(()), axes.reals(kind, others))
        starts = jnp.where(
            origin < _FROM_CENTRE, 0, jnp.where(origin < _FROM_CENTRE + _FROM_OTHERS, others, their_reals)
        )
        coins = axes.with_reals(kind, coins, jnp.ones_like(axes.reals(kind, coins)))
        changed = draws.at_least_one(coins, 0.5 / axes.count_labels(kind))
        steps = draws.relabelled(kind, near.centre[None] + starts, changed, new_labels) - near.centre[None]
        new = axes.differ(axes.labels(kind, steps), jnp.zeros(())).any(axis=1)
        return steps[jnp.argmax(jnp.where(new, jax.vmap(self.score)(steps), -jnp.inf))]


def lowest(outlook: Outlook, awaited: Awaited | None, by_improvement: Array, kappa: float) -> Lowest:
    """Awaited points count as if they had been evaluated at their means."""
    near = outlook.near
    record = _record(outlook, outlook.smoothed() if near.kind.noisy else outlook.gp.data.values, near.data.mask)
    if awaited is not None:
        steps = awaited.points - near.centre[None]
        record = jnp.minimum(record, _record(outlook, jax.vmap(outlook.mean)(steps), awaited.mask))
        outlook = outlook.awaiting(steps, awaited.count)
    return Lowest(outlook, record, by_improvement, kappa)


def _record(outlook: Outlook, means: Array, counted: Array) -> Array:
    feasible = (jax.vmap(outlook.excess)(means) <= 0).all(axis=1)
    return jnp.min(means[:, 0], where=counted & feasible, initial=jnp.inf)
