"""The GP's prior: amplitude × (kernel + noise × I), for any tinygp kernel.

The amplitude has a closed form. A fit searches θ: the logarithms of a factor on each number in the kernel, and of
the noise. Factors keep signs and zeros, so any kernel stays valid.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from tinygp import kernels

from jgpso.gp.padding import Data
from jgpso.support.trees import is_numeric

Theta = Float[Array, "parameters"]

_STRUCTURAL = ("axis", "order")  # fields of tinygp's classes that are numbers but not hyperparameters
_FIRST_NOISE, _NOISE_LIMITS, _FACTOR_LIMIT = 1e-2, (1e-10, 1e2), 1e3


class Euclidean(kernels.Distance):
    """The Euclidean distance by way of x · y, which `vmap` turns into one matrix product."""

    def squared_distance(self, x: Array, y: Array) -> Array:
        return jnp.abs(x @ x + y @ y - 2 * (x @ y))

    def distance(self, x: Array, y: Array) -> Array:
        """It is never quite 0, where the root has no gradient."""
        return jnp.sqrt(self.squared_distance(x, y) + jnp.finfo(x.dtype).eps ** 2)


def paper_kernel() -> kernels.Kernel:
    """exp(-‖x - y‖² / ρ²) + c, from ρ = 1 and c = 1: eq. 16 divided by α₁², without its noise."""
    return kernels.ExpSquared(math.sqrt(0.5), Euclidean()) + kernels.Constant(1.0)


class Hyperparameters(NamedTuple):
    kernel: kernels.Kernel
    noise: Array  # one number, or one for each row of the data

    def nugget(self, points: Array) -> Array:
        """The noise, and enough more to outweigh rounding in the factorisation."""
        return self.noise + 256 * jnp.finfo(points.dtype).eps * self.kernel(points)

    def gram(self, data: Data) -> Float[Array, "rows rows"]:
        """The covariance of the values over the amplitude. Padding gets the identity, which changes no result."""
        real, diagonal = data.mask, jnp.eye(len(data.points), dtype=bool)
        covariance = self.kernel(data.points, data.points) + jnp.where(diagonal, self.nugget(data.points)[None], 0)
        return jnp.where(real[:, None] & real[None], covariance, diagonal)


def hyperparameters(kernel: kernels.Kernel, theta: Theta) -> Hyperparameters:
    numbers, rebuild = _numbers(kernel)
    return Hyperparameters(rebuild(numbers * jnp.exp(theta[:-1])), jnp.exp(theta[-1]))


def first_theta(kernel: kernels.Kernel, noise: float = _FIRST_NOISE) -> Theta:
    """The kernel as it was given."""
    return jnp.append(jnp.zeros_like(_numbers(kernel)[0]), math.log(noise))


def theta_limits(kernel: kernels.Kernel) -> tuple[Theta, Theta]:
    reach = jnp.full_like(_numbers(kernel)[0], math.log(_FACTOR_LIMIT))
    return jnp.append(-reach, math.log(_NOISE_LIMITS[0])), jnp.append(reach, math.log(_NOISE_LIMITS[1]))


def _numbers(kernel: kernels.Kernel) -> tuple[Array, Any]:
    def is_fitted(path: Any, leaf: Any) -> bool:
        return is_numeric(leaf) and not any(getattr(key, "name", None) in _STRUCTURAL for key in path)

    fitted, fixed = eqx.partition(kernel, jax.tree.map_with_path(is_fitted, kernel))
    numbers, unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), fitted))
    return numbers.astype(float), lambda changed: eqx.combine(unravel(changed), fixed)
