"""The moves with one objective: the worst particle jumps, some scout, and the others take their best draw."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.base import Acquisition
from jgpso.algorithms.adaptive import draws, jump
from jgpso.algorithms.adaptive.episode import Episode, Step, Ticket
from jgpso.algorithms.adaptive.parts import Mover, Proposal
from jgpso.models.posterior import Posterior
from jgpso.problems.kind import Outputs
from jgpso.problems.ranking import ranks
from jgpso.support import draw, keys
from jgpso.support.trees import select
from jgpso.swarm.particles import Particles, Point, Points, Values, launch
from jgpso.swarm.scouts import Scouts, no_scouts

_RELIABLE = 0.2  # a leave-one-out error, in standard deviations
_FEWEST_SCOUTS, _STUCK_SCOUTS, _SCOUTS_PER_SUCCESS, _MOST_SCOUTS = 0.06, 0.3, 6.0, 0.75


class Swarm(NamedTuple):
    particles: Particles  # under constraints their values are ranks
    g: Point
    scouts: Scouts | None


class Notes(NamedTuple):
    scouting: Array
    sent: Array  # how many scouts had been, before these


@dataclasses.dataclass(frozen=True)
class SwarmMoves(Mover):
    particles: int
    draws: draws.Drawer
    probes: float
    late_probes: float  # once points are many, as a part of `probes`
    jumps: float  # the share of the steps that have one
    dives: bool
    scouts: float | None  # a factor on their share
    dim: Any  # the number of variables

    def first(self, dim: int) -> Swarm:
        unplaced = _at_rest(jnp.zeros((self.particles, dim)), jnp.full(self.particles, jnp.inf, float))
        return Swarm(unplaced, jnp.zeros(dim), None if self.scouts is None else no_scouts(dim))

    def no_notes(self, count: int) -> Notes:
        return Notes(jnp.zeros(count, bool), jnp.zeros((), jnp.int32))

    def recentre(self, episode: Episode, posterior: Posterior, step: Step) -> Swarm:
        return episode.swarm._replace(g=episode.best)

    def goal(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Point:
        return jump.goal(key, acquisition, step, self.dives)

    def propose(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Proposal:
        (swarm, g, scouts), region, slots, view = episode.swarm, step.region, step.slots, step.view
        (draw_key, uniform_key), goal_key = keys.fork(key, 2), keys.fork(key, 1)[0]
        uniform, x = draw.uniform(uniform_key, (4, len(slots))), swarm.x[slots]
        size = uniform[0]

        h = region.domain.project(self.goal(goal_key, episode, acquisition, step))
        jumping = (slots == jnp.argmax(swarm.values)) & (size < self.jumps) & _is_new(h, step)

        vectors = (vector[:, None] for vector in (x, swarm.v[slots], swarm.p[slots], g[None], h[None]))
        moving = draws.particles(region, acquisition.posterior, *vectors)
        probes = self.probes * jnp.where(view.few | view.wide, 1, self.late_probes)
        points = acquisition.choose(self.draws(draw_key, step, moving, (slots + size) / self.particles, probes))

        notes = self.no_notes(len(slots))
        if scouts is not None:
            notes, scouted = self._scouting(uniform[1:], episode, ~jumping)
            points = jnp.where(notes.scouting[:, None], scouted, points)
            scouts = scouts._replace(sent=scouts.sent + notes.scouting.sum(dtype=jnp.int32))
        v = swarm.v.at[slots].set(jnp.where((jumping | notes.scouting)[:, None], 0, points - x))
        stride = region.radius * jnp.linalg.norm(region.coordinates(h))
        return Proposal(
            Swarm(swarm._replace(v=v), g, scouts), jnp.where(jumping[:, None], h[None], points), notes, stride
        )

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> Swarm:
        """Until the model takes over, the particles rest on the best points. One that scouted in vain stays behind."""
        (swarm, g, scouts), seen = episode.swarm, episode.ranks(values)
        both = jnp.append(seen, swarm.p_values)
        best = jnp.argsort(both)[: self.particles]
        waiting = _at_rest(jnp.vstack([points, swarm.p])[best], both[best])
        if ticket is not None:
            scouting, sent = ticket.notes
            slots = jnp.where(scouting & (seen >= ticket.best_value), self.particles, ticket.slots)  # or out of range
            swarm = swarm.arrive(
                swarm.x.at[slots].set(points, mode="drop"), swarm.values.at[slots].set(seen, mode="drop")
            )
            if scouts is not None:
                told = scouts._replace(sent=sent).report(
                    scouting, points, seen, ticket.best, ticket.best_value, self.dim
                )
                scouts = told._replace(sent=scouts.sent)
        return Swarm(select(episode.guided, swarm, waiting), g, scouts)

    def positions(self, episode: Episode, count: int) -> Points:
        return episode.swarm.particles.x

    def _scouting(self, uniform: Array, episode: Episode, free: Array) -> tuple[Notes, Points]:
        """Few scouts while the model predicts well. Otherwise more, and more again if they succeed."""
        _, g, scouts = episode.swarm
        doubt = jnp.minimum(episode.model.error / _RELIABLE, 1)
        share = _FEWEST_SCOUTS + doubt * (_STUCK_SCOUTS + _SCOUTS_PER_SUCCESS * scouts.success)
        scouting = free & (uniform[0] < jnp.minimum(self.scouts * share, _MOST_SCOUTS))
        return Notes(scouting, scouts.sent), scouts.propose(scouting, g, uniform[1:], self.dim)


class NoisySwarmMoves(SwarmMoves):
    """A noisy personal best is biased low, so it is not kept: each step starts on the points with the lowest means."""

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        return jnp.where(episode.guided, episode.swarm.g, episode.best)

    def recentre(self, episode: Episode, posterior: Posterior, step: Step) -> Swarm:
        data = posterior.data
        believed = jnp.where(data.mask, ranks(posterior.values(posterior.means_at_data())), jnp.inf)
        rows = jnp.argsort(believed)[jnp.arange(self.particles) % jnp.maximum(data.count, 1)]
        return Swarm(_at_rest(data.points[rows], believed[rows]), data.points[rows[0]], None)


def _at_rest(x: Points, values: Values) -> Particles:
    return launch(x, jnp.zeros_like(x), values)


def _is_new(h: Point, step: Step) -> Array:
    """Whether the jump goes anywhere, and ends no nearer to a pending point than a third of its length."""
    region, moves = step.region, jnp.any(h != step.region.centre)
    if step.pending is None:
        return moves
    gaps = jnp.linalg.norm(region(jnp.vstack([region.centre, step.pending.points])) - region(h[None]), axis=1)
    return moves & jnp.all(gaps[1:] > gaps[0] / 3, where=step.pending.mask)
