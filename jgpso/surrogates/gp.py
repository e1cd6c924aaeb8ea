"""The paper's surrogate: a Gaussian process with any tinygp kernel, fitted by maximum likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.gp.fit import OPTIMISERS, fit, zero_mean
from jgpso.gp.kernel import Theta, first_theta, hyperparameters, paper_kernel
from jgpso.gp.likelihood import Evidence
from jgpso.gp.memory import empty
from jgpso.gp.posterior import Posterior, condition
from jgpso.support import fields
from jgpso.support.precision import precise
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.training import by_given_row, prediction, training_data, unscaled
from jgpso.swarm.particles import Point, Points, Values

DEFAULTS: dict[str, Any] = {
    "kernel": paper_kernel(),
    "optimiser": "lbfgs",
    "fit_steps": 3,
    "restarts": 0,
    "fit_every": 1,
}
_COLD_STEPS = 20


class Model(NamedTuple):
    theta: Theta  # the logarithms of the factors on the kernel's numbers, then of the noise
    amplitude: Array
    fits: Array
    failed_fits: Array  # those in which no factorisation succeeded
    posterior: Any  # this and the scale are None in a search's state
    scale: Any
    onward: Theta  # where the last fit would have gone next


class GP(Surrogate):
    """A Gaussian process, fitted by maximum likelihood. Each fit starts from the last one.

    A setting that is left at None is that of the algorithm, or else the default.

    Args:
        kernel: any tinygp kernel on the unit cube; by default the paper's.
        optimiser: "lbfgs" (the default), "adam" or any of optax.
        fit_steps: the most steps of a fit; 3 by default. A start from nowhere may take 20.
        restarts: how many random starts each fit adds.
        fit_every: above 1, the fits in between take one factorisation each. So that they still make progress, every
            fit starts where the last would have gone next, and the first takes only 10 steps.
    """

    kernel: kernels.Kernel = fields.kernel(None)
    optimiser: Any = fields.optimiser(None, OPTIMISERS)
    fit_steps: int = fields.size(None, high=1000)
    restarts: int = fields.size(None, 0, 100)
    fit_every: int = fields.size(None, high=1000)

    @property
    def differentiable(self) -> bool:
        return True

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        kernel, none, zeros = self.with_defaults(**DEFAULTS).kernel, jnp.zeros((), jnp.int32), jnp.zeros(capacity)
        theta, no_evidence = first_theta(kernel), Evidence(jnp.zeros(()), jnp.ones(()), zeros, zeros)
        prior = Posterior(hyperparameters(kernel, theta), empty(capacity, dim), no_evidence, jnp.diag(zeros))
        return Model(theta, jnp.ones(()), none, none, prior, unscaled(), theta)

    @precise
    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        gp, (data, scale) = self.with_defaults(**DEFAULTS), training_data(points, values)
        cold = (model.fits == 0) | (gp.restarts > 0)
        start, cold_steps = (model.onward, _COLD_STEPS // 2) if gp.fit_every > 1 else (model.theta, _COLD_STEPS)
        steps, resting = jnp.where(cold, max(cold_steps, gp.fit_steps), gp.fit_steps), model.fits % gp.fit_every > 0
        found = fit(zero_mean(gp.kernel), data, start, gp.optimiser, steps, gp.restarts, key, resting)
        posterior = condition(hyperparameters(gp.kernel, found.theta), data, found.evidence)
        counts = model.fits + 1, model.failed_fits + found.failed
        return Model(found.theta, found.evidence.amplitude, *counts, posterior, scale, found.onward)

    @precise
    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        gp: Posterior = model.posterior
        x = jnp.asarray(point, float)
        return prediction(model.scale, gp.mean(x), gp.deviation(x))

    def noise(self, model: Model) -> Array:
        return model.scale.spread * jnp.sqrt(model.amplitude * model.posterior.prior.noise)

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        return by_given_row(model.scale, values, *model.posterior.residuals())

    def sampler(self, model: Model, key: PRNGKeyArray) -> Callable[[Point], Array]:
        gp: Posterior = model.posterior
        best = gp.data.points[jnp.argmin(jnp.where(gp.data.mask, gp.data.values, jnp.inf))]
        reach = jnp.mean(jnp.linalg.norm(gp.data.points - best[None], axis=1), where=gp.data.mask)
        sample = precise(gp.sampler)(key, best, jnp.where(reach > 0, reach, 1))
        return precise(lambda point: model.scale.offset + model.scale.spread * sample(jnp.asarray(point, float)))

    def fitted_kernel(self, model: Model) -> kernels.Kernel:
        """The kernel with the numbers of the last fit, such as its length scales."""
        return hyperparameters(self.with_defaults(**DEFAULTS).kernel, model.theta).kernel

    def carried(self, model: Model) -> Model:
        return model._replace(posterior=None, scale=None)
