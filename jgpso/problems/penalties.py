"""The one rule that tells a penalty from a value. A penalty is a large number by which f says that it failed."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jgpso.support.padding import batch_max

_RECURRING_CLIFF, _SCATTERED_CLIFF = 100, 1000  # times the range of the values below it
_LONE_CLIFF = 1e30  # times the size of the next value. Steep functions span more, but not between two sorted values.
_FEWEST_BELOW = 5


def penalised(objectives: Float[Array, "rows m"], counted: Array, scattered: bool = False) -> Bool[Array, "rows"]:
    """The counted rows that are a penalty in every objective: the highest recurs far above the rest, or dwarfs it.

    A search leaves clusters of nearly equal values, beside which any other looks high. Where the points are known to
    be `scattered`, a far lower cliff above most of the values is enough.
    """
    finite = counted[:, None] & jnp.isfinite(objectives)
    values = jnp.where(finite, objectives, jnp.inf)
    highest, lowest = jnp.where(finite, objectives, -jnp.inf).max(axis=0), values.min(axis=0)
    below = values < highest[None]
    second = jnp.where(below, objectives, -jnp.inf).max(axis=0)
    on_top = (finite & ~below).all(axis=1)
    recurs = (on_top.sum() > 1) & jnp.all((second > lowest) & (highest - second > _RECURRING_CLIFF * (second - lowest)))
    least_size = jnp.maximum(jnp.abs(lowest), 1)

    def dwarfing() -> Array:
        ordered = jnp.sort(values, axis=0)
        is_cliff = ordered[1:] / _LONE_CLIFF > jnp.maximum(jnp.abs(ordered[:-1]), least_size[None])
        if scattered:
            below, halves = jnp.arange(1, len(ordered))[:, None], ordered / 2
            is_steep = jnp.diff(halves, axis=0) / _SCATTERED_CLIFF > halves[:-1] - halves[:1]
            is_cliff |= (
                is_steep & (below >= jnp.maximum(_FEWEST_BELOW, counted.sum() // 2)) & (halves[:-1] > halves[:1])
            )
        return (finite & (values >= jnp.min(ordered[1:], axis=0, where=is_cliff, initial=jnp.inf)[None])).all(axis=1)

    suspect = batch_max(jnp.all(highest / _LONE_CLIFF > least_size) | scattered)  # a sort is slow on a CPU
    return (recurs & on_top) | jax.lax.cond(suspect, dwarfing, lambda: jnp.zeros_like(counted))
