"""The points nearest to a centre under a metric, in local coordinates z in which their typical distance is 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.acquisition.search import Ellipsoid
from jgpso.gp.padding import Data, batch_max
from jgpso.problems.kind import Kind
from jgpso.surrogates.local import axes
from jgpso.surrogates.local.metric import Metric
from jgpso.swarm.particles import Point

_TYPICAL = 0.4  # the quantile of the distances that is the radius
_FARTHEST = 100  # radii; such a point says nothing about the centre
_CLIFF = 100  # times the range of the values below it
_LABEL_DISTANCE = 0.25  # widths of the box


class Neighbourhood(NamedTuple):
    kind: Kind
    centre: Point
    metric: Metric  # of the real axes
    radius: Array
    data: Data  # points of the cube with usable values; the padding lies at the centre
    rows: Array  # where the data lie in the archive
    archive: Data  # its values say which points failed

    def offsets(self, x: Array) -> Array:
        """From the centre, along the real axes."""
        return axes.reals(self.kind, x - jnp.broadcast_to(self.centre, x.shape))

    def local(self, steps: Array) -> Array:
        """Steps in the cube as steps of z."""
        return self.metric.forward(axes.reals(self.kind, steps)) / self.radius

    def steps(self, z: Array) -> Array:
        """Steps of z as steps in the cube."""
        return axes.with_reals(self.kind, jnp.zeros(()), self.metric.backward(z) * self.radius)

    def features(self, x: Array) -> Array:
        """What a model sees of points: z, then the labels."""
        z = self.metric.forward(self.offsets(x)) / self.radius
        return jnp.concatenate([z, axes.labels(self.kind, x)], axis=-1) if self.kind.choices else z

    def ball(self, x: Point, radii: Array | float) -> Ellipsoid:
        """Around a point, in its real axes."""
        (into, back), size = self.metric.matrices(), radii * self.radius
        return Ellipsoid(axes.reals(self.kind, x), into / size, back * size)

    def rescaled(self, log_scales: Array) -> "Neighbourhood":
        """With each real axis stretched, at the radius that keeps the points as far from the centre as they were."""
        metric, offsets = self.metric.scaled(log_scales), self.offsets(self.data.points) / self.radius
        before, after = (jnp.sum(each.forward(offsets) ** 2, axis=1) for each in (self.metric, metric))
        growth = (1e-9 + jnp.sum(after / (1 + before))) / (1e-9 + jnp.sum(before / (1 + before)))
        return self._replace(metric=metric, radius=self.radius * jnp.sqrt(growth))

    def likely_to_fail(self, x: Point) -> Array:
        """Whether the nearest evaluated point failed. Failures stay out of a model, where they would be cliffs."""
        failed, x = self.archive.values, jax.lax.stop_gradient(x)

        def nearest_failed() -> Array:
            z, others = (self.metric.forward(self.offsets(p)) / self.radius for p in (x, self.archive.points))
            squares = jnp.sum(others**2, axis=1) - 2 * others @ z + _relabelled(self.kind, self.archive.points, x)
            return failed[jnp.argmin(jnp.where(self.archive.mask, squares, jnp.inf))]

        return jax.lax.cond(batch_max(failed.any()), nearest_failed, lambda: jnp.array(False))

    def is_evaluated(self, x: Point) -> Array:
        return jnp.any(jnp.abs(self.archive.points - x[None]).max(axis=1) < 1e-6, where=self.archive.mask)


def around(
    kind: Kind, centre: Point, metric: Metric, archive: Data, rows: int, size: Array, wide: Array
) -> Neighbourhood:
    """The `size` nearest points. If `wide`, the radius is their mean distance, which a cluster shrinks less."""
    usable, steps = _is_usable(kind, archive), axes.reals(kind, archive.points - centre[None])
    squares = jnp.sum(metric.forward(steps) ** 2, axis=1) + _LABEL_DISTANCE**2 * _relabelled(
        kind, archive.points, centre
    )
    keys = jnp.where(usable, -jnp.sqrt(squares), -jnp.inf).astype(jnp.float32)  # the fast kind of top_k
    keys, nearest = jax.lax.top_k(keys, min(rows, len(keys)))
    kept = jnp.isfinite(keys) & (jnp.arange(len(keys)) < size)
    distances, count = jnp.where(kept, -keys.astype(float), 0), kept.sum()
    typical, mean = distances[(_TYPICAL * count).astype(int)], distances.sum() / jnp.maximum(count, 1)
    radius = jnp.clip(jnp.where(wide | (typical == 0), mean, typical), jnp.finfo(mean.dtype).eps, 1e6)

    real = (kept & (distances < _FARTHEST * radius))[:, None]
    points, values = jnp.where(real, archive.points[nearest], centre[None]), jnp.where(real, archive.values[nearest], 0)
    data = Data(points, values, real.sum(dtype=jnp.int32))
    failures = archive._replace(values=archive.mask & ~usable)
    return Neighbourhood(kind, centre, metric, radius, _completed(kind, data), nearest, failures)


def _relabelled(kind: Kind, points: Array, x: Point) -> Array | int:
    """How many labels of each point differ from those of x."""
    return axes.differ(axes.labels(kind, points), axes.labels(kind, x)[None]).sum(axis=1) if kind.choices else 0


def _is_usable(kind: Kind, archive: Data) -> Array:
    """A value that recurs far above all others, in every objective, is a penalty: a way to say that f failed."""
    objectives, heard = kind.split(archive.values)[0], archive.mask & jnp.isfinite(archive.values[:, kind.outputs - 1])
    finite = heard[:, None] & jnp.isfinite(objectives)
    highest = jnp.where(finite, objectives, -jnp.inf).max(axis=0)
    below = finite & (objectives < highest[None])
    low, high = jnp.where(below, objectives, jnp.inf).min(axis=0), jnp.where(below, objectives, -jnp.inf).max(axis=0)
    on_top = (finite & ~below).all(axis=1)
    is_cliff = (on_top.sum() > 1) & jnp.all((high > low) & (highest - high > _CLIFF * (high - low)))
    return heard & ~(is_cliff & on_top)


def _completed(kind: Kind, data: Data) -> Data:
    """A point may have constraints and no objective. It takes that of the nearest point with one."""
    if not kind.constraints:
        return data
    objectives = kind.split(data.values)[0]
    known = data.mask & jnp.isfinite(objectives[:, 0])

    def borrowed() -> Array:
        squares = jnp.sum((data.points[:, None] - data.points[None]) ** 2, axis=-1)
        lenders = jnp.argmin(jnp.where(known[None], squares, jnp.inf), axis=1)
        return jnp.where(jnp.isfinite(objectives), objectives, jnp.where(known.any(), objectives[lenders], 0))

    objectives = jax.lax.cond(batch_max(jnp.isinf(objectives).any()), borrowed, lambda: objectives)
    return data._replace(values=data.values.at[:, : kind.objectives].set(objectives))
