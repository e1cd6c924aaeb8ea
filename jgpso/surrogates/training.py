"""From the rows that `fit` is given to standardised data, and from predictions of those back to values."""

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.gp.padding import Data
from jgpso.gp.targets import Scale, standardised
from jgpso.support.trees import select
from jgpso.swarm.particles import Points, Values


def unscaled() -> Scale:
    return Scale(jnp.zeros(()), jnp.ones(()))


def training_data(points: Points, values: Values) -> tuple[Data, Scale]:
    """The real rows first, in their order. Values that are standardised already keep their last digits."""
    points, values = jnp.asarray(points, float), jnp.asarray(values, float)
    if points.ndim != 2 or values.shape != points.shape[:1]:
        raise ValueError(f"points must be (capacity, D) and values (capacity,); got {points.shape} and {values.shape}")
    real = jnp.isfinite(values)
    rows = Data(jnp.where(real[:, None], points, 0), jnp.where(real, values, 0), jnp.int32(len(values))).only(real)
    rows = rows._replace(count=jnp.maximum(rows.count, 1))  # no data at all give a flat model
    data, scale = standardised(rows)
    standard = jnp.abs(scale.offset) + jnp.abs(scale.spread - 1) < jnp.sqrt(jnp.finfo(values.dtype).eps)
    return select(standard, (rows, unscaled()), (data, scale))


def prediction(scale: Scale, mean: Array, deviation: Array) -> tuple[Array, Array]:
    return scale.offset + scale.spread * mean, jnp.maximum(scale.spread * deviation, jnp.finfo(mean.dtype).tiny)


def by_given_row(scale: Scale, values: Values, residuals: Values, deviations: Values) -> tuple[Values, Values]:
    """Residuals and deviations of the training data, in the units and the order of `values`."""
    rows = jnp.cumsum(jnp.isfinite(values)) - 1
    return scale.spread * residuals[rows], scale.spread * deviations[rows]
