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
    ranked = jnp.where(real, jnp.minimum(both.values, jnp.finfo(values.dtype).max), jnp.inf)
    kept = jnp.argsort(ranked)[: len(memory.points)]
    return Data(both.points[kept], both.values[kept], jnp.minimum(real.sum(), len(kept)).astype(jnp.int32))


def surprising(residuals: Array, deviations: Array, width: float) -> Bool[Array, "N"]:
    """The rule χ: a value outside m ± width × σ says something that the GP does not know."""
    return jnp.abs(residuals) > width * deviations
