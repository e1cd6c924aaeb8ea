"""The moves of a least-squares fit: a jump in a trust region, or probes where the model's slopes are in doubt."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.base import Acquisition, Draws
from jgpso.algorithms.adaptive import least_squares
from jgpso.algorithms.adaptive.episode import Episode, Progress, Step, Ticket
from jgpso.algorithms.adaptive.parts import Mover, Proposal
from jgpso.models.posterior import Posterior
from jgpso.problems.domain import Domain
from jgpso.problems.kind import Outputs
from jgpso.problems.penalties import penalised
from jgpso.support import draw, keys
from jgpso.support.linalg import whiten
from jgpso.support.trees import select
from jgpso.swarm.confinement import clip, mirror
from jgpso.swarm.particles import Point, Points

_FIRST_RADIUS = 0.2
_POOR, _GOOD = 0.1, 0.7  # ratios of the real gain to the predicted one
_GROWTH, _GOOD_GROWTH = 1.2, 2  # the next radius, in lengths of a jump that gained
_AFTER_A_FAILURE = 0.8  # the factor on the radius
_FIRST_REACH = 4  # the widest first radius, in radii of the first sample
_CURIOSITY = 0.1  # the weight of the gain that errors in the slopes may hide
_NEGLIGIBLE, _SMALL = 1e-9, 0.1  # gains, as shares of the sum of squares
_PROBES = 0.1, 0.5  # radii
_OUTDONE = 3  # promises above the record
_PATIENCE = 6  # evaluations a variable without a gain


class TrustRegion(NamedTuple):
    """The trust region is a ball around the best point."""

    radius: Array
    trusted: Array  # whether the last jump gained
    probes: Array  # since the last jump
    idle: Array  # points that were asked for since the model last promised a gain


Region = TrustRegion  # its name in pickles of release 0.4


class Notes(NamedTuple):
    jumping: Array  # for each point; a leap to a cell outside the region says nothing about its size, and is not one
    stuck: Array  # whether they are probes for want of a goal
    radius: Array
    length: Array  # of the jump
    value: Array  # the centre's sum of squares
    gain: Array  # that the model predicted


class _SlopeUncertainty(NamedTuple):
    directions: Array  # unit rows, with the most doubtful first
    hidden: Array  # the gain that errors in the slopes may hide, with its weight


@dataclasses.dataclass(frozen=True)
class TrustMoves(Mover):
    """One point of a step jumps to the goal. The others, and those asked for while it is pending, probe around it."""

    particles: int
    candidates: int
    fewest: int  # usable points before the first jump
    require_predicted_decrease: bool  # of a jump. Without it, the acquisition's own goal is taken as it is.

    def first(self, dim: int) -> TrustRegion:
        none = jnp.zeros((), jnp.int32)
        return TrustRegion(jnp.array(_FIRST_RADIUS, float), jnp.array(False), none, none)

    def no_notes(self, count: int) -> Notes:
        return Notes(jnp.zeros(count, bool), jnp.array(False), *jnp.zeros(4))

    def recentre(self, episode: Episode, posterior: Posterior, step: Step) -> TrustRegion:
        """The region starts no wider than the first sample suggests."""
        region = episode.swarm
        suggested = jnp.clip(_FIRST_REACH * step.region.radius, _shortest(region.radius), region.radius)
        return region._replace(radius=jnp.where(episode.guided, region.radius, suggested))

    def goal(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Point:
        if not self.require_predicted_decrease:
            return super().goal(key, episode, acquisition, step)
        return least_squares.goal(key, acquisition, step, jax.lax.stop_gradient(episode.swarm.radius))

    def propose(self, key: PRNGKeyArray, episode: Episode, acquisition: Acquisition, step: Step) -> Proposal:
        posterior: Any = acquisition.posterior
        region, (domain, centre, *_), count = episode.swarm, step.region, len(step.slots)
        goal = domain.project(self.goal(keys.fork(key, 1)[0], episode, acquisition, step))
        uncertainty = _slope_uncertainty(acquisition, step, region.radius)
        value, there = (jnp.sum((posterior.unit * posterior.mean_residuals(x)) ** 2) for x in (centre, goal))
        length, gain, eps = jnp.linalg.norm(goal - centre), jnp.maximum(value - there, 0), jnp.finfo(goal.dtype).eps
        leaps = jnp.any(domain.changed(goal, centre) & (domain.cell_widths(len(goal)) >= region.radius))
        infeasible, blind = (acquisition.excess(centre, 0) > 0).any(), posterior.data.count < self.fewest

        credible = region.trusted | (gain >= uncertainty.hidden) | (region.probes >= len(goal))
        wanted = (credible & (gain > eps * value)) | leaps | infeasible | (not self.require_predicted_decrease)
        worthy = wanted & (length > 4 * eps) & ~blind
        jumping = (jnp.arange(count) == 0) & worthy & ~_is_pending(goal, length, step)

        reach = jnp.maximum(jnp.clip(length / 2, *(share * region.radius for share in _PROBES)), _shortest(value))
        origin = jnp.where(worthy | region.trusted, goal, centre)
        probes = acquisition.choose(self._draws(key, domain, origin, uncertainty.directions, reach, count, jumping[0]))

        hope = jnp.where(blind | infeasible, jnp.inf, gain + uncertainty.hidden)
        spent = (hope <= max(_NEGLIGIBLE, 10 * eps) * value) | ((length <= 4 * eps) & (reach <= _shortest(value)))
        region = region._replace(
            probes=jnp.where(jumping[0], 0, region.probes + count), idle=jnp.where(spent, region.idle + count, 0)
        )
        notes = Notes(jumping & ~leaps, ~worthy & ~blind, region.radius, length, value, gain)
        points = jnp.where(jumping[:, None], goal[None], probes)
        promise = _promise(region, hope, value, len(centre) + 1 + 2 * domain.label_counts.sum())
        return jax.lax.stop_gradient(Proposal(region, points, notes, length, promise))

    def arrive(self, episode: Episode, points: Points, values: Outputs, ticket: Ticket | None) -> TrustRegion:
        """The radius follows the ratio of the real gain to the predicted one. Probes in place of a jump shrink it."""
        region = episode.swarm
        if ticket is None:
            return region
        jumping, stuck, radius, length, value, gain = ticket.notes
        jumped, gained = jumping[0], episode.ranks(values)[0] < ticket.best_value
        real = value - values[0, 0]
        # A better rank with a higher sum is a step towards the feasible points.
        good, fair = (gained & ((real > ratio * gain) | (real <= 0)) for ratio in (_GOOD, _POOR))
        after_success = jnp.clip(jnp.where(good, _GOOD_GROWTH, _GROWTH) * length, radius / 2, 1)
        after_jump = jnp.where(fair, after_success, jnp.clip(length / 2, radius / 4, radius / 2))
        # A failure says where the edge lies, and nothing about the model. The archive's newest row is the jump's.
        failed = jnp.isinf(values[0, 0]) | penalised(episode.archive.values[:, :1], episode.archive.mask)[0]
        after_jump = jnp.where(failed, _AFTER_A_FAILURE * radius, after_jump)
        shrinks = stuck & (episode.best_value >= ticket.best_value)
        after_probe = jnp.where(shrinks, jnp.minimum(region.radius, radius / 2 ** (2 / points.shape[1])), region.radius)
        radius, trusted = select(jumped, (after_jump, fair), (after_probe, region.trusted & ~stuck))
        radius = jax.lax.stop_gradient(jnp.maximum(radius, jnp.finfo(radius.dtype).eps))
        return region._replace(radius=radius, trusted=trusted)

    def _draws(
        self,
        key: PRNGKeyArray,
        domain: Domain,
        origin: Point,
        directions: Array,
        reach: Array,
        count: int,
        jumps: Array,
    ) -> Draws:
        """Each particle has a direction. Its first two draws go either way, and later ones stray ever more."""
        (normal_key, cell_key), dim = keys.fork(key, 2), len(origin)
        order, index = jnp.arange(count) - jumps, jnp.arange(self.candidates)
        strays = ((index // 2)[None] + (order >= dim)[:, None]).astype(float)[..., None] / self.candidates
        steps = (1.0 - 2 * (index % 2).astype(float))[None, :, None] * directions[order % dim][:, None]
        steps += 2 * strays * draw.normal(normal_key, steps.shape) / dim**0.5
        cells = domain.cell_widths(dim)
        widths = jnp.where(cells > 0, domain.half_axes(reach, dim) * (cells < 2 * reach).astype(float), reach)
        drawn = domain.project(clip(mirror(origin[None, None] + widths[None, None] * steps), 0, 1))
        if domain.has_continuous:
            return drawn
        neighbours = domain.neighbours(cell_key, origin, count * self.candidates).reshape(drawn.shape)
        return jnp.concatenate([drawn, neighbours], axis=1)


def stencil(domain: Domain, usual: Points, spread: Array) -> Points:
    """The guess, which is the first of the `usual` points, and a step along each axis. Any further ones stay."""
    guess, dim = usual[0], usual.shape[1]
    steps = domain.at_least_a_cell(jnp.minimum(spread, 0.5), dim)
    points = guess[None] + jnp.diag(jnp.where(guess + steps <= 1, steps, -steps))
    return usual.at[1 : dim + 1].set(clip(points, 0, 1)[: len(usual) - 1])


def exhausted(progress: Progress, dim: int) -> Array:
    return (progress.promise == 0) | (jnp.minimum(progress.stalled, progress.guided) > _PATIENCE * jnp.maximum(dim, 4))


def outdone(progress: Progress, dim: int) -> Array:
    """The floor of this basin lies above the record."""
    return progress.lag > _OUTDONE * progress.promise


def _promise(region: TrustRegion, hope: Array, value: Array, closing: Array) -> Array:
    """0 ends the episode. Before that come `closing` probes along all axes, which tell a fit's deviations."""
    precision = jnp.finfo(value.dtype)
    finished = (region.idle > closing) | ((region.radius < precision.eps**0.6) & ~region.trusted)
    return jnp.where(finished, 0, jnp.where(hope > _SMALL * value, jnp.inf, hope + precision.tiny))


