"""The moves with several objectives: every draw starts on a point of the front, and is pulled by another."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive import draws
from jgpso.algorithms.adaptive.episode import Episode, Step, Ticket
from jgpso.algorithms.adaptive.parts import Aim, Proposal
from jgpso.problems.front import Front, empty_front
from jgpso.problems.kind import Outputs
from jgpso.support import draw, keys
from jgpso.support.trees import select
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.particles import Point, Points

_CAPACITY = 128


@dataclasses.dataclass(frozen=True)
class FrontMoves:
    particles: int
    draws: draws.Drawer
    candidates: int
    probes: float
    objectives: int

    def first(self, dim: int) -> Front:
        return empty_front(_CAPACITY, dim, self.objectives)

    def no_notes(self, count: int) -> None:
        return None

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        """A point of the front, or else the least infeasible one."""
        return jnp.where(
            episode.swarm.mask[0], _members(episode.swarm, draw.uniform(key, ()), jnp.ones(())), episode.best
        )

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Front:
        return episode.swarm

    def propose(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, aim: Aim, step: Step) -> Proposal:
        (member_key, draw_key), front, near, wide = keys.fork(key, 2), episode.swarm, posterior.near, step.view.wide
        closeness = 1 / (1 + jnp.sum(near.local(front.points - near.centre[None]) ** 2, axis=1) ** 2)
        uniform = draw.uniform(member_key, (2, len(step.slots), self.candidates))
        members = _members(front, uniform, jnp.where(wide, 1, closeness))
        x, g = jnp.where(front.mask[0], members, near.centre[None, None, None])
        moving, boldness = draws.particles(near, x, jnp.zeros_like(x), x, g, x), (step.slots + 0.5) / self.particles
        return Proposal(
            front, aim.choose(self.draws(draw_key, near, moving, boldness, self.probes, wide)), None, jnp.ones(())
        )

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> Front:
        return episode.swarm.including(points, episode.kind.feasible_objectives(values))

    def positions(self, episode: Episode) -> Points:
        return episode.swarm.points


class NoisyFrontMoves(FrontMoves):
    """In the wide view the front is that of the model's means."""

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Front:
        believed = episode.kind.feasible_objectives(posterior.values(posterior.regression.smoothed()))
        front = self.first(len(episode.best)).including(posterior.near.data.points, believed)
        return select(step.view.wide, front, episode.swarm)


def _members(front: Front, uniform: Array, closeness: Array) -> Array:
    """Random points of the front, as likely as they have room and `closeness`."""
    span = jnp.max(front.values, axis=0, where=front.mask[:, None], initial=-jnp.inf) - front.values.min(axis=0)
    scaled = jnp.where(front.mask[:, None], front.values / jnp.where(span > 0, span, 1)[None], 1e3)
    gaps = jnp.abs(scaled[:, None] - scaled[None]).sum(axis=-1)
    room = jnp.min(gaps, axis=1, where=~jnp.eye(len(gaps), dtype=bool), initial=1) + 0.02
    chances = jnp.cumsum(jnp.where(front.mask, room * closeness, 0))
    return front.points[jnp.searchsorted(chances, uniform * chances[-1], method="compare_all")]
