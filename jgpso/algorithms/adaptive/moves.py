"""The moves with one objective: the worst particle jumps, some scout, and the others take their best draw."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive import draws
from jgpso.algorithms.adaptive.episode import Episode, Step, Ticket
from jgpso.algorithms.adaptive.parts import Aim, Proposal
from jgpso.problems.kind import Outputs
from jgpso.problems.ranking import ranks
from jgpso.support import draw, keys
from jgpso.support.trees import select
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior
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
class SwarmMoves:
    particles: int
    draws: draws.Drawer
    probes: float
    late_probes: float  # once points are many, as a part of `probes`
    jumps: float  # the share of the steps that have one
    scouts: float | None  # a factor on their share

    def first(self, dim: int) -> Swarm:
        unseated = _at_rest(jnp.zeros((self.particles, dim)), jnp.full(self.particles, jnp.inf, float))
        return Swarm(unseated, jnp.zeros(dim), None if self.scouts is None else no_scouts(dim))

    def no_notes(self, count: int) -> Notes:
        return Notes(jnp.zeros(count, bool), jnp.zeros((), jnp.int32))

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        return episode.best

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Swarm:
        return episode.swarm._replace(g=episode.best)

    def propose(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, aim: Aim, step: Step) -> Proposal:
        (swarm, g, scouts), near, slots, view = episode.swarm, posterior.near, step.slots, step.view
        draw_key, uniform_key = keys.fork(key, 2)
        uniform, x = draw.uniform(uniform_key, (4, len(slots))), swarm.x[slots]
        size = uniform[0]

        h = near.kind.rounded(aim.goal())
        jumping = (slots == jnp.argmax(swarm.values)) & (size < self.jumps) & _is_new(h, near, step)

        moving = draws.particles(near, *(a[:, None] for a in (x, swarm.v[slots], swarm.p[slots], g[None], h[None])))
        probes = self.probes * jnp.where(view.few | view.wide, 1, self.late_probes)
        points = aim.choose(self.draws(draw_key, near, moving, (slots + size) / self.particles, probes, view.wide))

        notes = self.no_notes(len(slots))
        if scouts is not None:
            notes, scouted = self._scouting(uniform[1:], episode, ~jumping)
            points = jnp.where(notes.scouting[:, None], scouted, points)
            scouts = scouts._replace(sent=scouts.sent + notes.scouting.sum(dtype=jnp.int32))
        v = swarm.v.at[slots].set(jnp.where((jumping | notes.scouting)[:, None], 0, points - x))
        stride = near.radius * jnp.linalg.norm(near.local(h - near.centre))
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
                told = scouts._replace(sent=sent).report(scouting, points, seen, ticket.best, ticket.best_value)
                scouts = told._replace(sent=scouts.sent)
        return Swarm(select(episode.guided, swarm, waiting), g, scouts)

    def positions(self, episode: Episode) -> Points:
        return episode.swarm.particles.x

    def _scouting(self, uniform: Array, episode: Episode, free: Array) -> tuple[Notes, Points]:
        """Few scouts while the model predicts well. Otherwise more, and more again if they succeed."""
        _, g, scouts = episode.swarm
        doubt = jnp.minimum(episode.model.error / _RELIABLE, 1)
        share = _FEWEST_SCOUTS + doubt * (_STUCK_SCOUTS + _SCOUTS_PER_SUCCESS * scouts.success)
        scouting = free & (uniform[0] < jnp.minimum(self.scouts * share, _MOST_SCOUTS))
        return Notes(scouting, scouts.sent), scouts.propose(scouting, g, uniform[1:])


class NoisySwarmMoves(SwarmMoves):
    """What a particle remembers is luck. So at every step the swarm starts on the points with the lowest means."""

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        return jnp.where(episode.guided, episode.swarm.g, episode.best)

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Swarm:
        data = posterior.near.data
        believed = jnp.where(data.mask, ranks(posterior.values(posterior.regression.smoothed())), jnp.inf)
        rows = jnp.argsort(believed)[jnp.arange(self.particles) % jnp.maximum(data.count, 1)]
        return Swarm(_at_rest(data.points[rows], believed[rows]), data.points[rows[0]], None)


def _at_rest(x: Points, values: Values) -> Particles:
    return launch(x, jnp.zeros_like(x), values)


def _is_new(h: Point, near: Neighbourhood, step: Step) -> Array:
    """Whether the jump goes anywhere, and ends no nearer to an awaited point than a third of its length."""
    moves = jnp.any(h != near.centre)
    if step.awaited is None:
        return moves
    gaps = jnp.linalg.norm(
        near.features(jnp.vstack([near.centre, step.awaited.points])) - near.features(h[None]), axis=1
    )
    return moves & jnp.all(gaps[1:] > gaps[0] / 3, where=step.awaited.mask)
