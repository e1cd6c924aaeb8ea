"""The GP given its data, in the units of its targets."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jgpso.gp import field
from jgpso.gp.kernel import Hyperparameters
from jgpso.gp.likelihood import Evidence, Matrix, transposed, whiten
from jgpso.gp.padding import Data, padded, trimmed
from jgpso.support import draw

Point = Float[Array, "D"]

_ANCHORS = 48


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

    def residuals(self) -> tuple[Array, Array]:
        """y - m, and the noisy deviation, at every point of the data. Both follow from the evidence alone."""
        nugget, found = self.prior.nugget(self.data.points), self.evidence
        variance = jnp.maximum(nugget - nugget**2 * found.precisions, 0) + self.prior.noise
        return nugget * found.weights, jnp.sqrt(found.amplitude * variance)

    def sampler(
        self, key: PRNGKeyArray, centre: Point, reach: Array | float, along: Array | bool = True
    ) -> Callable[[Point], Array]:
        """One draw of the function, for any kernel.

        It is drawn exactly at some anchors, up to about `reach` from `centre` `along` some axes, and conditioned on
        those. A smooth field supplies the variance that is left, so each point has just the posterior's distribution.
        """
        (anchor_key, field_key), kernel = jax.random.split(key), self.prior.kernel
        normal = draw.normal(anchor_key, (_ANCHORS, len(centre) + 1))
        lengths = reach * jnp.geomspace(0.1, 1.5, _ANCHORS) / len(centre) ** 0.5
        anchors = centre[None] + lengths[:, None] * normal[:, 1:] * jnp.broadcast_to(along, centre.shape)[None]
        cross, own = jax.vmap(self.covariances)(anchors) @ self.whitener.T, kernel(anchors, anchors)
        variances, axes = jnp.linalg.eigh(own - cross @ cross.T)
        resolved = variances > 1e3 * jnp.finfo(centre.dtype).eps * own.max() + 1e-8 * variances[-1]
        root = axes * jnp.where(resolved, jnp.abs(variances) ** -0.5, 0)[None]

        def sample(x: Point) -> Array:
            whitened, eps = self.whitener @ self.covariances(x), jnp.finfo(x.dtype).eps
            shared = (kernel(x[None], anchors)[0] - cross @ whitened) @ root
            left = jnp.maximum(kernel.evaluate_diag(x) - whitened @ whitened - shared @ shared, eps**2)
            rest = jnp.sqrt(left) * field.at(field_key, 2 * (x - centre) / reach)
            return self.mean(x) + jnp.sqrt(self.evidence.amplitude) * (shared @ normal[:, 0] + rest)

        return sample


def condition(prior: Hyperparameters, data: Data, found: Evidence) -> Posterior:
    """The factorisation here serves variances only, so JAX drops it from a program that asks for none."""
    whitener = trimmed(lambda part: padded(whiten(prior.gram(part)), len(data.points)), data)
    return Posterior(prior, data, found, jnp.where(jnp.isfinite(whitener), whitener, 0))
