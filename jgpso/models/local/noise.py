"""What the local GP takes the values for: exact, or noisy with outliers."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.models.gp.likelihood import Evidence
from jgpso.models.warps import Warp

_FREEDOM = 4  # of Student's t
_STATED_WIDTH = 0.5  # of the logarithm of a variance that the user has stated


class Exact(eqx.Module):
    """The fitted noise is only what the kernel cannot explain."""

    anchor = 0.0  # the quantile of the values from which heights are measured
    settles = True  # whether one step of the fit is enough, once points are many

    def noise_scale(self, last: Array, found: Evidence, log_noise: Array) -> Array:
        """The factors on each point's noise, after a factorisation with the `last` ones."""
        return last

    def log_prior(self, log_noise: Array, warp: Warp, found: Evidence) -> Array | float:
        return 0.0


class StudentT(Exact):
    """`stated` is the standard deviation of the first `objectives` outputs, if the user has stated it."""

    stated: Array | None = None
    objectives: int = eqx.field(default=1, static=True)

    anchor = 0.1  # the lowest value is a lucky one
    settles = False

    def noise_scale(self, last: Array, found: Evidence, log_noise: Array) -> Array:
        """A step of expectation-maximisation, so that an outlier counts as a noisier point."""
        squared_residuals = jnp.exp(log_noise) * last**2 * jnp.max(found.weights**2 / found.amplitude[None], axis=1)
        return jnp.maximum((_FREEDOM + squared_residuals) / (_FREEDOM + 1), 1)

    def log_prior(self, log_noise: Array, warp: Warp, found: Evidence) -> Array | float:
        if self.stated is None:
            return 0.0
        variances = (warp.target(warp.anchor + self.stated) - warp.target(warp.anchor)) ** 2 / found.amplitude
        wanted = jax.lax.stop_gradient(jnp.log(jnp.clip(variances[: self.objectives], 1e-12, 10)))
        return -(((log_noise - wanted.mean()) / _STATED_WIDTH) ** 2) / 2
