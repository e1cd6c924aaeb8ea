"""The GP's marginal likelihood with the amplitude profiled out, and its gradient in closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrix = Float[Array, "rows rows"]
Vector = Float[Array, "rows"]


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
    factor = cholesky(jax.lax.stop_gradient(gram))
    return jax.lax.linalg.triangular_solve(factor, jnp.eye(len(factor)), lower=True)


def _forward(
    gram: Matrix, whitener: Matrix, targets: Vector, count: Array
) -> tuple[Evidence, tuple[Evidence, Matrix, Array]]:
    whitened = whitener @ targets
    amplitude = jnp.maximum(whitened @ whitened / count, jnp.finfo(gram.dtype).eps ** 2)
    loss = (jnp.log(2 * jnp.pi * amplitude) + 1) / 2 - jnp.log(jnp.diag(whitener)).sum() / count
    # Without the barrier XLA folds the transpose into the product, in the layout that it multiplies slowest.
    inverse = jax.lax.optimization_barrier(whitener.T) @ whitener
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
