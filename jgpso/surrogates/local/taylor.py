"""A GP of vectors whose prior is a Taylor series around a point where they are known.

With t = z·z', the kernel is t + t²/4 + t³/36: each term is divided by the square of its factorial. The next one,
‖z‖⁸/576, is the noise, so a far point counts for little. All entries share the kernel, its amplitude and one
factorisation. With D points the mean is close to the linear interpolant, and with more it gains curvature.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jgpso.gp.likelihood import transposed, whiten
from jgpso.support import draw

_DEGREE = 3

Rows = Float[Array, "rows entries"]


def kernel(t: Array) -> Array:
    return sum(t**power / math.factorial(power) ** 2 for power in range(1, _DEGREE + 1))  # type: ignore[return-value]


def remainder(t: Array) -> Array:
    return t ** (_DEGREE + 1) / math.factorial(_DEGREE + 1) ** 2


class Sites(NamedTuple):
    """Where the vectors were measured."""

    z: Float[Array, "rows features"]  # 0 in the padding
    real: Bool[Array, "rows"]
    doubts: Array  # further noise, as a factor on ‖z‖²

    def noise(self) -> Array:
        t = jnp.sum(self.z**2, axis=1)
        rounding = 4 * len(t) * jnp.finfo(t.dtype).eps * kernel(t)
        return jnp.where(self.real, remainder(t) + self.doubts * t + rounding, 1)

    def gram(self) -> Array:
        return kernel(self.z @ self.z.T) + jnp.diag(self.noise())


def evidence(whitener: Array, vectors: Rows, count: Array) -> tuple[Array, Array]:
    """The negative log likelihood of an average entry, at the likeliest amplitude, and its gradient by the Gram matrix.

    The entries of real residuals are far from independent, so together they count as one.
    """
    whitened, upper = whitener @ vectors, transposed(whitener)
    total, weights = jnp.sum(whitened**2) + jnp.finfo(vectors.dtype).tiny ** 0.5, upper @ whitened
    by_gram = (upper @ whitener - (count / total * weights) @ transposed(weights)) / 2
    return count / 2 * jnp.log(total) - jnp.log(jnp.diag(whitener)).sum(), by_gram


class Taylor(NamedTuple):
    """The posterior. The covariance of the entries at z is `variance(z)` times `shapes.T @ shapes`."""

    sites: Sites
    whitener: Array
    weights: Rows
    shapes: Rows  # the whitened vectors, over the root of their number

    def mean(self, z: Array) -> Array:
        return kernel(self.sites.z @ z) @ self.weights

    def variance(self, z: Array) -> Array:
        whitened = self.whitener @ kernel(self.sites.z @ z)
        return jnp.maximum(kernel(z @ z) - whitened @ whitened, 0) + remainder(z @ z)

    def slopes(self, directions: Array) -> tuple[Array, Array]:
        """At 0 and along each row of `directions`: the mean's slopes, and their covariance in units of `variance`."""
        along = directions @ self.sites.z.T
        whitened = along @ transposed(self.whitener)
        return along @ self.weights, directions @ directions.T - whitened @ whitened.T

    def misses(self) -> Rows:
        """Each vector, less its prediction from the others."""
        return (
            self.weights / jnp.maximum(jnp.sum(self.whitener**2, axis=0), jnp.finfo(self.weights.dtype).tiny)[:, None]
        )

    def awaiting(self, more: Sites) -> "Taylor":
        """As if these had been measured at the mean: only the variance changes."""
        sites = jax.tree.map(lambda *both: jnp.concatenate(both), self.sites, more)
        weights = jnp.pad(self.weights, ((0, len(more.z)), (0, 0)))
        return Taylor(sites, jnp.nan_to_num(whiten(sites.gram())), weights, self.shapes)

    def sampler(self, key: PRNGKeyArray) -> Callable[[Array], Array]:
        """One draw of the series. A product of k random linear functions has the covariance t^k."""
        (rows, features), copies, (factor_key, noise_key) = self.sites.z.shape, len(self.shapes), jax.random.split(key)
        orders = jnp.arange(1.0, _DEGREE + 1)[:, None]
        factors = draw.normal(factor_key, (_DEGREE, _DEGREE, copies, features))

        def prior(z: Array) -> Array:
            products = jnp.cumprod(factors @ z / orders[None], axis=1)
            return jnp.trace(products)  # term k has factors of its own

        measured = jax.vmap(prior)(self.sites.z)
        measured += jnp.sqrt(self.sites.noise())[:, None] * draw.normal(noise_key, (rows, copies))
        weights = transposed(self.whitener) @ (self.whitener @ measured)
        return lambda z: self.mean(z) + (prior(z) - kernel(self.sites.z @ z) @ weights) @ self.shapes


def fitted(sites: Sites, whitener: Array, vectors: Rows) -> Taylor:
    whitened = whitener @ vectors
    return Taylor(
        sites, whitener, transposed(whitener) @ whitened, whitened / jnp.sqrt(jnp.maximum(sites.real.sum(), 1))
    )
