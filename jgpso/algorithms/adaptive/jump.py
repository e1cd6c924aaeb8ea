"""Searches of the model along the real axes, from a start whose labels stay."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.constrained import minimise_subject_to
from jgpso.acquisition.search import minimiser
from jgpso.algorithms.adaptive import cells
from jgpso.algorithms.adaptive.episode import Step
from jgpso.support import draw
from jgpso.surrogates.local import axes
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point

_NEAR_REACH, _WIDE_REACH = 1.3, 0.9  # radii
_MARGINS = (0.0, 0.5, 2.0)  # deviations by which a jump keeps inside the constraints, in turn
_CALLS, _LATE_CALLS = 25, 14  # once points are many, the metric has made the search easier
_TOLERANCE = 1e-13
_STRIDES = (0, 0.03, 0.06, 0.12, 0.25, 0.5, 1)  # of the reach, along the slope
_ROUNDINGS = 3

Loss = Callable[[Point], Array]
Search = Callable[["Jump", Loss, Point], Point]


class Jump(NamedTuple):
    """A local minimiser of a loss, in the box, near its start and clear of failed points."""

    key: PRNGKeyArray
    posterior: LocalPosterior
    step: Step
    differentiable: bool
    held: Array | None = None  # the axes that stay too

    @property
    def reach(self) -> Array:
        return jnp.where(self.step.view.wide, _WIDE_REACH, _NEAR_REACH)

    def free(self, loss: Loss, start: Point, calls: Any = None, tolerance: float = _TOLERANCE) -> Point:
        near, lifted = self.posterior.near, self._lifted(start)
        if not len(near.metric.into):
            return start

        def walled(reals: Array) -> Array:
            return jnp.where(near.likely_to_fail(lifted(reals)), jnp.inf, loss(lifted(reals)))

        if not near.metric.is_full:
            return lifted(self._downhill(walled, axes.reals(near.kind, start)))
        if calls is None:
            calls = jnp.where(self.step.view.few, _CALLS, _LATE_CALLS) if self.differentiable else _CALLS
        how = {"differentiable": self.differentiable, "within": near.ball(start, self.reach), "tolerance": tolerance}
        return lifted(minimiser(walled, axes.reals(near.kind, start), self.key, calls, **how))  # type: ignore[arg-type]

    def feasible(self, loss: Loss, start: Point) -> Point:
        """Where m + k σ ≤ 0 for each constraint, by sequential quadratic programming or else by a penalty."""
        posterior, near, lifted = self.posterior, self.posterior.near, self._lifted(start)
        margin = jnp.array(_MARGINS, float)[self.step.number % len(_MARGINS)]

        def excess(x: Point) -> Array:
            m, sigma = posterior.predict(x)
            return posterior.excess(m + margin * sigma)

        if not (self.differentiable and near.metric.is_full and len(near.metric.into)):
            return self.free(lambda x: loss(x) + 1e3 * jnp.maximum(excess(x).max(), 0), start)
        (first, into, _), extents = near.ball(start, 1.0), near.radius * near.metric.extents

        def outputs(y: Array) -> Array:
            return jnp.append(loss(lifted(first + y * extents)), excess(lifted(first + y * extents)))

        lower, upper = jnp.maximum(-first / extents, -self.reach), jnp.minimum((1 - first) / extents, self.reach)
        shape = extents[:, None] * into
        hessian = shape @ shape.T
        if self.held is not None:
            held = axes.reals(near.kind, self.held)
            hessian = jnp.where(held[:, None] | held[None], jnp.eye(len(held)), hessian)
        y = minimise_subject_to(outputs, jnp.zeros_like(first), lower, upper, hessian)
        found = jax.lax.stop_gradient(lifted(first + y * extents))
        return jnp.where(near.likely_to_fail(found), start, found)

    def _downhill(self, loss: Loss, start: Array) -> Array:
        """With many variables a quasi-Newton search costs too much, and the model knows little more than a slope."""
        near = self.posterior.near
        slope = jax.grad(loss)(start) if self.differentiable else draw.normal(self.key, start.shape)
        z = near.metric.back * jnp.nan_to_num(slope)
        step = near.radius * near.metric.back * z / jnp.maximum(jnp.linalg.norm(z), jnp.finfo(z.dtype).tiny)
        tried = clip(start[None] - self.reach * jnp.array(_STRIDES, float)[:, None] * step[None], 0, 1)
        return jax.lax.stop_gradient(tried[jnp.nanargmin(jax.vmap(loss)(tried))])

    def _lifted(self, start: Point) -> Callable[[Array], Point]:
        kind = self.posterior.near.kind

        def lifted(reals: Array) -> Point:
            x = axes.with_reals(kind, start, reals)
            return kind.pinned(x if self.held is None else jnp.where(self.held, start, x))

        return lifted


@dataclasses.dataclass(frozen=True)
class Diving:
    """Rounding spoils a minimiser. So grids are rounded in turns, the coarsest first, and the other axes make up."""

    search: Search

    def __call__(self, jump: Jump, loss: Loss, start: Point) -> Point:
        near, on_grid = jump.posterior.near, np.greater(jump.posterior.near.kind.grids, 0)
        extents = axes.with_reals(near.kind, jnp.ones_like(start), near.metric.extents)
        coarseness = on_grid * cells.sizes(near.kind, len(start)) / extents
        places, count = jnp.argsort(jnp.argsort(-coarseness)), int(on_grid.sum())
        turns = min(_ROUNDINGS, count)

        def turn(number: Array, x: Point) -> Point:
            held = places * turns < count * number
            return self.search(jump._replace(held=held), loss, jnp.where(held, near.kind.rounded(x), start))

        return jax.lax.fori_loop(0, turns + bool(count < len(near.metric.into)), turn, start)
