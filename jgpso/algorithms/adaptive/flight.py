"""Where the particles go, once the GP is fitted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive import lowest, widest
from jgpso.algorithms.adaptive.draws import Guides, Mover
from jgpso.algorithms.adaptive.episode import Episode
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.algorithms.adaptive.turn import Awaited, Turn
from jgpso.problems.front import Front, empty_front
from jgpso.problems.ranking import ranks
from jgpso.support import draw
from jgpso.support.trees import select
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Particles, Points, launch

_LONE_JUMPS = 0.3  # a lone particle must make other moves too
_RELIABLE = 0.2  # a leave-one-out error, in standard deviations
_FEWEST_SCOUTS, _STUCK_SCOUTS, _SCOUTS_PER_SUCCESS, _MOST_SCOUTS = 0.06, 0.3, 6.0, 0.75


class Flown(NamedTuple):
    episode: Episode
    points: Points
    scouting: Array
    stride: Array  # in radii, from the centre to the jump's goal


class Pilot(NamedTuple):
    mover: Mover
    kappa: float
    scouts: float
    probes: float
    late_probes: float  # once points are many, as a part of `probes`
    jump: bool
    improvement: bool

    def to_lowest(self, key: PRNGKeyArray, episode: Episode, outlook: Outlook, turn: Turn) -> Flown:
        """The worst particle jumps to the goal, some scout, and the rest make screened moves."""
        near, slots, n = outlook.near, turn.slots, len(episode.particles.x)
        label_key, move_key, uniform_key, normal_key = jax.random.split(key, 4)
        size, role, *for_scouts = draw.uniform(uniform_key, (4, len(slots)))
        episode = _seated(episode, outlook)
        swarm, g, aim = episode.particles, episode.best, self.aim(outlook, turn)

        to_goal = aim.goal(label_key, turn)
        h, stride = clip(near.centre + to_goal, 0, 1), jnp.linalg.norm(near.local(to_goal))
        jumping = (slots == jnp.argmax(swarm.values)) & self.jump & _is_new(to_goal, outlook, turn.awaited)
        jumping &= (n > 1) | (size < _LONE_JUMPS)

        scouting = ~jumping & (role < self._scout_share(episode))
        scouted = episode.scouts.propose(scouting, g, jnp.stack(for_scouts), draw.normal(normal_key, slots.shape))

        guides = Guides(swarm.x[slots, None], swarm.v[slots, None], swarm.p[slots, None], g, h)
        probes = self.probes * jnp.where(turn.few | turn.wide, 1, self.late_probes)
        drawn = self.mover.draws(move_key, near, guides, (slots + size) / n, probes, turn.wide)
        moved = clip(near.centre[None] + jax.vmap(aim.best_of)(drawn - near.centre[None, None]), 0, 1)

        points = jnp.where(jumping[:, None], h[None], jnp.where(scouting[:, None], scouted, moved))
        v = swarm.v.at[slots].set(jnp.where((jumping | scouting)[:, None], 0, points - swarm.x[slots]))
        return Flown(episode._replace(particles=swarm._replace(v=v)), points, scouting, stride)

    def aim(self, outlook: Outlook, turn: Turn) -> lowest.Lowest:
        """The confidence bound refines better, but only the expected improvement can weigh anything against it."""
        weighs = (not outlook.near.kind.plain) | (turn.awaited is not None)
        return lowest.lowest(outlook, turn.awaited, (turn.few & self.improvement) | weighs, self.kappa)

    def to_widest(self, key: PRNGKeyArray, episode: Episode, outlook: Outlook, turn: Turn) -> Flown:
        """Every draw starts on a point of the front, and is pulled by another. Each particle jumps from its best."""
        near, front, slots = outlook.near, episode.front, turn.slots
        assert front is not None
        aim_key, member_key, move_key = jax.random.split(key, 3)
        if near.kind.noisy:
            front = select(turn.wide, _believed_front(outlook, len(front.points)), front)
        aim = widest.widest(aim_key, outlook, front, turn, self.kappa)

        closeness = 1 / (1 + jnp.sum(near.local(front.points - near.centre[None]) ** 2, axis=1) ** 2)
        uniform = draw.uniform(member_key, (2, len(slots), self.mover.candidates))
        x, g = jnp.where(
            front.mask[0],
            widest.members(front, uniform, jnp.where(turn.wide, 1, closeness)),
            near.centre[None, None, None],
        )
        boldness = (slots + 0.5) / len(episode.particles.x)
        drawn = self.mover.draws(move_key, near, Guides(x, jnp.zeros(()), x, g, x), boldness, self.probes, turn.wide)
        points = near.centre[None] + aim.filled(drawn - near.centre[None, None], self.jump, turn.reach)
        return Flown(episode._replace(front=front), clip(points, 0, 1), jnp.zeros(len(slots), bool), jnp.ones(()))

    def _scout_share(self, episode: Episode) -> Array:
        """Few scouts while the GP predicts well. Otherwise more, and more again if they succeed."""
        doubt = jnp.minimum(episode.survey.error / _RELIABLE, 1)
        share = _FEWEST_SCOUTS + doubt * (_STUCK_SCOUTS + _SCOUTS_PER_SUCCESS * episode.scouts.success)
        return episode.kind.plain * jnp.minimum(self.scouts * share, _MOST_SCOUTS)


def elite(episode: Episode, outlook: Outlook) -> Particles:
    """Particles at rest on the best points of the neighbourhood. Under noise the GP says which those are."""
    near = outlook.near
    values = ranks(outlook.values(outlook.smoothed())) if near.kind.noisy else episode.ranks(near.data.values)
    values = jnp.where(near.data.mask, values, jnp.inf)
    rows = jnp.argsort(values)[jnp.arange(len(episode.particles.x)) % jnp.maximum(near.data.count, 1)]
    x = episode.archive.points[near.rows[rows]]
    return launch(x, jnp.zeros_like(x), values[rows])


def _seated(episode: Episode, outlook: Outlook) -> Episode:
    """The swarm starts on the elite. Under noise it does so at every step, because what it remembers is luck."""
    swarm = elite(episode, outlook)
    if episode.kind.noisy:
        return episode._replace(particles=swarm, best=swarm.x[0])
    return episode._replace(particles=select(episode.flying, episode.particles, swarm))


def _believed_front(outlook: Outlook, capacity: int) -> Front:
    near = outlook.near
    believed = near.kind.feasible_objectives(outlook.values(outlook.smoothed()))
    nothing = empty_front(capacity, len(near.centre), near.kind.objectives)
    return nothing.including(near.centre[None] + near.data.points, believed)


def _is_new(step: Array, outlook: Outlook, awaited: Awaited | None) -> Array:
    """Whether it goes anywhere, and ends no nearer to an awaited point than a third of its length."""
    if awaited is None:
        return jnp.any(step != 0)
    near = outlook.near
    gaps = jnp.linalg.norm(near.features(awaited.points - (near.centre + step)[None]), axis=1)
    return jnp.any(step != 0) & jnp.all(gaps > jnp.linalg.norm(near.features(step)) / 3, where=awaited.mask)
