"""The covariance of the local GP, and θ: the logarithms of the numbers that a fit finds for it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from tinygp import kernels

from jgpso.models.gp.kernel import Euclidean, Theta, first_theta, scaled
from jgpso.models.gp.likelihood import Process
from jgpso.problems.domain import differ


class Range(NamedTuple):
    """Of one number, or of all of θ."""

    first: Any
    lowest: Any
    highest: Any
    pace: Any  # of the fit; the likelihood is far more sensitive to a length scale than to a weight
    width: Any  # the standard deviation of the logarithm, around `first`, while points are few


class Weights(NamedTuple):
    """θ by its parts. Each is a vector."""

    kernel: Array  # a factor on each number of the kernel
    trend: Array  # the weights of all quadratics, of the round one, and of the separable ones
    noise: Array  # of the noise that grows with distance, and of the even noise
    scales: Array  # a stretch of each real axis
    label_decay: Array  # for each choice, how fast the correlation falls with another label
    label_variance: Array  # for each choice, the weight of what a label adds
    label_slope_variance: Array  # with any choice, the weight of the slope that a label adds


_RANGES = {
    "kernel": [Range(1, 1 / 6, 6, 0.25, 0.7)],
    "trend": [Range(1, 1e-4, 1e5, 1, 4), Range(1, 1e-3, 1e5, 1, 4), Range(0.1, 1e-4, 1e7, 1, 4)],
    "noise": [Range(2e-3, 1e-12, 10, 1, 6), Range(2e-2, 1e-12, 10, 1, 6)],
    "scales": [Range(1, 1e-4, 1e2, 0.25, np.inf)],
    "label_decay": [Range(0.3, 1e-4, 10, 0.5, 2)],
    "label_variance": [Range(0.3, 1e-4, 1e5, 1, 3)],
    "label_slope_variance": [Range(0.3, 1e-5, 30, 1, 3)],
}
_EVENNESS = 5  # the Dirichlet prior's weight, for all axes together


def default_kernel() -> kernels.Kernel:
    return kernels.ExpSquared(0.9, Euclidean())


class Covariance(kernels.Kernel):
    """smooth(z, z') + a (1 + z·z')² + b (1 + z·z' + ‖z‖² ‖z'‖²) + c (1 + z·z' + D z²·z'²), and the labels' terms.

    The term in a spans all quadratics. That in b expects the one that the metric has learned, so that the data need
    only correct it, and that in c one without cross terms, which 2 D + 1 points settle.
    """

    smooth: kernels.Kernel
    weights: Weights
    dim: Any  # D, which leaves out axes that only pad the shapes
    reals: int = eqx.field(static=True)

    def evaluate(self, x: Array, y: Array) -> Array:
        z, w, (a, b, c) = x[: self.reals], y[: self.reals], self.weights.trend
        dot = z @ w
        trend = (1 + dot) * (a * (1 + dot) + b + c) + b * (z @ z) * (w @ w) + c * self.dim * (z**2 @ w**2)
        if len(x) == self.reals:
            return self.smooth.evaluate(z, w) + trend
        differing = differ(x[self.reals :], y[self.reals :])
        likeness = jnp.exp(-jnp.sum(self.weights.label_decay * differing))
        shared = jnp.sum(self.weights.label_variance * (1 - differing))
        return self.smooth.evaluate(z, w) * likeness + trend + shared * (1 + self.weights.label_slope_variance[0] * dot)

    def far_noise(self, features: Array) -> Array:
        """What a quadratic cannot follow grows with the cube of the distance, and counts as noise."""
        return self.weights.noise[0] * jnp.sum(features[..., : self.reals] ** 2, axis=-1) ** 3


class Prior:
    """The GPs among which a fit chooses. `terms` says which of the trend's three are on.

    `used` is how many of the real axes and of the choices are variables, if the rest only pad the shapes.
    """

    def __init__(
        self, kernel: kernels.Kernel, terms: tuple[bool, bool, bool], reals: int, choices: int, used: Any = None
    ) -> None:
        self.kernel, self.terms, self.reals = kernel, terms, reals
        sizes: Any = used or (reals, choices)
        self.dim, used_choices = sizes
        self._is_real, self._is_choice = np.arange(reals) < self.dim, np.arange(choices) < used_choices
        counts = len(first_theta(kernel)) - 1, 1, 1, reals, choices, choices, min(choices, 1)
        rows = [_RANGES[name] * count for name, count in zip(Weights._fields, counts, strict=True)]
        ends = np.cumsum([0, *map(len, rows)]).tolist()
        self._slices = Weights(*map(slice, ends[:-1], ends[1:]))  # type: ignore[arg-type]
        first, lowest, highest, pace, width = np.array([row for part in rows for row in part], jnp.result_type(float)).T
        self.ranges = Range(np.log(first), np.log(lowest), np.log(highest), pace, width)  # vectors beside θ

    def scales(self, theta: Theta) -> Array:
        """The logarithms of the stretches of the real axes."""
        return theta[self._slices.scales]

    def log_noise(self, theta: Theta) -> Array:
        """Of the even noise."""
        return theta[self._slices.noise][1]

    def marking(self, part: str) -> np.ndarray:
        """Which numbers of θ belong to this part."""
        marked = np.zeros(len(self.ranges.first), bool)
        marked[getattr(self._slices, part)] = True
        return marked

    def process(self, theta: Theta, features: Array, noise_scale: Array) -> Process:
        """`noise_scale` is a factor on each point's even noise."""
        numbers = jnp.exp(theta)
        weights = Weights(*(numbers[part] for part in self._slices))
        weights = weights._replace(
            trend=weights.trend * np.array(self.terms, numbers.dtype),
            label_variance=weights.label_variance * self._is_choice,
        )
        kernel = Covariance(
            scaled(self.kernel, theta[self._slices.kernel]), weights, jnp.asarray(self.dim, float), self.reals
        )
        far_noise = jax.tree_util.Partial(Covariance.far_noise, kernel)
        return Process(kernel, weights.noise[1] * noise_scale + far_noise(features), far_noise=far_noise)

    def confined(self, theta: Theta) -> Theta:
        """Within its ranges, and with scales of mean square 1, so that a radius is about a length in the cube."""
        excess = jnp.log(jnp.exp(2 * self.scales(theta)).sum(where=self._is_real) / jnp.maximum(self.dim, 1)) / 2
        theta = theta.at[self._slices.scales].set(jnp.where(self._is_real, self.scales(theta) - excess, 0))
        return jnp.clip(theta, self.ranges.lowest, self.ranges.highest)

    def log_prior(self, theta: Theta) -> Array:
        """Each number is lognormal. The axes' shares of the squared scales are Dirichlet's, so many may be nearly 0."""
        logs, evenness = 2 * self.scales(theta), _EVENNESS / jnp.maximum(self.dim, _EVENNESS)
        total = jnp.exp(logs).sum(where=self._is_real)
        log_shares = logs.sum(where=self._is_real) - self.dim * jnp.log(total) if self.reals else 0
        return evenness * log_shares - jnp.sum(((theta - self.ranges.first) / self.ranges.width) ** 2) / 2
