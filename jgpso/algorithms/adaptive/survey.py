"""Two views of the data: a wide one with a scale for each axis, and a near one that also learns a metric."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.algorithms.adaptive.model import LocalModel, Tracker
from jgpso.algorithms.adaptive.neighbourhood import around
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.gp.padding import Data
from jgpso.problems.kind import Kind
from jgpso.support.trees import select
from jgpso.swarm import metric
from jgpso.swarm.metric import Metric

_NEAR = 5.5  # points for each variable, and for one more
_CLEAR, _DROWNED = 0.2, 0.5  # leave-one-out errors between which noise comes to hide the signal
_POINTS_PER_ENTRY = 5  # of the metric, before it is learned
_FASTEST_TURNOVER = 0.15


class Survey(NamedTuple):
    """What the GPs have learned."""

    near: Tracker
    wide: Tracker
    metric: Metric  # of the near view, after its scales
    error: Array  # of the near view's leave-one-out predictions, in standard deviations of the targets


class Surveyor(NamedTuple):
    kind: Kind
    model: LocalModel
    memory: int
    relevance: float

    def first_survey(self) -> Survey:
        tracker = self.model.first_tracker()
        return Survey(tracker, tracker, metric.plain(self.model.prior.reals), jnp.ones(()))

    def consult(
        self, survey: Survey, archive: Data, centre: Array, steps: float, few: Array, wide: Array
    ) -> tuple[Survey, Outlook]:
        """Fit a view. While points are `few`, and in the wide view, the fit is thorough and scales each axis."""
        tracker, thorough = select(wide, survey.wide, survey.near), few | wide
        shape = select(wide, metric.plain(self.model.prior.reals), survey.metric)
        shape = shape.scaled(self.model.prior.parts(tracker.theta).scales)
        size = jnp.where(few & ~wide, self._near_size(survey, len(centre)), self.memory)
        near = around(self.kind, centre, shape, archive, self.memory, size, wide)
        count = jnp.where(thorough | self.kind.noisy, jnp.maximum(jnp.ceil(steps), 1), 1).astype(jnp.int32)
        tracker, outlook = self.model.refit(tracker, near, count, thorough, self.relevance)
        after_near = survey._replace(near=tracker, error=outlook.error())
        return select(wide, survey._replace(wide=tracker), after_near), outlook

    def reshaped(
        self, survey: Survey, outlook: Outlook, points: Array, few: Array, wide: Array, rate: float, news: int
    ) -> Survey:
        """One step of the near view's metric, once there are the `points` for it. Later it takes over the scales.

        `rate` counts per turnover of the memory. A GP that predicts badly has learned noise, so that fades.
        """
        reals, turnover = self.model.prior.reals, min(news / self.memory, _FASTEST_TURNOVER)

        def stepped() -> Survey:
            theta = self.model.prior.parts(survey.near.theta)
            shape = survey.metric.scaled(theta.scales * ~few)
            shape = shape.stretched(turnover * rate * metric.descent(outlook.stretch_gradient), turnover * survey.error)
            near = survey.near._replace(theta=jnp.concatenate(theta._replace(scales=theta.scales * few)))
            return survey._replace(near=near, metric=shape)

        can_learn = ~few | (points > _POINTS_PER_ENTRY * reals * (reals + 1) / 2)
        return jax.lax.cond(can_learn & ~wide, stepped, lambda: survey) if reals > 1 else survey

    def _near_size(self, survey: Survey, dim: int) -> Array:
        """Noise widens the view until the signal stands out of it."""
        size, drowning = _NEAR * (dim + 1), jnp.clip((survey.error - _CLEAR) / (_DROWNED - _CLEAR), 0, 1)
        return size + self.kind.noisy * drowning * max(self.memory - size, 0)
