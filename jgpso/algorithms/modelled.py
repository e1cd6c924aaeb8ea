"""The settings and the running fit of every algorithm that has a GP."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.algorithms import settings
from jgpso.algorithms.base import Algorithm
from jgpso.gp.fit import OPTIMISERS, fit, zero_mean
from jgpso.gp.kernel import Theta, first_theta, hyperparameters, paper_kernel
from jgpso.gp.padding import Data
from jgpso.gp.posterior import Posterior, condition

_COLD_STEPS = 20


class Model(NamedTuple):
    """What one fit hands to the next, and how the fits went."""

    theta: Theta  # the logarithms of the factors on the kernel's numbers, then of the noise
    amplitude: Array
    fits: Array
    failed_fits: Array  # those in which no factorisation succeeded


class Modelled(Algorithm):
    """Each fit starts from the last one and takes at most `fit_steps`. A start from nowhere may take 20."""

    kernel: kernels.Kernel = settings.kernel(paper_kernel())
    fit: Any = settings.optimiser("lbfgs", OPTIMISERS)
    fit_steps: int = settings.size(3, high=1000)
    restarts: int = settings.size(0, 0, 100)

    def first_model(self) -> Model:
        none = jnp.zeros((), jnp.int32)
        return Model(first_theta(self.kernel), jnp.ones(()), none, none)

    def refit(self, model: Model, data: Data, key: PRNGKeyArray) -> tuple[Model, Posterior]:
        cold = (model.fits == 0) | (self.restarts > 0)
        steps = jnp.where(cold, max(_COLD_STEPS, self.fit_steps), self.fit_steps)
        found = fit(zero_mean(self.kernel), data, model.theta, self.fit, steps, self.restarts, key)
        model = Model(found.theta, found.evidence.amplitude, model.fits + 1, model.failed_fits + found.failed)
        return model, condition(hyperparameters(self.kernel, found.theta), data, found.evidence)
