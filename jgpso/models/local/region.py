"""Where a local model holds and the moves go: a centre, a frame and a radius."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.models.base import Ellipsoid
from jgpso.models.local.metric import Metric
from jgpso.problems.domain import Domain
from jgpso.swarm.particles import Point

_SLOPE_LIMITS = 1e-3, 1e3  # of a warp of the inputs


class Region(NamedTuple):
    """A `centre` in the `domain`, and local coordinates z in which the nearest points lie about 1 from it.

    `radius` is that distance in widths of the box. The `metric` may stretch and turn the real axes, and leaves labels
    out. `step(z)` turns a vector of local coordinates into a step in the cube. Calling a region on points gives the
    features that a model sees: z, and then the labels. A `warp` of the cube comes before the metric.
    """

    domain: Domain
    centre: Point
    metric: Metric
    radius: Array
    warp: Any = None

    def __call__(self, x: Array) -> Array:
        return self.domain.encode(x, self.coordinates(x))

    def step(self, z: Array) -> Array:
        """The step for a vector `z` with a number for each axis. Those on the axes of labels pass unchanged."""
        return self.domain.with_reals(z, self.metric.backward(self.domain.reals(z)) * self.radius)

    @property
    def reals(self) -> int:
        return len(self.metric.into)

    def offsets(self, x: Array) -> Array:
        x, centre = (x, self.centre) if self.warp is None else map(self._warped, (x, self.centre))
        return self.domain.reals(x - jnp.broadcast_to(centre, x.shape))

    def coordinates(self, x: Array) -> Array:
        return self.metric.forward(self.offsets(x)) / self.radius

    def to_local(self, steps: Array) -> Array:
        return self.metric.forward(self.domain.reals(steps)) / self.radius

    def to_cube(self, z: Array) -> Array:
        return self.domain.with_reals(jnp.zeros(()), self.metric.backward(z) * self.radius)

    def ball(self, x: Point, radii: Array | float) -> Ellipsoid:
        (into, back), size = self.metric.matrices(), radii * self.radius
        return Ellipsoid(self.domain.reals(x), into / size, back * size)

    def linearised(self) -> "Region":
        """Steps need a linear frame, so a warp becomes a stretch of each axis by its slope at the centre."""
        if self.warp is None:
            return self
        slopes = jnp.abs(jnp.nan_to_num(jnp.diag(jax.jacfwd(self.warp)(self.centre)), nan=1))
        return self._replace(
            metric=self.metric.scaled(self.domain.reals(jnp.log(slopes.clip(*_SLOPE_LIMITS)))), warp=None
        )

    def _warped(self, x: Array) -> Array:
        return jax.vmap(self.warp)(x.reshape(-1, x.shape[-1])).reshape(x.shape)
