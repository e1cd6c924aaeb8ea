"""Ordinary Kriging: the GP with a constant mean and the correlation exp(-Σ θₖ (xₖ - yₖ)²), on standardised inputs."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.models.gp.exact import ExactGP, condition
from jgpso.models.gp.fit import Family, fit
from jgpso.models.gp.kernel import Euclidean, Theta
from jgpso.models.gp.likelihood import CONSTANT, Process
from jgpso.models.gp.surrogate import GP, Model
from jgpso.models.targets import training_data
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values

_NUGGET, _THETA_LIMITS, _STEPS = 1e-10, (1e-4, 10), 10


class _Correlation(kernels.Kernel):
    centre: Point
    scales: Point

    def evaluate(self, x: Point, y: Point) -> Array:
        return jnp.exp(-Euclidean().squared_distance((x - self.centre) * self.scales, (y - self.centre) * self.scales))


class UntunedKriging(GP):
    """θₖ = n^(-1/D) for n points."""

    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        (data, scale), dim = training_data(points, values), points.shape[1]
        gp = kriging(data, jnp.full(dim, -jnp.log(data.count.astype(float)) / dim))
        return model._replace(amplitude=gp.evidence.amplitude[0], posterior=gp, scale=scale)


def kriging(data: Data, log_theta: Theta) -> ExactGP:
    """If the factorisation fails, the mean is 0 everywhere."""
    return jax.tree.map(jnp.nan_to_num, condition(*_process(log_theta, _in_a_column(data))))


def first_theta(dim: int) -> Theta:
    return jnp.full(dim, -math.log(dim), float)


def tuned_theta(data: Data, start: Theta) -> Theta:
    """A few L-BFGS steps toward the θ that minimises n ln σ² + ln det R."""
    lowest, highest, flat = (jnp.full_like(start, math.log(theta)) for theta in (*_THETA_LIMITS, 2 / len(start)))
    family = Family(_process, (lowest, highest), highest, (flat - 4, flat))
    return fit(family, _in_a_column(data), start, "lbfgs", _STEPS).theta


def _process(log_theta: Theta, data: Data) -> tuple[Process, Data]:
    real = data.mask[:, None]
    centre = jnp.mean(data.points, axis=0, where=real)
    spread = jnp.sqrt(jnp.sum((data.points - centre[None]) ** 2, axis=0, where=real) / jnp.maximum(data.count - 1, 1))
    scales = jnp.exp(log_theta / 2) / jnp.where(spread > jnp.finfo(spread.dtype).eps, spread, 1)
    return Process(_Correlation(centre, scales), jnp.array(_NUGGET, float), CONSTANT), data


def _in_a_column(data: Data) -> Data:
    return Data(data.points, jnp.where(data.mask, data.values, 0)[:, None], data.count)
