"""The GP of a neighbourhood. Every output has its own warp and amplitude, and all share one factorisation.

The data change by a few points a step, so each fit goes on from the last.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jgpso.algorithms.adaptive import warps
from jgpso.algorithms.adaptive.fitness import Factorised, Fitness
from jgpso.algorithms.adaptive.neighbourhood import Neighbourhood
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.algorithms.adaptive.prior import Prior
from jgpso.gp.kernel import Theta
from jgpso.gp.posterior import Posterior
from jgpso.support.trees import select

OPTIMISERS = {
    "adam": optax.adam(1.0, b1=0.5, b2=0.8),  # it must forget fast, because its target moves
    "lbfgs": optax.lbfgs(memory_size=3, linesearch=optax.scale_by_backtracking_linesearch(4)),
}


class Tracker(NamedTuple):
    """What one fit hands to the next."""

    theta: Theta
    optimiser_state: optax.OptState
    failed_fits: Array


class _Descent(NamedTuple):
    tracker: Tracker
    fit: Factorised  # the last sound one
    by_stretch: Array


class LocalModel(NamedTuple):
    prior: Prior
    optimiser: Any
    warp: bool

    def first_tracker(self) -> Tracker:
        theta = self.prior.ranges().first
        return Tracker(theta, _strongly_typed(self._optimiser().init(theta)), jnp.zeros((), jnp.int32))

    def refit(
        self, tracker: Tracker, near: Neighbourhood, steps: Array, thorough: Array, relevance: float
    ) -> tuple[Tracker, Outlook]:
        """`steps` of the optimiser, each shorter than the last. Only a `thorough` fit has priors and moves scales."""
        candidates = warps.candidates(near.data, near.kind, warps.WARPS if self.warp else warps.IDENTITY)
        fitness = Fitness(self.prior, near, self.prior.parts(tracker.theta).scales, candidates, thorough)
        paces = self.prior.parts(self.prior.ranges().pace)
        pace = jnp.concatenate(paces._replace(scales=paces.scales * relevance * thorough))

        def descend(step: Array, descent: _Descent) -> _Descent:
            return self._descend(fitness, descent, pace * (1 - step / steps))

        first = _Descent(tracker, fitness.unfitted(tracker.theta), jnp.zeros((self.prior.reals, self.prior.reals)))
        tracker, fit, by_stretch = jax.lax.fori_loop(0, steps, descend, first)

        near, (warp, targets, _) = fitness.seen(fit.theta), candidates.taking(fit.warps)
        data = near.data._replace(points=near.features(near.data.points), values=targets.T)
        gp = Posterior(self.prior.at(fit.theta, data.points, fit.doubts), data, fit.evidence, fit.whitener)
        tracker = tracker._replace(failed_fits=tracker.failed_fits + jnp.isinf(fit.evidence.loss))
        return tracker, Outlook(near, gp, warp, by_stretch)

    def _descend(self, fitness: Fitness, descent: _Descent, pace: Array) -> _Descent:
        """One step. After a factorisation that fails, the next has more noise."""
        (theta, state, failures), doubts = descent.tracker, fitness.doubts_after(descent.fit)
        loss, gradient, by_stretch, fit = fitness.judge(theta, doubts)
        loss_at = _with_gradient(lambda theta: fitness.judge(theta, doubts)[:2])
        update, moved_on = self._optimiser().update(gradient, state, theta, value=loss, grad=gradient, value_fn=loss_at)
        sound = jnp.isfinite(loss + gradient @ gradient + update.sum())
        theta = self.prior.confined(jnp.where(sound, theta + pace * update, self.prior.noisier(theta)))
        tracker = Tracker(theta, select(sound, moved_on, state), failures)
        return _Descent(tracker, select(sound, fit, descent.fit), by_stretch)

    def _optimiser(self) -> optax.GradientTransformationExtraArgs:
        chosen = OPTIMISERS[self.optimiser] if isinstance(self.optimiser, str) else self.optimiser
        return optax.with_extra_args_support(chosen)


def _with_gradient(value_and_gradient: Callable[[Theta], tuple[Array, Theta]]) -> Callable[[Theta], Array]:
    """The value alone, for optimisers with a line search of their own."""
    value = jax.custom_jvp(lambda theta: value_and_gradient(theta)[0])
    value.defjvps(lambda tangent, _, theta: value_and_gradient(theta)[1] @ tangent)
    return value


def _strongly_typed(tree: Any) -> Any:
    """optax starts some counters as weak types, which would make the second step compile again."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)
