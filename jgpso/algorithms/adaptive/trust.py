"""The moves of a least-squares fit: a jump in a trust region, or probes where the model's slopes are in doubt."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.adaptive import cells
from jgpso.algorithms.adaptive.episode import Episode, Progress, Step, Ticket
from jgpso.algorithms.adaptive.parts import Aim, Draws, Proposal
from jgpso.gp.likelihood import whiten
from jgpso.problems.kind import Kind, Outputs
from jgpso.support import draw, keys
from jgpso.support.trees import select
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.surrogates.local.residuals import ResidualRegression
from jgpso.swarm.confinement import clip, mirror
from jgpso.swarm.particles import Point, Points

_FIRST_RADIUS = 0.2
_POOR, _GOOD = 0.1, 0.7  # ratios of the real gain to the predicted one
_CURIOSITY = 0.1  # the weight of the gain that errors in the slopes may hide
_NEGLIGIBLE, _SMALL = 1e-9, 0.1  # gains, as shares of the sum of squares
_PROBES = 0.1, 0.5  # radii
_OUTDONE = 3  # promises above the record
_PATIENCE = 6  # evaluations a variable without a gain


class Region(NamedTuple):
    """The trust region is a ball around the best point."""

    radius: Array
    trusted: Array  # whether the last jump gained
    probes: Array  # since the last jump
    idle: Array  # points that were asked for since the model last promised a gain


class Notes(NamedTuple):
    jumping: Array  # for each point; a leap to a cell outside the region says nothing about its size, and is not one
    stuck: Array  # whether they are probes for want of a goal
    radius: Array
    length: Array  # of the jump
    value: Array  # the centre's sum of squares
    gain: Array  # that the model predicted


class _Doubts(NamedTuple):
    directions: Array  # unit rows, with the most doubtful first
    hidden: Array  # the gain that errors in the slopes may hide, with its weight


@dataclasses.dataclass(frozen=True)
class TrustMoves:
    """One point of a step jumps to the goal. The others, and those asked for while it is awaited, probe around it."""

    particles: int
    candidates: int
    fewest: int  # usable points before the first jump
    wary: bool  # whether a jump must promise a gain

    def first(self, dim: int) -> Region:
        none = jnp.zeros((), jnp.int32)
        return Region(jnp.array(_FIRST_RADIUS, float), jnp.array(False), none, none)

    def no_notes(self, count: int) -> Notes:
        return Notes(jnp.zeros(count, bool), jnp.array(False), *jnp.zeros(4))

    def centre(self, key: PRNGKeyArray, episode: Episode) -> Point:
        return episode.best

    def seated(self, episode: Episode, posterior: LocalPosterior, step: Step) -> Region:
        """The region starts no wider than the first sample suggests."""
        region = episode.swarm
        suggested = jnp.clip(4 * posterior.near.radius, _shortest(region.radius), region.radius)
        return region._replace(radius=jnp.where(episode.guided, region.radius, suggested))

    def propose(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, aim: Aim, step: Step) -> Proposal:
        region, kind, centre, count = episode.swarm, posterior.near.kind, posterior.near.centre, len(step.slots)
        goal, doubts = kind.rounded(aim.goal()), _doubts(posterior, step, region.radius)
        value, there = (_sum_of_squares(posterior, x) for x in (centre, goal))
        length, gain, eps = jnp.linalg.norm(goal - centre), jnp.maximum(value - there, 0), jnp.finfo(goal.dtype).eps
        leaps = jnp.any(cells.changed(kind, goal, centre) & (cells.sizes(kind, len(goal)) >= region.radius))
        infeasible = (posterior.excess(posterior.mean(centre)) > 0).any()
        blind = posterior.near.data.count < self.fewest

        credible = region.trusted | (gain >= doubts.hidden) | (region.probes >= len(goal))
        wanted = (credible & (gain > eps * value)) | leaps | infeasible | (not self.wary)
        worthy = wanted & (length > 4 * eps) & ~blind
        jumping = (jnp.arange(count) == 0) & worthy & ~_is_awaited(goal, length, step)

        reach = jnp.maximum(jnp.clip(length / 2, *(share * region.radius for share in _PROBES)), _shortest(value))
        origin = jnp.where(worthy | region.trusted, goal, centre)
        probes = aim.choose(self._draws(key, kind, origin, doubts.directions, reach, count, jumping[0]))

        hope = jnp.where(blind | infeasible, jnp.inf, gain + doubts.hidden)
        spent = (hope <= max(_NEGLIGIBLE, 10 * eps) * value) | ((length <= 4 * eps) & (reach <= _shortest(value)))
        region = region._replace(
            probes=jnp.where(jumping[0], 0, region.probes + count), idle=jnp.where(spent, region.idle + count, 0)
        )
        notes = Notes(jumping & ~leaps, ~worthy & ~blind, region.radius, length, value, gain)
        points = jnp.where(jumping[:, None], goal[None], probes)
        promise = _promise(region, hope, value, posterior.near)
        return jax.lax.stop_gradient(Proposal(region, points, notes, length, promise))

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> Region:
        """The radius follows the ratio of the real gain to the predicted one. Probes in place of a jump shrink it."""
        region = episode.swarm
        if ticket is None:
            return region
        jumping, stuck, radius, length, value, gain = ticket.notes
        jumped, gained = jumping[0], episode.ranks(values)[0] < ticket.best_value
        real = value - values[0, 0]
        # A better rank with a higher sum is a step towards the feasible points.
        good, fair = (gained & ((real > ratio * gain) | (real <= 0)) for ratio in (_GOOD, _POOR))
        after_success = jnp.clip(jnp.where(good, 2, 1.2) * length, radius / 2, 1)
        after_jump = jnp.where(fair, after_success, jnp.clip(length / 2, radius / 4, radius / 2))
        shrinks = stuck & (episode.best_value >= ticket.best_value)
        after_probe = jnp.where(shrinks, jnp.minimum(region.radius, radius / 2 ** (2 / points.shape[1])), region.radius)
        radius, trusted = select(jumped, (after_jump, fair), (after_probe, region.trusted & ~stuck))
        radius = jax.lax.stop_gradient(jnp.maximum(radius, jnp.finfo(radius.dtype).eps))
        return region._replace(radius=radius, trusted=trusted)

    def positions(self, episode: Episode) -> Points:
        return episode.archive.points[: self.particles]

    def _draws(
        self, key: PRNGKeyArray, kind: Kind, origin: Point, directions: Array, reach: Array, count: int, jumps: Array
    ) -> Draws:
        """Each particle has a direction. Its first two draws go either way, and later ones stray ever more."""
        (normal_key, cell_key), dim = keys.fork(key, 2), len(origin)
        order, index = jnp.arange(count) - jumps, jnp.arange(self.candidates)
        strays = ((index // 2)[None] + (order >= dim)[:, None]).astype(float)[..., None] / self.candidates
        steps = (1.0 - 2 * (index % 2).astype(float))[None, :, None] * directions[order % dim][:, None]
        steps += 2 * strays * draw.normal(normal_key, steps.shape) / dim**0.5
        sizes = cells.sizes(kind, dim)
        widths = jnp.where(sizes > 0, cells.reaching(kind, reach, dim) * (sizes < 2 * reach).astype(float), reach)
        drawn = kind.rounded(clip(mirror(origin[None, None] + widths[None, None] * steps), 0, 1))
        if (sizes == 0).any():
            return drawn
        neighbours = cells.neighbours(cell_key, kind, origin, count * self.candidates).reshape(drawn.shape)
        return jnp.concatenate([drawn, neighbours], axis=1)


def stencil(kind: Kind, usual: Points, spread: Array) -> Points:
    """The guess, which is the first of the `usual` points, and a step along each axis. Any further ones stay."""
    guess, dim = usual[0], usual.shape[1]
    counts = cells.counts(kind, dim)
    steps = jnp.maximum(jnp.minimum(spread, 0.5), (counts > 0) / np.maximum(counts, 1))  # at least to the next cell
    points = guess[None] + jnp.diag(jnp.where(guess + steps <= 1, steps, -steps))
    return usual.at[1 : dim + 1].set(clip(points, 0, 1)[: len(usual) - 1])


def exhausted(progress: Progress, dim: int) -> Array:
    return (progress.promise == 0) | (jnp.minimum(progress.stalled, progress.guided) > _PATIENCE * max(dim, 4))


def outdone(progress: Progress, dim: int) -> Array:
    """The floor of this basin lies above the record."""
    return progress.lag > _OUTDONE * progress.promise


def _promise(region: Region, hope: Array, value: Array, near: Neighbourhood) -> Array:
    """0 ends the episode. Before that come probes along every axis, from which a fit's deviations can be told."""
    precision, closing = jnp.finfo(value.dtype), len(near.centre) + 1 + 2 * sum(near.kind.choices)
    finished = (region.idle > closing) | ((region.radius < precision.eps**0.6) & ~region.trusted)
    return jnp.where(finished, 0, jnp.where(hope > _SMALL * value, jnp.inf, hope + precision.tiny))


