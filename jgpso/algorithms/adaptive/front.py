"""The moves with several objectives: every draw starts on a point of the front, and is pulled by another."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.base import Acquisition
from jgpso.algorithms.adaptive import draws, jump
from jgpso.algorithms.adaptive.episode import Episode, Step, Ticket
from jgpso.algorithms.adaptive.parts import Mover, Proposal
from jgpso.models.posterior import Posterior
from jgpso.problems.front import Front, empty_front
from jgpso.problems.kind import Outputs
from jgpso.support import draw, keys
from jgpso.support.trees import select
from jgpso.swarm.particles import Point, Points

_CAPACITY = 128
_LEAST_ROOM = 0.02  # of the front's span


@dataclasses.dataclass(frozen=True)
class FrontMoves(Mover):
    particles: int
    draws: draws.Drawer
    probes: float
    objectives: int
    climbs: bool  # whether a particle goes on from its best draw by a short search

    def first(self, dim: int) -> Front:
        return empty_front(_CAPACITY, dim, self.objectives)

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        """A point of the front, or else the least infeasible one."""
        member = _members(episode.swarm, draw.uniform(key, ()), jnp.ones(()))
        return jnp.where(episode.swarm.mask[0], member, episode.best)

    def front(self, episode: Episode) -> Front:
        return episode.swarm

    def propose(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Proposal:
        (member_key, draw_key, climb_key), front, region = keys.fork(key, 3), episode.swarm, step.region
        closeness = 1 / (1 + jnp.sum(region.coordinates(front.points) ** 2, axis=1) ** 2)
        uniform = draw.uniform(member_key, (2, len(step.slots), self.draws.candidates))
        members = _members(front, uniform, jnp.where(step.view.wide, 1, closeness))
        x, g = jnp.where(front.mask[0], members, region.centre[None, None, None])
        moving = draws.particles(region, acquisition.posterior, x, jnp.zeros_like(x), x, g, x)
        drawn = self.draws(draw_key, step, moving, (step.slots + 0.5) / self.particles, self.probes)
        points = acquisition.choose(
            drawn, jump.LocalSearch(climb_key, acquisition, step).climb if self.climbs else None
        )
        return Proposal(front, points, None, jnp.ones(()))

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> Front:
        return episode.swarm.including(points, episode.kind.feasible_objectives(values))


class NoisyFrontMoves(FrontMoves):
    """In the wide view the front is that of the model's means."""

    def recentre(self, episode: Episode, posterior: Posterior, step: Step) -> Front:
        believed = episode.kind.feasible_objectives(posterior.values(posterior.means_at_data()))
        return select(
            step.view.wide, self.first(len(episode.best)).including(posterior.data.points, believed), episode.swarm
        )


def _members(front: Front, uniform: Array, closeness: Array) -> Array:
    """Random points of the front, as likely as they have room and `closeness`."""
    span = jnp.max(front.values, axis=0, where=front.mask[:, None], initial=-jnp.inf) - front.values.min(axis=0)
    scaled = jnp.where(front.mask[:, None], front.values / jnp.where(span > 0, span, 1)[None], 1e3)
    gaps = jnp.abs(scaled[:, None] - scaled[None]).sum(axis=-1)
    room = jnp.min(gaps, axis=1, where=~jnp.eye(len(gaps), dtype=bool), initial=1) + _LEAST_ROOM
    chances = jnp.cumsum(jnp.where(front.mask, room * closeness, 0))
    return front.points[jnp.searchsorted(chances, uniform * chances[-1], method="compare_all")]
