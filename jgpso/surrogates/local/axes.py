"""The cube's axes, told apart: real ones have a metric, and labels are only equal or not."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jgpso.problems.kind import Kind
from jgpso.support.limits import MAX_LABELS


def count_labels(kind: Kind) -> int:
    return int(np.count_nonzero(kind.choices))


def reals(kind: Kind, points: Array) -> Array:
    return points[..., np.flatnonzero(np.equal(kind.choices, 0))] if kind.choices else points


def labels(kind: Kind, points: Array) -> Array:
    return points[..., np.flatnonzero(kind.choices)]


def with_reals(kind: Kind, points: Array, new: Array) -> Array:
    """The labels of `points` beside new real coordinates."""
    if not kind.choices:
        return new
    points = jnp.broadcast_to(points, (*new.shape[:-1], len(kind.choices)))
    return points.at[..., np.flatnonzero(np.equal(kind.choices, 0))].set(new)


def differ(these: Array, those: Array) -> Array:
    """1 for each pair of labels that are not the same. A label's coordinate may be off by rounding."""
    return (jnp.abs(these - those) > 0.25 / MAX_LABELS).astype(these.dtype)


def relabelled(kind: Kind, points: Array, changed: Array, uniform: Array) -> Array:
    """The points with uniform coordinates for the labels that are to be changed."""
    if not kind.choices:
        return points
    return jnp.where(changed & np.broadcast_to(np.greater(kind.choices, 0), points.shape), uniform, points)
