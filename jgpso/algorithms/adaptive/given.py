"""Moves of a user's own, with a state."""

import abc
import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jgpso.acquisition.base import Acquisition, Score
from jgpso.algorithms.adaptive.episode import Episode, Step, Ticket
from jgpso.algorithms.adaptive.parts import Mover, Proposal
from jgpso.models.local.region import Region
from jgpso.models.posterior import Posterior
from jgpso.problems.front import Front
from jgpso.problems.kind import Outputs
from jgpso.support.fields import Configurable
from jgpso.support.trees import strongly_typed
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point, Points


class Moves(Configurable):
    """The base class of moves with a state, for `adaptive`'s `moves`. They replace the draws, the jump and the scouts.

    A subclass needs `propose`. Its state is any pytree of arrays, whose shapes each method must keep. It starts afresh
    at each restart.
    """

    def init(self, dim: int) -> Any:
        """The state before any point, for `dim` variables."""
        return None

    @abc.abstractmethod
    def propose(self, state: Any, key: PRNGKeyArray, score: Score, region: Region, count: int) -> tuple[Any, Points]:
        """The `state`, and `count` points to evaluate, as rows. They are then projected onto the domain.

        `score(x)` is the acquisition, where lower is better, and `region` is where the model was fitted.
        """

    def update(self, state: Any, points: Points, values: Outputs) -> Any:
        """The `state` after some `points` have got their `values`: those proposed, the first sample, or known ones."""
        return state


@dataclasses.dataclass(frozen=True)
class GivenMoves(Mover):
    """The `usual` moves still say where the model is fitted. The swarm is a pair of their state and the user's."""

    given: Moves
    usual: Mover

    def first(self, dim: int) -> tuple[Any, Any]:
        return self.usual.first(dim), strongly_typed(self.given.init(dim))

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        return self.usual.centre(key, _usual(episode))

    def recentre(self, episode: Episode, posterior: Posterior, step: Step) -> tuple[Any, Any]:
        return self.usual.recentre(_usual(episode), posterior, step), episode.swarm[1]

    def front(self, episode: Episode) -> Front | None:
        return self.usual.front(_usual(episode))

    def propose(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Proposal:
        (usual, own), shape = episode.swarm, (len(step.slots), len(episode.best))
        own, points = self.given.propose(own, key, acquisition, step.region, shape[0])
        if jnp.shape(points) != shape:
            name = type(self.given).__name__
            raise ValueError(f"the moves {name} must propose points of shape {shape}; got {jnp.shape(points)}")
        points = clip(jnp.asarray(points, float), 0, 1)
        return Proposal((usual, own), points, None, jnp.linalg.norm(points - step.region.centre[None], axis=1).min())

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> tuple[Any, Any]:
        usual = self.usual.arrive(_usual(episode), points, values, None)
        return usual, self.given.update(episode.swarm[1], points, values)


def _usual(episode: Episode) -> Episode:
    return episode._replace(swarm=episode.swarm[0])
