"""The adaptive algorithm: a small swarm that a local GP directs, under a learned metric. See docs/adaptive.md."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.algorithms import settings
from jgpso.algorithms.adaptive import axes, model, prior, restarts, sampling, widest
from jgpso.algorithms.adaptive.draws import Mover
from jgpso.algorithms.adaptive.episode import ARCHIVE, Episode, Ticket, new_episode, progress
from jgpso.algorithms.adaptive.flight import Flown, Pilot, elite
from jgpso.algorithms.adaptive.outlook import Outlook
from jgpso.algorithms.adaptive.survey import Survey, Surveyor
from jgpso.algorithms.adaptive.turn import Awaited, Turn, next_turn
from jgpso.algorithms.base import MAX_MEMORY, Algorithm, Belief
from jgpso.problems.kind import Kind, Outputs
from jgpso.support import draw
from jgpso.support.trees import select
from jgpso.swarm.particles import Point, Points, latin_hypercube

_FAR_OUTSIDE = 1e12


class AdaptiveSearch(NamedTuple):
    episode: Episode
    record: Array  # the best value of earlier episodes
    episodes: Array
    bottom: Point  # where an episode last converged
    ticket: Ticket  # of the last batch


class Adaptive(Algorithm):
    """Settings that default to None follow from the problem and the budget.

    Each idea can be turned off: by a rate, share or weight of 0, by a size of 1, or by its switch.
    """

    particles: int = settings.size(None, high=512)
    memory: int = settings.size(None, 4, MAX_MEMORY)
    initial: int = settings.size(None, high=MAX_MEMORY)
    candidates: int = settings.size(None, high=256)
    omega: float = settings.number(0.42, -1, 1)
    phi_p: float = settings.number(0.75, 0, 100)
    phi_g: float = settings.number(1.55, 0, 100)
    phi_h: float = settings.number(0.75, 0, 100)
    kappa: float = settings.number(0.5, low=0)
    kick: float = settings.number(1, 0, 100)
    scouts: float = settings.number(1, low=0)
    metric_rate: float = settings.number(2.3, 0, 100)
    kernel: kernels.Kernel = settings.kernel(prior.default_kernel())
    fit: Any = settings.optimiser("adam", model.OPTIMISERS)
    quadratic: bool = settings.switch(True)
    warp: bool = settings.switch(True)
    jump: bool = settings.switch(True)
    start_over: bool = settings.switch(True)
    fit_steps: float = settings.number(None, 0, 1000)
    relevance: float = settings.number(1, 0, 100)
    wide: float = settings.number(None, 0, 1)
    probes: float = settings.number(None, 0, 1)
    late_probes: float = settings.number(None, 0, 1)
    separable: bool = settings.switch(True)
    improvement: bool = settings.switch(True)
    remember: bool = settings.switch(True)
    kind: Kind = settings.kind()

    def for_kind(self, kind: Kind) -> Self | None:
        return None if kind.residuals else dataclasses.replace(self, kind=kind)

    def sized(self, dim: int, budget: int | None) -> Self:
        kind, evaluations = self.kind, budget or 100 * dim
        particles = min(3 + dim // 5, max(2, dim // 6, evaluations // 80))
        self = super().sized(dim, budget).with_defaults(particles=particles)
        for_a_slope = evaluations / 5 if kind.noisy else max(min(dim + 2, evaluations / 5), evaluations / 8)
        for_each_label = min(max(kind.choices, default=0), evaluations / 4)
        sample = max(4, min(4.5 * dim, for_a_slope), for_each_label)
        memory = min(16 * dim + 8, 8 * dim + 40 if evaluations > 20 * dim else max(120, 4 * dim + 40))
        stays_wide = kind.noisy or kind.choices or kind.objectives > 1
        # Short probes win the screening and teach the metric little, which matters below ten points for each entry.
        hurried = kind.plain and 20 * dim < evaluations < 5 * dim * (dim + 1)
        return self.with_defaults(
            memory=max(memory, 128 if stays_wide else 0, 2 * self.particles),
            initial=math.ceil(sample / self.particles) * self.particles,
            candidates=min(10 + 2 * dim, 50) if kind.plain and evaluations > 50 * dim else 64,
            fit_steps=min(max(400 * self.particles / evaluations, 2 if kind.plain else 4), 3 + self.particles, 7),
            wide=0.75 if kind.objectives > 1 else 0.5,
            probes=0.25 if kind.noisy else 0.7,
            late_probes=0 if hurried else 0.3,
        )

    def design(self, key: PRNGKeyArray, dim: int) -> Points:
        return self.kind.rounded(sampling.central(self.kind, latin_hypercube(key, self.initial, dim)))

    def start(self, key: PRNGKeyArray, points: Points, values: Outputs) -> AdaptiveSearch:
        episode = self._new_episode(points.shape[1]).including(points, values)
        ticket = episode.ticket(jnp.arange(self.particles), jnp.zeros(self.particles, bool))
        nowhere = jnp.full_like(episode.best, _FAR_OUTSIDE)
        return AdaptiveSearch(episode, jnp.array(jnp.inf, float), jnp.ones((), jnp.int32), nowhere, ticket)

    def ask(self, search: AdaptiveSearch, key: PRNGKeyArray) -> tuple[AdaptiveSearch, Points]:
        episode, points, ticket = self._step(search.episode, key, search.ticket.slots, None)
        return search._replace(episode=episode, ticket=ticket), points

    def tell(self, search: AdaptiveSearch, points: Points, values: Outputs) -> AdaptiveSearch:
        return self._arrive(search, points, values, search.ticket)

    def observe(self, search: AdaptiveSearch, point: Point, value: Array) -> AdaptiveSearch:
        return search._replace(episode=search.episode.including(point[None], value[None]))

    def ask_one(
        self, search: AdaptiveSearch, key: PRNGKeyArray, awaited: Points, count: Array
    ) -> tuple[AdaptiveSearch, Point, Any]:
        slot = search.episode.asked % self.particles
        episode, points, ticket = self._step(search.episode, key, slot[None], Awaited(awaited, count))
        return search._replace(episode=episode), points[0], (search.episodes, ticket)

    def tell_one(self, search: AdaptiveSearch, point: Point, value: Array, ticket: Any) -> AdaptiveSearch:
        """A point of an episode that is over would only pull the next one back to the same place."""
        episode, ticket = ticket
        return select(episode == search.episodes, self._arrive(search, point[None], value[None], ticket), search)

    def belief(self, search: AdaptiveSearch, key: PRNGKeyArray) -> Belief:
        if self.kind.objectives > 1:
            raise TypeError(f"a belief is about one objective; the problem has {self.kind.objectives}")
        episode, centre = search.episode, search.episode.best
        turn = next_turn(episode, self.wide, search.ticket.slots, None)
        _, outlook = self._consult(episode, centre, turn)
        aim = self._pilot().aim(outlook, turn)

        def bound(x: Point, deviations: float) -> Array:
            return outlook.warp.value(outlook.mean(x - centre) + deviations * outlook.deviation(x - centre))[0]

        return Belief(
            mean=lambda x: bound(x, 0),
            deviation=lambda x: (bound(x, 1) - bound(x, -1)) / 2,
            acquisition=lambda x: -aim.score(x - centre),
            proposal=centre + aim.goal(key, turn),
            particles=select(episode.flying, episode.particles, elite(episode, outlook)).x,
        )

    def _step(
        self, episode: Episode, key: PRNGKeyArray, slots: Array, awaited: Awaited | None
    ) -> tuple[Episode, Points, Ticket]:
        """Sample until there is enough for a GP, and then fly."""
        (sample_key, flight_key), size = jax.random.split(key), min(self.initial, self.memory)

        def sample() -> Flown:
            uniform = draw.uniform(sample_key, (len(slots), len(episode.best)))
            return Flown(episode, sampling.more(episode, uniform, size), jnp.zeros(len(slots), bool), jnp.ones(()))

        def fly() -> Flown:
            return self._fly(episode, flight_key, next_turn(episode, self.wide, slots, awaited))

        moved, points, scouting, _ = jax.lax.cond(sampling.is_done(episode, size), fly, sample)
        scouts = moved.scouts._replace(sent=moved.scouts.sent + scouting.sum(dtype=jnp.int32))
        return moved._replace(scouts=scouts), self.kind.rounded(points), moved.ticket(slots, scouting)

    def _fly(self, episode: Episode, key: PRNGKeyArray, turn: Turn) -> Flown:
        """Fit a view around a centre, move the particles, and learn the metric."""
        (centre_key, move_key), pilot = jax.random.split(key), self._pilot()
        if episode.front is None:
            survey, outlook = self._consult(episode, episode.best, turn)
            flown = pilot.to_lowest(move_key, episode._replace(survey=survey), outlook, turn)
            survey = self._surveyor(len(episode.best)).reshaped(
                survey, outlook, episode.archive.count, turn.few, turn.wide, self.metric_rate, len(turn.slots)
            )
        else:
            survey, outlook = self._consult(episode, widest.centre(centre_key, episode.front, episode.best), turn)
            flown = pilot.to_widest(move_key, episode, outlook, turn)
        seen = select(turn.wide, episode.progress, progress(outlook, flown.stride))
        episode = flown.episode._replace(survey=survey, progress=seen, asked=episode.asked + len(turn.slots))
        return flown._replace(episode=episode)

    def _arrive(self, search: AdaptiveSearch, points: Points, values: Outputs, ticket: Ticket) -> AdaptiveSearch:
        """Take in the values, and start over if the episode can gain no more."""
        episode = search.episode.arrive(points, values, ticket)

        def afresh() -> AdaptiveSearch:
            return search._replace(
                episode=self._new_episode(points.shape[1]),
                record=jnp.minimum(search.record, episode.best_value),
                episodes=search.episodes + 1,
                bottom=jnp.where(self.remember & restarts.has_converged(episode), episode.best, search.bottom),
            )

        is_over = self.start_over & restarts.is_over(episode, search.record, search.bottom)
        return jax.lax.cond(is_over, afresh, lambda: search._replace(episode=episode))

    def _new_episode(self, dim: int) -> Episode:
        return new_episode(self.kind, dim, self.particles, ARCHIVE * self.memory, self._surveyor(dim).first_survey())

    def _consult(self, episode: Episode, centre: Point, turn: Turn) -> tuple[Survey, Outlook]:
        """A step of one particle has less news to fit than a step of all."""
        steps = self.fit_steps * math.sqrt(len(turn.slots) / self.particles)
        return self._surveyor(len(centre)).consult(episode.survey, episode.archive, centre, steps, turn.few, turn.wide)

    def _surveyor(self, dim: int) -> Surveyor:
        choices = axes.count_labels(self.kind)
        terms = self.quadratic, self.quadratic, self.quadratic and self.separable
        local = model.LocalModel(prior.Prior(self.kernel, terms, dim - choices, choices), self.fit, self.warp)
        return Surveyor(self.kind, local, self.memory, self.relevance)

    def _pilot(self) -> Pilot:
        mover = Mover(self.omega, self.phi_p, self.phi_g, self.phi_h, self.kick, self.candidates)
        return Pilot(mover, self.kappa, self.scouts, self.probes, self.late_probes, self.jump, self.improvement)
