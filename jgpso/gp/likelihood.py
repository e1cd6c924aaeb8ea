"""The GP's marginal likelihood with the amplitude profiled out, and its gradient in closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrix = Float[Array, "rows rows"]
Vector = Float[Array, "rows"]

_SMALL = 80
_EASE = 0.03  # of the largest amplitude


class Evidence(NamedTuple):
    """What one factorisation of the Gram matrix K tells about the targets y. A failed one gives NaN."""

    loss: Float[Array, ""]  # the negative log likelihood for each point
    amplitude: Float[Array, ""]  # yᵀ K⁻¹ y / n, the variance that maximises the likelihood
    weights: Vector  # K⁻¹ y
    precisions: Vector  # the diagonal of K⁻¹


def cholesky(gram: Matrix) -> Matrix:
    return jax.lax.linalg.cholesky(gram, symmetrize_input=False)


def whiten(gram: Matrix) -> Matrix:
    """L⁻¹, for K = L Lᵀ. It is a constant to differentiation: `evidence` knows the gradient."""
    factor = cholesky(jax.lax.stop_gradient(gram).T)  # K is symmetric, and its transpose lies as LAPACK wants it
    if not (half := _split(factor)):
        return _triangular_inverse(factor)
    top, bottom = _triangular_inverse(factor[:half, :half]), _triangular_inverse(factor[half:, half:])
    corner = -(bottom @ factor[half:, :half]) @ top
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


def transposed(matrix: Matrix) -> Matrix:
    """Without the barrier XLA folds a transpose into the next product, in the layout that it multiplies slowest."""
    return jax.lax.optimization_barrier(matrix.T)


def _split(matrix: Matrix) -> int:
    """JAX has no triangular inverse or product. Working in halves skips most of the zeros, if the matrix is large."""
    return 8 * round(len(matrix) / 16) if len(matrix) > _SMALL else 0


def _triangular_inverse(factor: Matrix) -> Matrix:
    return jax.lax.linalg.triangular_solve(factor, jnp.eye(len(factor)), lower=True)


def _inverse(whitener: Matrix) -> Matrix:
    """K⁻¹ = L⁻ᵀ L⁻¹"""
    half, upper = _split(whitener), transposed(whitener)
    bottom = upper[half:, half:] @ whitener[half:]
    return jnp.block([[upper[:half] @ whitener[:, :half], bottom[:, :half].T], [bottom]]) if half else bottom


def _forward(
    gram: Matrix, whitener: Matrix, targets: Vector, count: Array
) -> tuple[Evidence, tuple[Evidence, Matrix, Array]]:
    whitened = whitener @ targets
    amplitude = jnp.maximum(whitened @ whitened / count, jnp.finfo(gram.dtype).eps ** 2)
    loss = (jnp.log(2 * jnp.pi * amplitude) + 1) / 2 - jnp.log(jnp.diag(whitener)).sum() / count
    inverse = _inverse(whitener)
    found = Evidence(loss, amplitude, whitened @ whitener, jnp.diag(inverse))
    return found, (found, inverse, count)


def _backward(saved: tuple[Evidence, Matrix, Array], cotangent: Evidence) -> tuple[Matrix, None, Vector, None]:
    """∂loss/∂K = (K⁻¹ - w wᵀ / amplitude) / 2n and ∂loss/∂y = w / (n amplitude)."""
    found, inverse, count = saved
    scaled, share = found.weights / found.amplitude, cotangent.loss / count
    return share / 2 * (inverse - jnp.outer(scaled, found.weights)), None, share * scaled, None


@jax.custom_vjp
def evidence(gram: Matrix, whitener: Matrix, targets: Vector, count: Array) -> Evidence:
    """The evidence of `count` targets, padded with zeros, given `whiten(gram)`. Only its loss can be differentiated."""
    return _forward(gram, whitener, targets, count)[0]


evidence.defvjp(_forward, _backward)


def shared_evidence(whitener: Matrix, targets: Array, say: Array, count: Array) -> tuple[Evidence, Matrix]:
    """The evidence of several rows of targets under one K, each with its own amplitude, and ∂loss/∂K.

    The loss is for all points together, and weighs each row by its `say`. A row that K explains with ease, such as a
    linear one, has less: its likelihood is unbounded, and would decide alone. The weights have a column for each row.
    """
    whitened, inverse = targets @ transposed(whitener), _inverse(whitener)
    amplitudes = jnp.maximum(jnp.sum(whitened**2, axis=1) / count, jnp.finfo(whitener.dtype).eps ** 2)
    shares = say
    if len(targets) > 1:
        shares *= amplitudes / (amplitudes + _EASE * jnp.max(amplitudes, where=say > 0, initial=0))
        shares /= jnp.maximum(shares.sum(), jnp.finfo(shares.dtype).tiny)
    losses = count * (jnp.log(2 * jnp.pi * amplitudes) + 1) / 2 - jnp.log(jnp.diag(whitener)).sum()
    weights = (whitened @ whitener).T
    by_gram = (shares.sum() * inverse - (weights * (shares / amplitudes)[None]) @ weights.T) / 2
    return Evidence(shares @ losses, amplitudes, weights, jnp.diag(inverse)), by_gram
