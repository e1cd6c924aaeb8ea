"""The state of one descent, from a fresh sample until a restart, and the context of one of its steps."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.models.local.model import ModelState, View
from jgpso.models.local.neighbourhood import Neighbourhood
from jgpso.models.local.region import Region
from jgpso.models.posterior import Posterior
from jgpso.problems import archive
from jgpso.problems.kind import Kind, Outputs
from jgpso.problems.ranking import Ranking, unsettled
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values


class Progress(NamedTuple):
    """What a restart rule sees: `evaluations` since the last restart, and those for which the best value has `stalled`.

    `radius` is that of the model's neighbourhood, in widths of the box. `error` is that of its leave-one-out
    predictions, in standard deviations of the values. These and the later fields are of the last near view. `guided`,
    `lag`, `stride`, `median_gap` and `promise` serve the built-in rules.
    """

    evaluations: Array  # since the last restart
    stalled: Array  # evaluations since the best value fell
    guided: Array  # points that were asked for after the first sample
    lag: Array  # how far the best value lies above that of earlier episodes; -inf in the first
    radius: Array  # of the neighbourhood, in widths of the box
    error: Array  # of leave-one-out predictions, in standard deviations of the values, and at most 1
    stride: Array  # the distance from the centre to the jump's goal
    median_gap: Array  # of the neighbourhood's values over the lowest
    promise: Array  # how far the best value can still fall; +inf if that is not known

    def seeing(self, near: Neighbourhood, posterior: Posterior, stride: Array) -> "Progress":
        warp = posterior.warp
        ties = jnp.sum(near.data.mask & (near.data.values[:, 0] == warp.anchor[0]))
        median_gap = jnp.where(2 * ties > near.data.count, 0, warp.unit[0])
        return self._replace(
            radius=near.region.radius, error=posterior.loo_error(), stride=stride, median_gap=median_gap
        )


class Episode(NamedTuple):
    kind: Kind
    archive: Data  # its newest evaluations, with a row of outputs for each
    best: Point  # that of the lowest value seen
    best_value: Array  # under constraints it is a rank
    record: Array  # the best value of earlier episodes
    ranking: Ranking | None
    swarm: Any  # the state of the moves
    model: ModelState
    progress: Progress

    @property
    def guided(self) -> Array:
        """Whether the model has taken over from sampling."""
        return self.progress.guided > 0

    @property
    def tracker(self) -> Any:
        """The near view's fit. That of the local GP has `theta` and `failed_fits`."""
        return self.model.near

    def ranks(self, values: Outputs) -> Values:
        """Numbers that order evaluations by the first objective, with the feasible ones first."""
        rows = self._ranked_columns(values)
        return rows[:, 0] if self.ranking is None else self.ranking.rank(rows)

    def including(self, points: Points, values: Outputs) -> "Episode":
        held, progress, rows = self.archive, self.progress, values.reshape(len(points), -1)
        episode = self._replace(ranking=self.ranking and self.ranking.seeing(self._ranked_columns(rows)))
        ranks = episode.ranks(rows)
        improved, best_value = ranks.min() < self.best_value, jnp.minimum(ranks.min(), self.best_value)
        return episode._replace(
            archive=archive.joined(held, points, rows).head(len(held.points)),
            best=jnp.where(improved, points[jnp.argmin(ranks)], self.best),
            best_value=best_value,
            progress=progress._replace(
                evaluations=progress.evaluations + len(points),
                stalled=jnp.where(improved, 0, progress.stalled + len(points)),
                lag=jnp.where(jnp.isfinite(self.record), best_value - self.record, -jnp.inf),
            ),
        )

    def with_count(self, count: Any) -> "Episode":
        """After the first sample, of which only so many rows were real."""
        count, progress = jnp.minimum(count, self.progress.evaluations), self.progress
        progress = progress._replace(evaluations=count, stalled=jnp.minimum(progress.stalled, count))
        return self._replace(
            archive=self.archive._replace(count=jnp.minimum(self.archive.count, count)), progress=progress
        )

    def _ranked_columns(self, values: Outputs) -> Array:
        objectives, constraints = self.kind.split(values)
        return jnp.hstack([objectives[:, :1], constraints])


def new_episode(kind: Kind, dim: int, capacity: int, swarm: Any, model: ModelState, record: Array) -> Episode:
    one, none, never = jnp.ones(()), jnp.zeros((), jnp.int32), jnp.array(jnp.inf, float)
    return Episode(
        kind=kind.without_numbers(),
        archive=archive.empty(capacity, dim, kind.width),
        best=kind.domain.project(jnp.zeros(dim)),
        best_value=never,
        record=record,
        ranking=unsettled(kind.constraints) if kind.constraints else None,
        swarm=swarm,
        model=model,
        progress=Progress(none, none, none, -never, one, one, one, one, never),
    )


class Step(NamedTuple):
    """What sets one step apart from the others."""

    number: Array
    view: View
    region: Region
    slots: Array  # the particles that move: all, or one
    pending: Data | None  # points that have been asked for, and have no value yet


class Ticket(NamedTuple):
    """How some points came to be asked for. Other values may arrive before theirs."""

    slots: Array
    best: Point
    best_value: Array
    notes: Any  # of the moves
