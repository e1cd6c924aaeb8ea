"""A sum of basis functions, one on each point, that passes through the data. Its matrix need not be definite."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve
from jax.typing import ArrayLike
from jaxtyping import Array

from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Values

Basis = Callable[[Point, Point], Array]


class Interpolant(NamedTuple):
    data: Data
    factors: tuple[Array, Array]  # of the matrix A, by LU
    weights: Values  # A⁻¹ y, or 0 if the factorisation failed
    precisions: Values  # the diagonal of A⁻¹

    def row(self, basis: Basis, x: Point) -> Values:
        return jnp.where(self.data.mask, jax.vmap(basis, (None, 0))(x, self.data.points), 0)


def interpolate(basis: Basis, data: Data, ridge: ArrayLike) -> Interpolant:
    """`ridge` goes on the diagonal, or more where rounding would outweigh it."""
    matrix = jax.vmap(jax.vmap(basis, (None, 0)), (0, None))(data.points, data.points)
    real, identity = data.mask, jnp.eye(len(data.points))
    rounding = 256 * jnp.finfo(matrix.dtype).eps * jnp.max(jnp.abs(jnp.diag(matrix)), where=real, initial=0)
    matrix += jnp.maximum(ridge, rounding) * identity
    factors = lu_factor(jnp.where(real[:, None] & real[None], matrix, identity))
    solved = lu_solve(factors, jnp.column_stack([data.values, identity]))
    weights = jnp.where(jnp.isfinite(solved[:, 0]).all(), solved[:, 0], 0)
    return Interpolant(data, factors, weights, jnp.diag(solved[:, 1:]))
