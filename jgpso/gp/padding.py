"""Data of changing size in arrays of fixed shape, without paying for the padding."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

T = TypeVar("T")

# Each size costs compile time, and each gap between sizes costs run time.
_MOST_SIZES, _RATIO, _SMALLEST = 3, 0.65, 64


class Data(NamedTuple):
    """Points and their values. The first `count` rows are real, and the rest is finite padding."""

    points: Float[Array, "rows D"]
    values: Float[Array, "rows"]
    count: Int[Array, ""]  # type: ignore[assignment]

    @property
    def mask(self) -> Bool[Array, "rows"]:
        return jnp.arange(len(self.points)) < self.count

    def head(self, rows: int) -> "Data":
        return Data(self.points[:rows], self.values[:rows], self.count)


def sizes(rows: int) -> list[int]:
    smaller = (8 * round(rows * _RATIO**k / 8) for k in range(1, _MOST_SIZES))
    return sorted({rows, *(size for size in smaller if size >= _SMALLEST)})


def trimmed(function: Callable[[Data], T], data: Data) -> T:
    """`function(data)` on the smallest of a few sizes that holds the real rows. Every output axis counts rows."""
    rows = len(data.points)

    def at(size: int) -> T:
        return jax.tree.map(lambda a: jnp.pad(a, (0, rows - size)) if a.ndim else a, function(data.head(size)))

    index = jnp.sum(data.count > jnp.array(sizes(rows)))
    return jax.lax.switch(batch_max(index), [functools.partial(at, size) for size in sizes(rows)])


@jax.custom_batching.custom_vmap
def batch_max(index: Array) -> Array:
    """`index`, or under `vmap` its maximum over the batch: a switch on a batched index would run every branch."""
    return index


@batch_max.def_vmap
def _over_batch(axis_size: int, in_batched: Any, index: Array) -> tuple[Array, bool]:
    return batch_max(jnp.max(index, axis=0)), False
