"""Evaluations at a fixed capacity, and the rules for which of them to keep."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jgpso.problems.kind import Kind, Outputs
from jgpso.problems.ranking import Rows, ranks
from jgpso.support.padding import Data
from jgpso.swarm.particles import Points

_PLAIN = Kind()


class Archive(Data):
    """Evaluations at a fixed capacity: `points`, `values`, and the `count` of rows that are real, newest first.

    A full archive keeps its best half and its newest points, and a repeated point is left out. With several outputs,
    `values` has a row for each point, and `kind` says what its columns are. Better then means feasible, and dominated
    by fewer others; or else less infeasible.
    """

    kind: Kind = _PLAIN

    @classmethod
    def empty(cls, capacity: int, dim: int, kind: Kind = _PLAIN) -> "Archive":
        """For `capacity` points of `dim` variables, with the objectives and constraints of this `kind`."""
        return _archive(kind.without_numbers(), empty(capacity, dim, *[kind.outputs] * (kind.outputs > 1)))

    @property
    def best(self) -> Array:
        """The best point."""
        return self.points[jnp.argmin(_standing(self, self.kind))]

    @property
    def best_value(self) -> Array:
        """Its value, or its row of values; +inf while the archive is empty."""
        return jnp.where(self.count > 0, self.values[jnp.argmin(_standing(self, self.kind))], jnp.inf)

    def including(self, points: Array, values: Array) -> "Archive":
        """The archive with these `points` and their `values` in front."""
        return _archive(self.kind, including(self, points, values, self.kind))

    def _replace(self, **fields: Any) -> "Archive":
        return _archive(self.kind, super()._replace(**fields))


def _archive(kind: Kind, fields: Any) -> Archive:
    archive = Archive(*fields)
    archive.kind = kind
    return archive


jax.tree_util.register_pytree_with_keys(
    Archive,
    lambda held: (list(zip(map(jax.tree_util.GetAttrKey, held._fields), held, strict=True)), held.kind),
    _archive,
)


def empty(capacity: int, dim: int, *width: int) -> Data:
    return Data(jnp.zeros((capacity, dim)), jnp.zeros((capacity, *width)), jnp.zeros((), jnp.int32))


def joined(held: Data, points: Points, values: Outputs) -> Data:
    """The points, followed by those that are held. Columns that those lack are left out."""
    rows = values.reshape(len(points), -1)
    rows = rows[:, : held.values.shape[1]] if held.values.ndim > 1 else rows[:, 0]
    return Data(jnp.vstack([points, held.points]), jnp.concatenate([rows, held.values]), len(points) + held.count)


def including(held: Data, points: Points, values: Outputs, kind: Kind = _PLAIN) -> Data:
    """Put the points in front, except repeats. When full, keep the best half, and the newest of the rest."""
    both, capacity = joined(held, points, values), len(held.points)
    squares = jnp.mean((points[:, None] - both.points[None]) ** 2, axis=-1)
    older = jnp.arange(len(both.points))[None] > jnp.arange(len(points))[:, None]
    repeated = jnp.any((squares < jnp.finfo(points.dtype).eps / 2) & older & both.mask[None], axis=1)
    real = both.mask & jnp.pad(~repeated, (0, capacity), constant_values=True)
    elite = real & (jnp.argsort(jnp.argsort(_standing(both, kind, real))) < (capacity + 1) // 2)
    rest = real & ~elite
    return both.only(elite | (rest & (jnp.cumsum(rest) <= capacity - elite.sum()))).head(capacity)


def admit(held: Data, points: Points, values: Outputs, chosen: Bool[Array, "N"] | bool = True) -> Data:
    """Add the chosen points, and sort by value. When full, drop the worst."""
    both, real = joined(held, points, values), jnp.append(jnp.broadcast_to(chosen, values.shape), held.mask)
    kept = jnp.argsort(_standing(both, real=real))[: len(held.points)]
    return Data(both.points[kept], both.values[kept], jnp.minimum(real.sum(), len(kept)).astype(jnp.int32))


def thinned(kind: Kind, held: Data, judged: Rows, capacity: int, elite: int) -> Data:
    """The `elite` best rows by the outputs `judged`, and the newest of the rest."""
    standing = _dominance(kind, jnp.where(held.mask[:, None], judged, jnp.inf))
    chosen = jnp.zeros(len(standing), bool).at[jnp.argsort(standing)[:elite]].set(True)
    (kept,) = jnp.nonzero(chosen | (jnp.cumsum(~chosen) <= capacity - elite), size=capacity)
    return Data(held.points[kept], held.values[kept], jnp.minimum(held.count, capacity))


def best_first(held: Data) -> Array:
    """The rows by value, with the padding last."""
    return jnp.argsort(_standing(held))


def _standing(held: Data, kind: Kind = _PLAIN, real: Array | None = None) -> Float[Array, "N"]:
    """Lower is better. A failed point still ranks before padding."""
    real, values = held.mask if real is None else real, held.values
    values = values if values.ndim == 1 else _dominance(kind, jnp.where(real[:, None], values, jnp.inf))
    return jnp.where(real, jnp.minimum(values, jnp.finfo(values.dtype).max), jnp.inf)


def _dominance(kind: Kind, values: Rows) -> Float[Array, "N"]:
    """Lower is better: each objective's best, feasible rows by how many beat them, the others by their violation."""
    objectives = kind.feasible_objectives(values)
    beaten = (objectives[None] <= objectives[:, None]).all(axis=-1).sum(axis=1)
    beaten = beaten.at[jnp.argmin(objectives, axis=0)].set(0).astype(float)
    return jnp.where(kind.feasible(values), beaten / (len(values) + 1), ranks(values[:, kind.objectives - 1 :]))
