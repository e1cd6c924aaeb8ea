"""The GP given its data, in the units of its targets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jgpso.gp.kernel import Hyperparameters
from jgpso.gp.likelihood import Evidence, Matrix, transposed, whiten
from jgpso.gp.padding import Data, padded, trimmed

Point = Float[Array, "D"]


class Posterior(NamedTuple):
    """Its methods take one point; `vmap` them for more."""

    prior: Hyperparameters
    data: Data
    evidence: Evidence
    whitener: Matrix  # L⁻¹, for K = L Lᵀ

    def covariances(self, x: Point) -> Array:
        return jnp.where(self.data.mask, jax.vmap(self.prior.kernel.evaluate, (None, 0))(x, self.data.points), 0)

    def mean(self, x: Point) -> Array:
        return self.covariances(x) @ self.evidence.weights

    def variance(self, x: Point) -> Array:
        """Of the function itself, without the noise. It is never quite 0, so that its root has a gradient."""
        prior, whitened = self.prior.kernel.evaluate_diag(x), self.covariances(x) @ transposed(self.whitener)
        return self.evidence.amplitude * jnp.maximum(prior - whitened @ whitened, jnp.finfo(x.dtype).eps ** 2)

    def deviation(self, x: Point) -> Array:
        return jnp.sqrt(self.variance(x))

    def noisy_deviation(self, x: Point) -> Array:
        """Of a new evaluation at x."""
        return jnp.sqrt(self.variance(x) + self.evidence.amplitude * self.prior.noise)

    def leave_one_out_error(self) -> Array:
        """The mean absolute error of predicting each point from the others."""
        return jnp.mean(jnp.abs(self.evidence.weights / self.evidence.precisions), where=self.data.mask)

    def residuals(self) -> tuple[Array, Array]:
        """y - m, and the noisy deviation, at every point of the data. Both follow from the evidence alone."""
        nugget, found = self.prior.nugget(self.data.points), self.evidence
        variance = jnp.maximum(nugget - nugget**2 * found.precisions, 0) + self.prior.noise
        return nugget * found.weights, jnp.sqrt(found.amplitude * variance)


def condition(prior: Hyperparameters, data: Data, found: Evidence) -> Posterior:
    """The factorisation here serves variances only, so JAX drops it from a program that asks for none."""
    whitener = trimmed(lambda part: padded(whiten(prior.gram(part)), len(data.points)), data)
    return Posterior(prior, data, found, jnp.where(jnp.isfinite(whitener), whitener, 0))