def _shortest(like: Array) -> float:
    """Of probes. Shorter ones would measure rounding."""
    return float(jnp.finfo(like.dtype).eps) ** 0.5


def _regression(posterior: LocalPosterior) -> ResidualRegression:
    assert isinstance(posterior.regression, ResidualRegression)
    return posterior.regression


def _sum_of_squares(posterior: LocalPosterior, x: Point) -> Array:
    regression = _regression(posterior)
    return jnp.sum((regression.unit * regression.residuals(posterior.near.features(x))) ** 2)


def _is_awaited(goal: Point, length: Array, step: Step) -> Array:
    if step.awaited is None:
        return jnp.array(False)
    return jnp.any(jnp.linalg.norm(step.awaited.points - goal[None], axis=1) < length / 3, where=step.awaited.mask)


def _doubts(posterior: LocalPosterior, step: Step, radius: Array) -> _Doubts:
    """An error e in the sum's half slope hides the gain e·H⁻¹e, under a curvature H that the region damps.

    The directions are the eigenvectors of the errors' covariance against H. Awaited points count as known for them.
    """
    near, precision = posterior.near, jnp.finfo(radius.dtype)
    widths = jnp.where(cells.sizes(near.kind, len(near.centre)) < radius / 5, radius, 0)
    along = jax.vmap(jax.linearize(lambda x: near.features(near.kind.pinned(x)), near.centre)[1])(jnp.diag(widths))
    slopes, summed, errors = _regression(posterior).slopes(along)
    curvature = slopes @ slopes.T + summed
    damping = jnp.sqrt(jnp.abs(jnp.trace(errors)) / len(widths)) / 10 + 16 * precision.eps * jnp.trace(curvature)
    whitener = whiten(curvature + (damping + precision.tiny**0.5) * jnp.eye(len(widths)))
    hidden = _CURIOSITY * _regression(posterior).unit ** 2 * jnp.sum(whitener @ errors * whitener)
    if step.awaited is not None:
        summed = _regression(posterior.awaiting(step.awaited)).slopes(along)[1]
    vectors = jnp.linalg.eigh(jnp.nan_to_num(whitener @ summed @ whitener.T))[1].T[::-1] @ whitener
    directions = vectors / jnp.linalg.norm(vectors, axis=1, keepdims=True)
    return _Doubts(jnp.where(jnp.isfinite(directions), directions, jnp.eye(len(widths))), jnp.fmax(hidden, 0))
