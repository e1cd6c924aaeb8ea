"""The points that a model is fitted on, at a fixed capacity."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jgpso.gp.padding import Data


def empty(capacity: int, dim: int) -> Data:
    return Data(jnp.zeros((capacity, dim)), jnp.zeros(capacity), jnp.zeros((), jnp.int32))


def joined(points: Array, values: Array, memory: Data) -> Data:
    """The points, followed by the memory."""
    return Data(jnp.vstack([points, memory.points]), jnp.append(values, memory.values), len(points) + memory.count)


def admit(memory: Data, points: Array, values: Array, chosen: Bool[Array, "N"] | bool = True) -> Data:
    """Add the chosen points. The result is sorted by value, and a full memory drops its worst."""
    both = joined(points, values, memory)
    real = jnp.append(jnp.broadcast_to(chosen, values.shape), memory.mask)
    kept = jnp.argsort(_ranked(both.values, real))[: len(memory.points)]
    return Data(both.points[kept], both.values[kept], jnp.minimum(real.sum(), len(kept)).astype(jnp.int32))


def push(memory: Data, points: Array, values: Array) -> Data:
    """Put the points in front. A full memory drops its oldest."""
    return joined(points, values, memory).head(len(memory.points))


def archive(memory: Data, points: Array, values: Array) -> Data:
    """Put the points in front, except repeats. A full memory keeps its best half, and the newest of the rest."""
    both, capacity = joined(points, values, memory), len(memory.points)
    squares = jnp.mean((points[:, None] - both.points[None]) ** 2, axis=-1)
    older = jnp.arange(len(both.points))[None] > jnp.arange(len(points))[:, None]
    repeated = jnp.any((squares < jnp.finfo(points.dtype).eps / 2) & older & both.mask[None], axis=1)
    real = both.mask & jnp.pad(~repeated, (0, capacity), constant_values=True)
    elite = real & (jnp.argsort(jnp.argsort(_ranked(both.values, real))) < (capacity + 1) // 2)
    rest = real & ~elite
    return both.only(elite | (rest & (jnp.cumsum(rest) <= capacity - elite.sum()))).head(capacity)


class Archive(Data):
    """Evaluations at a fixed capacity: `points`, `values`, and the `count` of rows that are real.

    A full archive keeps its best half and its newest points, and a repeated point is left out.
    """

    @classmethod
    def empty(cls, capacity: int, dim: int) -> "Archive":
        return cls(*empty(capacity, dim))

    @property
    def best(self) -> Array:
        return self.points[jnp.argmin(_ranked(self.values, self.mask))]

    @property
    def best_value(self) -> Array:
        return jnp.where(self.mask, self.values, jnp.inf).min()

    def including(self, points: Array, values: Array) -> "Archive":
        return Archive(*archive(self, points, values))


def best_first(memory: Data) -> Array:
    """The rows by value, with the padding last."""
    return jnp.argsort(_ranked(memory.values, memory.mask))


def _ranked(values: Array, real: Array) -> Array:
    """A failed point still ranks before padding."""
    return jnp.where(real, jnp.minimum(values, jnp.finfo(values.dtype).max), jnp.inf)


def surprising(residuals: Array, deviations: Array, width: float) -> Bool[Array, "N"]:
    """The rule χ: a value outside m ± width × σ says something that the GP does not know."""
    return jnp.abs(residuals) > width * deviations
