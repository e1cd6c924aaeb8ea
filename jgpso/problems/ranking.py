"""One number for a row of outputs, such that every feasible point ranks before every other."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

Rows = Float[Array, "N outputs"]  # one objective, then the constraints


class Ranking(NamedTuple):
    """The first finite outputs fix the units, so that ranks of different batches can be compared."""

    centre: Float[Array, ""]  # of the objective
    units: Float[Array, "outputs"]  # 0 until they are fixed

    def seeing(self, rows: Rows) -> "Ranking":
        finite = jnp.isfinite(rows[:, 0])
        centre = lower_median(rows[:, :1], finite[:, None])[0]
        sizes = jnp.abs(rows.at[:, 0].add(-centre))
        units = lower_median(sizes, jnp.isfinite(sizes) & (sizes > 0))
        units = jnp.where(jnp.isfinite(units), units, 1)
        settles = (self.units[0] == 0) & finite.any()
        return Ranking(jnp.where(settles, centre, self.centre), jnp.where(settles, units, self.units))

    def rank(self, rows: Rows) -> Float[Array, "N"]:
        """Below 1 by the objective, where it is linear up to the centre; above 2 by the violation; +inf if failed."""
        largest = jnp.finfo(rows.dtype).max ** 0.5
        scaled = jnp.clip(
            rows.at[:, 0].add(-self.centre) / jnp.where(self.units > 0, self.units, 1)[None], -largest, largest
        )
        objective = scaled[:, 0] / (1 + jnp.maximum(scaled[:, 0], 0))
        violation = jnp.log1p(jnp.maximum(scaled[:, 1:], 0)).sum(axis=1)
        ranks = jnp.where((rows[:, 1:] <= 0).all(axis=1), objective, 2 + violation)
        return jnp.where(jnp.isfinite(rows[:, -1]), ranks, jnp.inf)


def unsettled(constraints: int) -> Ranking:
    return Ranking(jnp.zeros(()), jnp.zeros(1 + constraints))


def lower_median(columns: Array, counted: Array) -> Array:
    """Of each column's counted entries, and +inf if there are none."""
    ordered = jnp.sort(jnp.where(counted, columns, jnp.inf), axis=0)
    middle = jnp.maximum(jnp.broadcast_to(counted, columns.shape).sum(axis=0) - 1, 0) // 2
    return jnp.take_along_axis(ordered, middle[None], axis=0)[0]


def ranks(rows: Rows) -> Float[Array, "N"]:
    """Numbers that order these rows among themselves."""
    return unsettled(rows.shape[1] - 1).seeing(rows).rank(rows) if rows.shape[1] > 1 else rows[:, 0]


def first_in_rank(rows: Rows) -> Array:
    return jnp.argmin(ranks(rows))
