"""Labels and grids, as a trust region sees them: an axis moves by whole cells, however small the region is."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso.problems.kind import Kind
from jgpso.support import draw
from jgpso.swarm.particles import Point, Points

_REACH = 1.5  # cells


def counts(kind: Kind, dim: int) -> np.ndarray:
    """The cells on each axis, with 0 for a continuous one."""
    return np.broadcast_to(np.add(kind.choices or 0, kind.grids or 0), dim)


def sizes(kind: Kind, dim: int) -> np.ndarray:
    """The shortest move on each axis. Another label is as far as the cube is wide."""
    cells = counts(kind, dim)
    return np.where(_is_label(kind, dim), 1.0, (cells > 0) / np.maximum(cells, 1))


def reaching(kind: Kind, radius: Array, dim: int) -> Array:
    """Half axes of `radius`, or long enough to reach a grid's next cell. Labels stay."""
    return jnp.where(_is_label(kind, dim), 0, jnp.maximum(radius, _REACH * sizes(kind, dim)))


def changed(kind: Kind, x: Point, other: Point) -> Array:
    """The axes on which two rounded points lie in different cells."""
    return jnp.abs(x - other) * counts(kind, len(x)).astype(x.dtype) > 0.5


def neighbours(key: PRNGKeyArray, kind: Kind, x: Point, count: int) -> Points:
    """Each has another label on one axis, or the next value of one grid."""
    cells, (coins, turns) = counts(kind, len(x))[None].astype(x.dtype), draw.uniform(key, (2, count, len(x)))
    coins = jnp.where(cells > 1, coins, 0)
    steps = jnp.where(_is_label(kind, len(x))[None], jnp.ceil(turns * (cells - 1)), jnp.sign(turns - 0.5))
    steps *= (coins == coins.max(axis=1, keepdims=True)) * (cells > 1) / np.maximum(cells, 1)
    there, back = x[None] + steps, x[None] - steps
    turned = jnp.where(_is_label(kind, len(x))[None], there - 1, jnp.clip(back, 0, 1))
    return kind.rounded(jnp.where((there < 0) | (there > 1), turned, there))


def _is_label(kind: Kind, dim: int) -> np.ndarray:
    return np.broadcast_to(np.greater(kind.choices or 0, 0), dim)