def _shortest(like: Array) -> float:
    """Of probes. Shorter ones would measure rounding."""
    return float(jnp.finfo(like.dtype).eps) ** 0.5


def _is_pending(goal: Point, length: Array, step: Step) -> Array:
    if step.pending is None:
        return jnp.array(False)
    return jnp.any(jnp.linalg.norm(step.pending.points - goal[None], axis=1) < length / 3, where=step.pending.mask)


def _slope_uncertainty(acquisition: Any, step: Step, radius: Array) -> _SlopeUncertainty:
    """An error e in the sum's half slope hides the gain e·H⁻¹e, under a curvature H that the region damps.

    The directions are the eigenvectors of the errors' covariance against H. Pending points count as known for them.
    """
    (domain, centre, *_), posterior, precision = step.region, acquisition.posterior, jnp.finfo(radius.dtype)
    widths = jnp.where(domain.cell_widths(len(centre)) < radius / 5, radius, 0)
    along = jax.vmap(jax.linearize(domain.pin_inactive, centre)[1])(jnp.diag(widths))
    slopes, summed, errors = posterior.slopes(along)
    curvature = slopes @ slopes.T + summed
    damping = jnp.sqrt(jnp.abs(jnp.trace(errors)) / len(widths)) / 10 + 16 * precision.eps * jnp.trace(curvature)
    whitener = whiten(curvature + (damping + precision.tiny**0.5) * jnp.eye(len(widths)))
    hidden = _CURIOSITY * posterior.unit**2 * jnp.sum(whitener @ errors * whitener)
    if step.pending is not None:
        summed = acquisition.with_pending.slopes(along)[1]
    vectors = jnp.linalg.eigh(jnp.nan_to_num(whitener @ summed @ whitener.T))[1].T[::-1] @ whitener
    directions = vectors / jnp.linalg.norm(vectors, axis=1, keepdims=True)
    return _SlopeUncertainty(jnp.where(jnp.isfinite(directions), directions, jnp.eye(len(widths))), jnp.fmax(hidden, 0))
