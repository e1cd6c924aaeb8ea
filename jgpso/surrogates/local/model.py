"""A model in two views of the data: a wide one, and a near one that may learn a metric."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.gp.padding import Data
from jgpso.problems.kind import Kind
from jgpso.support import fields
from jgpso.support.trees import select
from jgpso.surrogates.local import axes, metric
from jgpso.surrogates.local.metric import Metric
from jgpso.surrogates.local.neighbourhood import Neighbourhood, around
from jgpso.surrogates.local.noise import Exact, StudentT
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.particles import Point

FEW, _NEAR = 9, 5.5  # points for each variable, and for one more: until they are many, and in the near view till then


class View(NamedTuple):
    """Which of the data a fit sees."""

    centre: Point
    few: Array  # whether points are few
    wide: Array
    news: int = 0  # how many points have arrived since the last fit
    whole: bool = False  # whether a near view of few points takes them all


class ModelState(NamedTuple):
    """What one step's fit hands to the next."""

    near: Any  # each view has its own fit
    wide: Any
    metric: Metric  # of the near view
    error: Array  # of the near view's leave-one-out predictions, in standard deviations of the targets


def _internal(**options: Any) -> Any:
    """A field that an algorithm fills in. It is no setting of the user's."""
    return eqx.field(metadata={"internal": True}, kw_only=True, repr=False, **options)


class LocalModel(fields.Configurable):
    """A model of the `memory` points nearest to a centre. A subclass says how it is fitted to them.

    While points are few, the share `wide` of the steps takes the wide view. Some problems need that to the end.
    """

    memory: int = fields.size(None, 2)
    kind: Kind = _internal(default_factory=Kind)
    wide: float = _internal(default=0.5)
    stays_wide: bool = _internal(default=False, static=True)
    stays_few: bool = _internal(default=False, static=True)  # it then learns no metric

    @property
    def differentiable(self) -> bool:
        return True

    @property
    def noise_model(self) -> Exact:
        return StudentT(self.kind.noise, self.kind.objectives) if self.kind.noisy else Exact()

    @abc.abstractmethod
    def first_fit(self, key: PRNGKeyArray, dim: int) -> Any:
        """What a view's first fit starts from."""

    @abc.abstractmethod
    def refit(self, last: Any, key: PRNGKeyArray, near: Neighbourhood, view: View) -> tuple[Any, LocalPosterior]:
        """What to hand to this view's next fit, and the posterior."""

    def scaled(self, shape: Metric, last: Any, dim: int) -> Metric:
        """A view's metric, with what its last fit has added."""
        return shape

    def learned(self, state: ModelState, posterior: LocalPosterior, view: View) -> ModelState:
        """The state after whatever a fit teaches about the metric."""
        return state

    def first_state(self, key: PRNGKeyArray, dim: int) -> ModelState:
        first = self.first_fit(key, dim)
        return ModelState(first, first, metric.plain(dim - axes.count_labels(self.kind)), jnp.ones(()))

    def view(self, archive: Data, centre: Point, number: Array, news: int) -> View:
        """That of the step with this number. Among a few near points, noise would hide the signal."""
        few = (archive.count < FEW * (len(centre) + 1)) | self.stays_few
        wide_is_due = jnp.floor((number + 1) * self.wide) > jnp.floor(number * self.wide)
        return View(centre, few, wide_is_due & (few | self.stays_wide), news, whole=self.kind.noisy)

    def update(
        self, state: ModelState, key: PRNGKeyArray, archive: Data, view: View
    ) -> tuple[ModelState, LocalPosterior]:
        """Take the view's neighbourhood, and go on with its fit. The data change by a few points a step."""
        (self, state, archive, view), dim = fields.without_gradients((self, state, archive, view)), len(view.centre)
        last = select(view.wide, state.wide, state.near)
        shape = self.scaled(select(view.wide, metric.plain(len(state.metric.into)), state.metric), last, dim)
        size = jnp.where(view.few & ~view.wide & (not view.whole), _NEAR * (dim + 1), self.memory)
        fit, posterior = self.refit(
            last, key, around(self.kind, view.centre, shape, archive, self.memory, size, view.wide), view
        )
        near, wide, error = select(view.wide, (state.near, fit, state.error), (fit, state.wide, posterior.error()))
        state = ModelState(near, wide, state.metric, error)
        return state if self.stays_few else self.learned(state, posterior, view), posterior
