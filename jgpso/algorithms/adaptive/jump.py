"""Searches of an acquisition along the real axes of a step's region, from a start whose labels stay."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.base import Acquisition, Score
from jgpso.acquisition.constrained import minimise_subject_to
from jgpso.acquisition.search import minimiser
from jgpso.algorithms.adaptive import draws
from jgpso.algorithms.adaptive.episode import Step
from jgpso.support import draw, keys
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point

_NEAR_REACH, _WIDE_REACH = 1.3, 0.9  # radii
_MARGINS = (0.0, 0.5, 2.0)  # deviations by which a jump keeps inside the constraints, in turn
_CALLS, _LATE_CALLS = 25, 14  # once points are many, the metric has made the search easier
_TOLERANCE = 1e-13
_CLIMB_CALLS, _CLIMB_TOLERANCE = 10, 1e-3
_PENALTY = 1e3  # on the largest excess, where sequential quadratic programming cannot serve
_ROUNDINGS = 3
_STRIDES = (0, 0.03, 0.06, 0.12, 0.25, 0.5, 1)  # of the reach, along the slope


def goal(key: PRNGKeyArray, acquisition: Acquisition, step: Step, dives: bool = True) -> Point:
    """The minimiser of the acquisition's goal near the centre, where the constraints are met.

    The optimum may move with the labels. So in the wide view the search starts from the most promising other ones.
    """
    (start_key, search_key), region = keys.fork(key, 2), step.region
    start, search = region.centre, LocalSearch(search_key, acquisition, step)
    if region.domain.choices:
        points, is_new = draws.relabellings(start_key, region, acquisition.posterior.data)
        relabelled = points[jnp.argmin(jnp.where(is_new, jax.vmap(acquisition)(points), jnp.inf))]
        start = jnp.where(step.view.wide, relabelled, start)
    return clip(search.dive(start) if dives and region.domain.is_discrete else search.minimiser(start), 0, 1)


class LocalSearch(NamedTuple):
    """For a local minimiser in the box, near its start and clear of failed points."""

    key: PRNGKeyArray
    acquisition: Acquisition
    step: Step
    held: Array | None = None  # the real axes that stay too

    @property
    def reach(self) -> Array:
        return jnp.where(self.step.view.wide, _WIDE_REACH, _NEAR_REACH)

    def minimiser(self, start: Point) -> Point:
        """Of the acquisition's goal, under any constraints."""
        if self.acquisition.posterior.kind.constraints:
            return self.feasible(start)
        return self.free(self.acquisition.goal, start)

    def dive(self, start: Point) -> Point:
        """Rounding spoils a minimiser. So grids are rounded in turns, the coarsest first, and the rest makes up."""
        (domain, _, metric, *_), start = self.step.region, jax.lax.stop_gradient(start)
        widths = domain.with_reals(jnp.zeros(()), domain.reals(domain.cell_widths(len(start))) / metric.extents)
        places, count = jnp.argsort(jnp.argsort(-widths)), jnp.sum(widths > 0)
        turns = jnp.minimum(count, _ROUNDINGS)

        def turn(number: Array, x: Point) -> Point:
            held = places * turns < count * number
            return self._replace(held=held).minimiser(jnp.where(held, domain.project(x), start))

        return jax.lax.fori_loop(0, turns + (count < domain.sizes(len(start))[0]), turn, start)

    def climb(self, score: Score, start: Point) -> Point:
        """A short search, to a point that can be evaluated."""
        end = self.step.region.domain.project(self.free(score, start, _CLIMB_CALLS, _CLIMB_TOLERANCE))
        return jnp.where(self.acquisition.ruled_out(end), start, end)

    def free(self, score: Score, start: Point, calls: Any = None, tolerance: float = _TOLERANCE) -> Point:
        region, differentiable = self.step.region, self.acquisition.differentiable
        if not region.reals:
            return start

        def walled(reals: Array) -> Array:
            x = self._point(start, reals)
            return jnp.where(self.acquisition.likely_to_fail(x), jnp.inf, score(x))

        if not region.metric.is_full:
            return self._point(start, self._downhill(walled, region.domain.reals(start)))
        if calls is None:
            calls = jnp.where(self.step.view.few, _CALLS, _LATE_CALLS) if differentiable else _CALLS
        ball = region.ball(start, self.reach)
        found = minimiser(
            walled, ball.centre, self.key, calls, differentiable=differentiable, within=ball, tolerance=tolerance
        )
        return self._point(start, found)

    def feasible(self, start: Point) -> Point:
        """Where m + k σ ≤ 0 for each constraint, by sequential quadratic programming or else by a penalty."""
        acquisition, region = self.acquisition, self.step.region
        margin = jnp.array(_MARGINS, float)[self.step.number % len(_MARGINS)]
        if not (acquisition.differentiable and region.metric.is_full and region.reals):
            return self.free(
                lambda x: acquisition.goal(x) + _PENALTY * acquisition.excess(x, margin).max(initial=0), start
            )
        (first, into, _), extents = region.ball(start, 1.0), region.radius * region.metric.extents

        def outputs(y: Array) -> Array:
            x = self._point(start, first + y * extents)
            return jnp.append(acquisition.goal(x), acquisition.excess(x, margin))

        lower, upper = jnp.maximum(-first / extents, -self.reach), jnp.minimum((1 - first) / extents, self.reach)
        shape = extents[:, None] * into
        hessian = shape @ shape.T
        if self.held is not None:
            held = region.domain.reals(self.held)
            hessian = jnp.where(held[:, None] | held[None], jnp.eye(len(held)), hessian)
        y = minimise_subject_to(outputs, jnp.zeros_like(first), lower, upper, hessian)
        found = jax.lax.stop_gradient(self._point(start, first + y * extents))
        return jnp.where(acquisition.likely_to_fail(found), start, found)

    def _downhill(self, score: Score, start: Array) -> Array:
        """With many variables a quasi-Newton search costs too much, and the model knows little more than a slope."""
        back, radius = self.step.region.metric.back, self.step.region.radius
        slope = jax.grad(score)(start) if self.acquisition.differentiable else draw.normal(self.key, start.shape)
        z = back * jnp.nan_to_num(slope)
        step = radius * back * z / jnp.maximum(jnp.linalg.norm(z), jnp.finfo(z.dtype).tiny)
        tried = clip(start[None] - self.reach * jnp.array(_STRIDES, float)[:, None] * step[None], 0, 1)
        return jax.lax.stop_gradient(tried[jnp.nanargmin(jax.vmap(score)(tried))])

    def _point(self, start: Point, reals: Array) -> Point:
        domain = self.step.region.domain
        x = domain.with_reals(start, reals)
        return domain.pin_inactive(x if self.held is None else jnp.where(self.held, start, x))
