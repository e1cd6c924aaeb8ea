"""Searches of the GP along the real axes, from a start whose labels stay. Points are steps away from the centre."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jgpso.acquisition.constrained import minimise_subject_to
from jgpso.acquisition.search import minimise
from jgpso.algorithms.adaptive import axes
from jgpso.algorithms.adaptive.neighbourhood import Neighbourhood
from jgpso.algorithms.adaptive.outlook import Outlook


def goal(outlook: Outlook, start: Array, reach: Array, margin: Array) -> Array:
    """The minimiser of the objective's mean within `reach` radii, where m + `margin` σ ≤ 0 for each constraint."""
    near = outlook.near
    if not near.kind.constraints or not len(near.metric.into):
        return descend(lambda step: outlook.mean(step)[0], near, start, reach, 25, 1e-13)

    spans = near.metric.back * near.radius
    extents = jnp.linalg.norm(spans, axis=0)  # of a ball of one radius, along each axis

    def lifted(y: Array) -> Array:
        return axes.with_reals(near.kind, start, y * extents)

    def outputs(y: Array) -> Array:
        m, sigma = outlook.mean(lifted(y)), outlook.deviation(lifted(y))
        return jnp.append(m[0], outlook.excess(m + margin * sigma))

    first, (lower, upper) = axes.reals(near.kind, start) / extents, _walls(near)
    lower, upper = jnp.maximum(lower / extents, first - reach), jnp.minimum(upper / extents, first + reach)
    into = extents[:, None] * near.metric.into / near.radius
    found = lifted(minimise_subject_to(outputs, first, lower, upper, into @ into.T))
    return jnp.where(near.likely_to_fail(found), start, found)


def descend(
    loss: Callable[[Array], Array], near: Neighbourhood, start: Array, reach: ArrayLike, calls: int, tolerance: float
) -> Array:
    """A local minimiser of the loss in the box and within `reach` radii, clear of failed points."""
    if not len(near.metric.into):
        return start

    def walled(reals: Array) -> Array:
        step = axes.with_reals(near.kind, start, reals)
        z = near.local(step - start)
        return jnp.where((z @ z > jnp.square(reach)) | near.likely_to_fail(step), jnp.inf, loss(step))

    spans = near.metric.back * near.radius / 5
    found, _ = minimise(walled, axes.reals(near.kind, start), *_walls(near), calls, tolerance, shape=spans.T @ spans)
    return axes.with_reals(near.kind, start, found)


def _walls(near: Neighbourhood) -> tuple[Array, Array]:
    centre = axes.reals(near.kind, near.centre)
    return -centre, 1 - centre
