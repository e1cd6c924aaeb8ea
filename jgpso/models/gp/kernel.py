"""Any tinygp kernel as a function of θ: the logarithms of a factor on each of its numbers, and then of the noise.

Factors keep signs and zeros, so any kernel stays valid.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from tinygp import kernels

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


def scaled(kernel: kernels.Kernel, log_factors: Array) -> kernels.Kernel:
    numbers, rebuild = _numbers(kernel)
    return rebuild(numbers * jnp.exp(log_factors))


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
