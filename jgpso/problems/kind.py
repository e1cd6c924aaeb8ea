"""What an algorithm may know of a problem besides its dimension."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

# One row for each point: the objectives, the constraints, then any residuals. A row of one number is that bare number.
Outputs = Float[Array, "N *outputs"]


class Condition(NamedTuple):
    """`axis` is active only while the choice on `parent` is active and has one of these labels."""

    axis: int
    parent: int
    labels: tuple[int, ...]


class Kind(eqx.Module):
    """Objectives are minimised, and a constraint is met at or below 0. A failed point is +inf in every output.

    All that chooses a code path is static, so a plain problem pays for none of it.
    """

    objectives: int = eqx.field(default=1, static=True)
    constraints: int = eqx.field(default=0, static=True)
    noisy: bool = eqx.field(default=False, static=True)
    # The labels on each axis of the cube, with 0 for a real axis; empty without any. Label j of L owns [j/L, (j+1)/L).
    choices: tuple[int, ...] = eqx.field(default=(), static=True, converter=lambda c: tuple(c) if any(c) else ())
    noise: Any = None  # the objectives' standard deviation, if the user has stated it
    residuals: int = eqx.field(default=0, static=True)  # how many end a row; the objective is their sum of squares
    # The values on each axis that has an order and a grid, with 0 for any other. They own cells as labels do.
    grids: tuple[int, ...] = eqx.field(default=(), static=True, converter=lambda g: tuple(g) if any(g) else ())
    conditions: tuple["Condition", ...] = eqx.field(default=(), static=True)  # a parent's come before its children's

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Kind()) | state)  # a pickle may be older than some of the fields

    @property
    def outputs(self) -> int:
        return self.objectives + self.constraints

    @property
    def width(self) -> int:
        """The length of a row of values."""
        return self.outputs + self.residuals

    @property
    def plain(self) -> bool:
        """One exact value, and no labels."""
        return self.width == 1 and not self.noisy and not self.choices

    def without_numbers(self) -> "Kind":
        """A pytree without leaves."""
        return dataclasses.replace(self, noise=None)

    def split(self, values: Outputs) -> tuple[Float[Array, "N m"], Float[Array, "N c"]]:
        """The objectives and the constraints."""
        rows = values.reshape(len(values), -1 if len(values) else self.outputs)
        return rows[:, : self.objectives], rows[:, self.objectives : self.outputs]

    def feasible(self, values: Outputs) -> Bool[Array, "N"]:
        objectives, constraints = self.split(values)
        return jnp.isfinite(objectives[:, 0]) & (constraints <= 0).all(axis=1)

    def feasible_objectives(self, values: Outputs) -> Float[Array, "N m"]:
        """The objectives, and +inf at points that break a constraint."""
        return jnp.where(self.feasible(values)[:, None], self.split(values)[0], jnp.inf)

    def rounded(self, points: Float[Array, "*N D"]) -> Float[Array, "*N D"]:
        """Each label and each value of a grid at the middle of its cell, and each inactive axis at its own middle."""
        if not (self.choices or self.grids):
            return points
        counts = np.broadcast_to(np.add(self.choices or 0, self.grids or 0), points.shape)
        cells = jnp.asarray(np.maximum(counts, 1), points.dtype)
        index = jnp.minimum(jnp.floor(points * cells), cells - 1)
        if self.conditions:
            active = self._active(index)
            points, index = jnp.where(active, points, 0.5), jnp.where(active, index, cells // 2)
        return jnp.where(counts > 0, (index + 0.5) / cells, points)

    def pinned(self, points: Float[Array, "*N D"]) -> Float[Array, "*N D"]:
        """Only the inactive axes as `rounded` has them, so that the others keep their gradients."""
        if not self.conditions:
            return points
        index = jnp.floor(points * jnp.broadcast_to(jnp.array(self.choices, points.dtype), points.shape))
        return jnp.where(self._active(index), points, self.rounded(points))

    def _active(self, index: Float[Array, "*N D"]) -> Bool[Array, "*N D"]:
        active = list(jnp.ones((index.shape[-1], *index.shape[:-1]), bool))
        for axis, parent, labels in self.conditions:
            active[axis] &= active[parent] & jnp.isin(index[..., parent], jnp.array(labels, index.dtype))
        return jnp.stack(active, axis=-1)
