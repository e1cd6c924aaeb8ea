"""From values of f, on any scale and with failures among them, to the standardised targets that a model is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.problems.penalties import penalised
from jgpso.support.padding import Data
from jgpso.support.trees import select
from jgpso.swarm.particles import Points, Values


class Scale(NamedTuple):
    """value = offset + spread × target, with one number or one for each output."""

    offset: Array
    spread: Array

    @property
    def limit(self) -> Array:
        """The target at which a constraint is 0."""
        return -self.offset / self.spread

    def value(self, targets: Array) -> Array:
        return self.offset + self.spread * targets

    def prediction(self, mean: Array, deviation: Array) -> tuple[Array, Array]:
        """A prediction of targets as one of values."""
        return self.value(mean), jnp.maximum(self.spread * deviation, jnp.finfo(mean.dtype).tiny)

    def by_given_row(self, values: Values, *columns: Values) -> Any:
        """Residuals or deviations of `training_data`, in the units and the order of its `values`."""
        rows = jnp.cumsum(jnp.isfinite(values.reshape(len(values), -1)[:, 0])) - 1
        return tuple(self.spread * column[rows].reshape(values.shape) for column in columns)


def unscaled() -> Scale:
    return Scale(jnp.zeros(()), jnp.ones(()))


def gaps(data: Data) -> tuple[Array, Scale]:
    """The values mapped onto [0, 1]. A failed point counts as the worst, so that a model steers away from it."""
    finite = data.mask & jnp.isfinite(data.values)
    lowest = jnp.where(finite.any(), jnp.min(jnp.where(finite, data.values, jnp.inf)), 0)
    halves = jnp.where(finite, data.values / 2 - lowest / 2, 0)  # whole gaps could overflow
    widest = jnp.where(halves.max() > 0, halves.max(), 0.5)
    # Both sides shrink first: XLA divides by a reciprocal, and that of a huge number is flushed to 0.
    root = jnp.sqrt(widest)
    return jnp.where(finite, halves / root / root, data.mask), Scale(lowest, 2 * widest)


def standardised(data: Data) -> tuple[Data, Scale]:
    """Targets of mean 0 and deviation 1 over the real rows of each output, and 0 in the padding."""
    if data.values.ndim > 1:
        by_column = Data(None, 1, None)  # type: ignore[arg-type]
        return jax.vmap(standardised, (by_column,), (by_column, 0))(Data(*data))
    unit, outer = gaps(data)
    mean = jnp.sum(unit, where=data.mask) / data.count
    deviations = jnp.where(data.mask, unit - mean, 0)
    spread = jnp.sqrt(deviations @ deviations / data.count)
    spread = jnp.where(spread > 0, spread, 1)
    return data._replace(values=deviations / spread), Scale(outer.value(mean), outer.spread * spread)


def without_penalties(data: Data, objectives: int = 1) -> Data:
    """With +inf for each penalty. Beside one, the other values would round to a single target."""
    rows = data.values.reshape(len(data.values), -1)
    failed = penalised(rows[:, :objectives], data.mask)
    return data._replace(values=jnp.where(failed[:, None], jnp.inf, rows).reshape(data.values.shape))


def modellable(data: Data, objectives: int = 1) -> tuple[Data, Scale]:
    """Standardised targets, in which a failed point and a penalty both count as the worst of the others."""
    return standardised(without_penalties(data, objectives))


def marked(data: Data) -> Array:
    """The values with +inf in the padding, as a surrogate's `fit` takes them."""
    return jnp.where(data.mask.reshape(-1, *[1] * (data.values.ndim - 1)), data.values, jnp.inf)


def training_data(points: Points, values: Values) -> tuple[Data, Scale]:
    """What `fit` is given, with the real rows first. Values that are standardised already keep their last digits."""
    points, values = jnp.asarray(points, float), jnp.asarray(values, float)
    if points.ndim != 2 or values.shape != points.shape[:1]:
        raise ValueError(f"points must be (capacity, D) and values (capacity,); got {points.shape} and {values.shape}")
    real = jnp.isfinite(values)
    rows = Data(jnp.where(real[:, None], points, 0), jnp.where(real, values, 0), jnp.int32(len(values))).only(real)
    rows = rows._replace(count=jnp.maximum(rows.count, 1))  # no data at all give a flat model
    data, scale = standardised(rows)
    standard = jnp.abs(scale.offset) + jnp.abs(scale.spread - 1) < jnp.sqrt(jnp.finfo(values.dtype).eps)
    return select(standard, (rows, unscaled()), (data, scale))
