"""Cholesky factors and their inverses, in the layouts that XLA multiplies fastest. A failed one is NaN."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrix = Float[Array, "rows rows"]

_SMALL = 80  # rows


def cholesky(matrix: Matrix) -> Matrix:
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


def whiten(matrix: Matrix) -> Matrix:
    """The whitener L⁻¹ of K = L Lᵀ. It is a constant to differentiation."""
    factor = cholesky(jax.lax.stop_gradient(matrix).T)  # K is symmetric, and its transpose lies as LAPACK wants it
    if not (half := _split(factor)):
        return _triangular_inverse(factor)
    top, bottom = _triangular_inverse(factor[:half, :half]), _triangular_inverse(factor[half:, half:])
    corner = -(bottom @ factor[half:, :half]) @ top
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


def inverse(whitener: Matrix) -> Matrix:
    """K⁻¹ = L⁻ᵀ L⁻¹"""
    half, upper = _split(whitener), transposed(whitener)
    bottom = upper[half:, half:] @ whitener[half:]
    return jnp.block([[upper[:half] @ whitener[:, :half], bottom[:, :half].T], [bottom]]) if half else bottom


def transposed(matrix: Matrix) -> Matrix:
    """Without the barrier XLA folds a transpose into the next product, in the layout that it multiplies slowest."""
    return jax.lax.optimization_barrier(matrix.T)


def _split(matrix: Matrix) -> int:
    """JAX has no triangular inverse or product. Working in halves skips most of the zeros, if the matrix is large."""
    return 8 * round(len(matrix) / 16) if len(matrix) > _SMALL else 0


def _triangular_inverse(factor: Matrix) -> Matrix:
    return jax.lax.linalg.triangular_solve(factor, jnp.eye(len(factor)), lower=True)
