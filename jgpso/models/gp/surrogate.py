"""The GP as a surrogate of the whole cube, with any tinygp kernel. Its defaults are the paper's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels, transforms

from jgpso.models.base import Surrogate
from jgpso.models.gp.exact import ExactGP, with_evidence
from jgpso.models.gp.fit import OPTIMISERS, Family, fit
from jgpso.models.gp.kernel import Euclidean, Theta, first_theta, paper_kernel, scaled, theta_limits
from jgpso.models.gp.likelihood import CONSTANT, Process, no_evidence
from jgpso.models.targets import marked, training_data, unscaled
from jgpso.problems.archive import empty
from jgpso.support import fields
from jgpso.support.padding import Data
from jgpso.support.precision import precise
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
    amplitude: Array  # a number; or one for each output, where a local GP has fitted several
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
        mean: "zero", which is the mean of the values; or "constant", which is fitted.
        amplitude: the factor on the kernel and the noise, in variances of the values. By default it is fitted.
        log_prior: a function of the tinygp kernel that is being fitted. The fit adds it to the log likelihood.
        log_noise_prior: likewise, of the noise's variance over the amplitude.
    """

    kernel: kernels.Kernel = fields.kernel(None)
    optimiser: Any = fields.optimiser(None, OPTIMISERS)
    fit_steps: int = fields.size(None, high=1000)
    restarts: int = fields.size(None, 0, 100)
    fit_every: int = fields.size(None, high=1000)
    mean: str = fields.choice("zero", "constant")
    amplitude: float = fields.number(None, 1e-12)
    log_prior: Any = fields.function(None)
    log_noise_prior: Any = fields.function(None)
    is_local: bool = fields.internal(default=False, static=True)  # whether its first row is the centre of its draws
    labels: int = fields.internal(default=0, static=True)  # how many of the last features are labels

    @property
    def differentiable(self) -> bool:
        return True

    def check(self, dim: int) -> None:
        kernel, expected = self.with_defaults(**DEFAULTS).kernel, "a JAX function of {} that returns one number"
        if self.log_prior is not None:
            fields.check_function(
                "log_prior", self.log_prior, expected.format("the kernel"), jnp.floating, lambda: (kernel,)
            )
        if (given := self.log_noise_prior) is not None:
            fields.check_function("log_noise_prior", given, expected.format("the noise"), jnp.floating, lambda: (0.1,))

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        gp, none = self.with_defaults(**DEFAULTS), jnp.zeros((), jnp.int32)
        theta = first_theta(gp.kernel)
        nothing = empty(capacity, dim, 1), no_evidence(capacity, 1), jnp.zeros((capacity, capacity))
        return Model(theta, jnp.ones(()), none, none, ExactGP(gp._process(theta), *nothing), unscaled(), theta)

    @precise
    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        gp, (data, scale) = self.with_defaults(**DEFAULTS), training_data(points, values)
        data, cold = data._replace(values=data.values[:, None]), (model.fits == 0) | (gp.restarts > 0)
        start, cold_steps = (model.onward, _COLD_STEPS // 2) if gp.fit_every > 1 else (model.theta, _COLD_STEPS)
        steps, resting = jnp.where(cold, max(cold_steps, gp.fit_steps), gp.fit_steps), model.fits % gp.fit_every > 0
        found = fit(gp.family(), data, start, gp.optimiser, steps, gp.restarts, key, resting)
        posterior = with_evidence(gp._process(found.theta), data, found.evidence)
        counts = model.fits + 1, model.failed_fits + jnp.isinf(found.loss)
        return Model(found.theta, found.evidence.amplitude[0], *counts, posterior, scale, found.onward)

    @precise
    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        found = model.posterior.predict(jnp.asarray(point, float))
        return model.scale.prediction(*(each.reshape(model.amplitude.shape) for each in found))

    def noise(self, model: Model) -> Array:
        return model.scale.spread * jnp.sqrt(model.amplitude * model.posterior.process.noise.min())

    def residuals(self, model: Model, points: Points, values: Values) -> tuple[Values, Values]:
        return model.scale.by_given_row(values, *model.posterior.residuals())

    def loo_residuals(self, model: Model, points: Points, values: Values) -> Values:
        return model.scale.by_given_row(values, model.posterior.loo_residuals())[0]

    @precise
    def condition_on_pending(self, model: Model, points: Points, count: Array) -> Model:
        return model._replace(posterior=model.posterior.condition_on_pending(points, count))

    def sampler(self, model: Model, key: PRNGKeyArray) -> Callable[[Point], Array]:
        centre = 0 if self.is_local else jnp.argmin(marked(model.posterior.data)[:, 0])
        sample = precise(model.posterior.sampler)(key, centre, self.labels)
        return precise(
            lambda point: model.scale.value(sample(jnp.asarray(point, float)).reshape(model.amplitude.shape))
        )

    def fitted_kernel(self, model: Model) -> kernels.Kernel:
        """The kernel with the numbers of the last fit, such as its length scales."""
        return scaled(self.with_defaults(**DEFAULTS).kernel, model.theta[:-1])

    def carried(self, model: Model) -> Model:
        return model._replace(posterior=None, scale=None)

    def family(self) -> Family:
        """The kernel at any multiple of its numbers, with any noise."""
        # Far below the given numbers, or above the first noise, the likelihood is flat.
        (lowest, highest), first = theta_limits(self.kernel), first_theta(self.kernel)
        initial_bounds = (first - 1).at[-1].set(lowest[-1]), highest.at[-1].set(first[-1])

        def process(theta: Theta, data: Data) -> tuple[Process, Data]:
            return self._process(theta), data

        return Family(process, (lowest, highest), first_theta(self.kernel, noise=1.0), initial_bounds, self._log_prior)

    def _process(self, theta: Theta) -> Process:
        mean = CONSTANT if self.mean == "constant" else None
        amplitude = None if self.amplitude is None else jnp.asarray(self.amplitude, float)
        return Process(scaled(self.kernel, theta[:-1]), jnp.exp(theta[-1]), mean, amplitude)

    def _log_prior(self, theta: Theta) -> Array | float:
        priors = zip((self.log_prior, self.log_noise_prior), self._process(theta), strict=False)
        return sum(log_prior(part) for log_prior, part in priors if log_prior is not None)


def matern(dim: int) -> GP:
    """The `GP` that most Bayesian optimisers use: Matérn 5/2, with a length scale for each of `dim` axes."""
    kernel = kernels.Matern52(0.5 * max(dim / 10, 1) ** 0.5, Euclidean())
    return GP(transforms.Linear(jnp.ones(dim), kernel), fit_steps=5)
