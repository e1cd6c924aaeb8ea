"""The local view of the GP, whose likelihood also tunes the frame and the warps.

Every output has its own warp and amplitude, and all share one kernel and one factorisation.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.models import warps
from jgpso.models.gp import surrogate
from jgpso.models.gp.descent import Descent, descend
from jgpso.models.gp.exact import ExactGP
from jgpso.models.gp.kernel import Theta
from jgpso.models.local.kernel import Prior, default_kernel
from jgpso.models.local.likelihood import Factorised, LocalLikelihood
from jgpso.models.local.metric import Metric
from jgpso.models.local.model import LocalModel, ModelState, View, own_fit, with_fit
from jgpso.models.local.neighbourhood import Neighbourhood
from jgpso.models.local.noise import Exact, StudentT
from jgpso.models.posterior import Posterior
from jgpso.models.targets import unscaled
from jgpso.support import fields
from jgpso.support.padding import Data
from jgpso.support.trees import strongly_typed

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


class LocalGP(LocalModel):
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

    has_covariances: ClassVar[bool] = True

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
        return Tracker(theta, strongly_typed(self._optimiser().init(theta)), jnp.zeros((), jnp.int32))

    def frame(self, state: ModelState, view: View) -> Metric:
        return super().frame(state, view).scaled(self._prior(len(view.centre)).scales(own_fit(state, view).theta))

    def refit(
        self, state: ModelState, key: PRNGKeyArray, near: Neighbourhood, view: View
    ) -> tuple[ModelState, Neighbourhood, Posterior]:
        """While points are few, and in the wide view, the fit is thorough. Later one step keeps up with the data."""
        kind = self.kind
        last = own_fit(state, view)
        prior = self._prior(len(view.centre))
        thorough = view.few | view.wide
        noise = StudentT(kind.noise, kind.objectives) if kind.noisy else Exact()
        candidates = warps.candidates(near.data, kind, warps.WARPS if self.warp else warps.IDENTITY, noise.anchor)
        scales = prior.scales(last.theta)
        likelihood = LocalLikelihood(kind, prior, noise, near, scales, candidates, thorough, self.relevance)
        steps = jnp.where(thorough | (not noise.settles), jnp.maximum(jnp.ceil(self.fit_steps), 1), 1)
        first = Descent(likelihood.unfitted(last.theta), last.theta, last.optimiser_state, jnp.array(0))
        (theta, loss, _, found), onward, optimiser_state, _ = descend(likelihood, self._optimiser(), first, steps)

        region = near.region._replace(metric=found.metric, radius=found.radius)
        data = near.data._replace(values=candidates.targets_of(found.warps))
        process = prior.process(theta, found.features, found.noise_scale)
        gp = ExactGP(process, Data(found.features, *data[1:]), found.evidence, found.whitener)
        model = surrogate.Model(theta, found.evidence.amplitude, None, None, gp, unscaled(), None)  # type: ignore[arg-type]
        the_gp, warp = surrogate.GP(is_local=True, labels=kind.domain.choices), candidates.warp_of(found.warps)
        posterior = Posterior(the_gp, model, data, key, kind, warp, region)
        state = with_fit(state, view, Tracker(onward, optimiser_state, last.failed_fits + jnp.isinf(loss)))
        state = self._learned(state, found, posterior.loo_error(), near.evaluations, view)
        return state, near._replace(region=region), posterior

    def _learned(
        self, state: ModelState, found: Factorised, error: Array, evaluations: Array, view: View
    ) -> ModelState:
        """One step of the near view's metric, once there are points enough. Later it takes over the scales.

        The rate counts per turnover of the memory. A GP that predicts badly has learned noise, so that fades.
        """
        prior, turnover = self._prior(len(view.centre)), jnp.minimum(view.news / self.rows, _FASTEST_TURNOVER)
        if (reals := prior.reals) < 2 or not state.metric.is_full or self.stays_few:
            return state

        def stepped() -> tuple[Metric, Theta]:
            gradient = found.features[:, :reals].T @ found.by_features[:, :reals]  # type: ignore[index]
            shape = state.metric.scaled(prior.scales(state.near.theta) * ~view.few)
            shape = shape.descended(gradient, turnover * self.metric_rate, turnover * error, prior.dim)
            return shape, jnp.where(prior.marking("scales") & ~view.few, 0, state.near.theta)

        can_learn = (~view.few | (evaluations > _POINTS_PER_ENTRY * prior.dim * (prior.dim + 1) / 2)) & (prior.dim > 1)
        shape, theta = jax.lax.cond(can_learn & ~view.wide, stepped, lambda: (state.metric, state.near.theta))
        return state._replace(near=state.near._replace(theta=theta), metric=shape)

    def _prior(self, dim: int) -> Prior:
        terms, choices = (self.quadratic, self.quadratic, self.quadratic and self.separable), self.kind.domain.choices
        return Prior(self.kernel, terms, dim - choices, choices, self.kind.domain.sizes(dim))

    def _optimiser(self) -> optax.GradientTransformation:
        return OPTIMISERS[self.optimiser] if isinstance(self.optimiser, str) else self.optimiser
