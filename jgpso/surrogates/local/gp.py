"""The local GP. Every output has its own warp and amplitude, and all share one kernel and one factorisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.gp.descent import Descent, descend
from jgpso.gp.kernel import Hyperparameters, Theta
from jgpso.gp.likelihood import Evidence, transposed, whiten
from jgpso.gp.padding import Data
from jgpso.gp.posterior import Posterior
from jgpso.support import fields
from jgpso.surrogates.local import axes, warps
from jgpso.surrogates.local.alone import LocalSurrogate
from jgpso.surrogates.local.likelihood import LocalLikelihood
from jgpso.surrogates.local.metric import Metric
from jgpso.surrogates.local.model import ModelState, View
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior, Targets
from jgpso.surrogates.local.prior import Covariance, Prior, default_kernel

OPTIMISERS = {
    "adam": optax.adam(1.0, b1=0.5, b2=0.8),  # it must forget fast, because its target moves
    "lbfgs": optax.lbfgs(memory_size=3, linesearch=optax.scale_by_backtracking_linesearch(4)),
}
DEFAULTS: dict[str, Any] = {
    "kernel": default_kernel(),
    "optimiser": "adam",
    "fit_steps": 4,
    "quadratic": True,
    "separable": True,
    "warp": True,
    "relevance": 1,
    "metric_rate": 2.3,
}
_POINTS_PER_ENTRY = 5  # of the metric, before it is learned
_FASTEST_TURNOVER = 0.15  # the share of the memory that counts as new


class Tracker(NamedTuple):
    """What one fit hands to the next."""

    theta: Theta
    optimiser_state: optax.OptState
    failed_fits: Array


class LocalGP(LocalSurrogate):
    """A GP of the points nearest to the best, with quadratic terms, a warp of the values and a learned metric.

    It is the model of `adaptive`, and a `Surrogate` like any other: `jgpso.algorithm("B", surrogate="local")`.
    A setting that is left at None is that of `adaptive`, or else the default.

    Args:
        memory: how many points it is fitted on; by default 8 D + 40.
        kernel: any tinygp kernel, in coordinates in which a typical distance is 1.
        optimiser, fit_steps: "adam", "lbfgs" or any of optax, and its steps in a fit while points are few.
        quadratic, separable: whether the kernel has its quadratic terms, and among them the one without cross terms.
        warp: whether the likelihood chooses among powers and logarithms of the values.
        relevance, metric_rate: how fast it learns a scale for each axis, and a full metric. 0 turns either off.
    """

    kernel: kernels.Kernel = fields.kernel(None)
    optimiser: Any = fields.optimiser(None, OPTIMISERS)
    fit_steps: float = fields.number(None, 0, 1000)
    quadratic: bool = fields.switch(None)
    separable: bool = fields.switch(None)
    warp: bool = fields.switch(None)
    relevance: float = fields.number(None, 0, 100)
    metric_rate: float = fields.number(None, 0, 100)

    def completed(self, dim: int) -> "LocalGP":
        return super().completed(dim).with_defaults(**DEFAULTS)

    def first_fit(self, key: PRNGKeyArray, dim: int) -> Tracker:
        theta = jnp.asarray(self._prior(dim).ranges.first)
        # optax starts some counters as weak types, which would make the second step compile again.
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), self._optimiser().init(theta))
        return Tracker(theta, state, jnp.zeros((), jnp.int32))

    def scaled(self, shape: Metric, last: Tracker, dim: int) -> Metric:
        return shape.scaled(self._prior(dim).scales(last.theta))

    def refit(
        self, last: Tracker, key: PRNGKeyArray, near: Neighbourhood, view: View
    ) -> tuple[Tracker, LocalPosterior]:
        """While points are few, and in the wide view, the fit is thorough. Later one step keeps up with the data."""
        prior, noise, thorough = self._prior(len(near.centre)), self.noise_model, view.few | view.wide
        candidates = warps.candidates(near.data, self.kind, warps.WARPS if self.warp else warps.IDENTITY, noise.anchor)
        likelihood = LocalLikelihood(prior, noise, near, prior.scales(last.theta), candidates, thorough, self.relevance)
        steps = jnp.where(thorough | (not noise.settles), jnp.maximum(jnp.ceil(self.fit_steps), 1), 1)
        first = Descent(likelihood.unfitted(last.theta), last.theta, last.optimiser_state, jnp.array(0))
        (theta, loss, _, found), onward, optimiser_state, _ = descend(likelihood, self._optimiser(), first, steps)

        near, targets = near._replace(metric=found.near[0], radius=found.near[1]), candidates.targets_of(found.warps).T
        gp = GPRegression(
            prior.at(theta, found.features, found.doubts),
            Data(found.features, targets, near.data.count),
            found.evidence,
            found.whitener,
            found.by_features,
        )
        tracker = Tracker(onward, optimiser_state, last.failed_fits + jnp.isinf(loss))
        return tracker, LocalPosterior(near, gp, candidates.warp_of(found.warps), targets)

    def learned(self, state: ModelState, posterior: LocalPosterior, view: View) -> ModelState:
        """One step of the near view's metric, once there are points enough. Later it takes over the scales.

        The rate counts per turnover of the memory. A GP that predicts badly has learned noise, so that fades.
        """
        prior, turnover = self._prior(len(view.centre)), min(view.news / self.memory, _FASTEST_TURNOVER)
        reals, gp = prior.reals, posterior.regression
        if reals < 2 or not state.metric.is_full:
            return state
        assert isinstance(gp, GPRegression)

        def stepped() -> tuple[Metric, Theta]:
            gradient = gp.data.points[:, :reals].T @ gp.by_features[:, :reals]
            shape = state.metric.scaled(prior.scales(state.near.theta) * ~view.few)
            shape = shape.descended(gradient, turnover * self.metric_rate, turnover * state.error)
            return shape, jnp.where(prior.marking("scales") & ~view.few, 0, state.near.theta)

        can_learn = ~view.few | (posterior.near.archive.count > _POINTS_PER_ENTRY * reals * (reals + 1) / 2)
        shape, theta = jax.lax.cond(can_learn & ~view.wide, stepped, lambda: (state.metric, state.near.theta))
        return state._replace(near=state.near._replace(theta=theta), metric=shape)

    def _prior(self, dim: int) -> Prior:
        choices, terms = (
            axes.count_labels(self.kind),
            (self.quadratic, self.quadratic, self.quadratic and self.separable),
        )
        return Prior(self.kernel, terms, dim - choices, choices)

    def _optimiser(self) -> optax.GradientTransformation:
        return OPTIMISERS[self.optimiser] if isinstance(self.optimiser, str) else self.optimiser


class GPRegression(NamedTuple):
    """A `Regression`."""

    prior: Hyperparameters
    data: Data
    evidence: Evidence
    whitener: Array
    by_features: Array  # the gradient of the negative log likelihood

    def predict(self, features: Array) -> tuple[Targets, Targets]:
        covariances, least = self._posterior().covariances(features), jnp.finfo(features.dtype).eps ** 2
        whitened = covariances @ transposed(self.whitener)
        variance = jnp.maximum(self.prior.kernel.evaluate_diag(features) - whitened @ whitened, least)
        return covariances @ self.evidence.weights, jnp.sqrt(self.evidence.amplitude * variance + least)

    def revisions(self, others: Array) -> Callable[[Array], Array]:
        """For the features of one more measurement: how far it would move the first mean at the others, and there.

        These are the factors on one standard normal draw.
        """
        kernel = self.prior.kernel
        assert isinstance(kernel, Covariance)

        def whitened(features: Array) -> Array:
            return self._posterior().covariances(features) @ transposed(self.whitener)

        def at(features: Array) -> Array:
            own = whitened(features)
            shared = jax.vmap(kernel.evaluate, (0, None))(others, features) - theirs @ own
            variance = jnp.maximum(kernel.evaluate_diag(features) - own @ own, 0)
            noise = self.prior.noise.min() + kernel.far_noise(features[None])[0]
            return jnp.append(shared, variance) * jnp.sqrt(self.evidence.amplitude[0] / (variance + noise))

        theirs = jax.vmap(whitened)(others)
        return at

    def noise(self) -> Targets:
        return self.evidence.amplitude * self.prior.noise.min()

    def smoothed(self) -> Array:
        return self.data.values - self.prior.nugget(self.data.points)[:, None] * self.evidence.weights

    def misses(self) -> Array:
        precisions = self.evidence.precisions
        return self.evidence.weights[: len(precisions), 0] / precisions

    def awaiting(self, features: Array, count: Array) -> "GPRegression":
        order = jnp.argsort(~jnp.append(self.data.mask, jnp.arange(len(features)) < count))

        def joined(old: Array, new: Any) -> Array:
            return jnp.concatenate([old, jnp.broadcast_to(new, (len(features), *old.shape[1:]))])[order]

        data = Data(joined(self.data.points, features), joined(self.data.values, 0.0), self.data.count + count)
        prior = self.prior._replace(noise=joined(self.prior.noise, self.prior.noise.min()))
        evidence = self.evidence._replace(weights=joined(self.evidence.weights, 0.0))
        return GPRegression(prior, data, evidence, jnp.nan_to_num(whiten(prior.gram(data))), self.by_features)

    def sampler(self, key: PRNGKeyArray, centre: Array) -> Callable[[Array], Array]:
        first = self.evidence._replace(amplitude=self.evidence.amplitude[0], weights=self.evidence.weights[:, 0])
        assert isinstance(self.prior.kernel, Covariance)
        real = jnp.arange(len(centre)) < self.prior.kernel.reals
        return self._posterior()._replace(evidence=first).sampler(key, centre, 1.0, real)

    def _posterior(self) -> Posterior:
        return Posterior(*self[:4])
