"""The acquisition with one objective: a low value that is feasible."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import named
from jgpso.acquisition.scores import log_expected_improvement
from jgpso.algorithms.adaptive import draws
from jgpso.algorithms.adaptive.episode import Episode, Step
from jgpso.algorithms.adaptive.jump import Jump, Loss, Search
from jgpso.algorithms.adaptive.parts import Aim, Draws
from jgpso.support import keys
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point, Points

_HOPE = 1.6  # times κ: the factor on the deviation in the expected improvement
_NOISE_AVERSION = 1.5


@dataclasses.dataclass(frozen=True)
class Improvement:
    """The jump minimises the mean, and draws are screened by the expected improvement and the chances to be feasible.

    The confidence bound refines better, and takes over once points are many, unless something must be `weighed`
    against the gain: only the expected improvement can do that.
    """

    kappa: float
    early: bool  # whether the expected improvement serves while points are few
    weighed: bool
    jump: Search
    start: Callable[[PRNGKeyArray, LocalPosterior, Step, Loss], Point]  # of the jump
    ruled_out: Callable[[LocalPosterior, Point], Array]
    differentiable: bool

    def aim(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, step: Step) -> Aim:
        """Awaited points count as if they had been evaluated at their means."""
        sample_key, start_key, search_key = keys.fork(key, 3)
        record = posterior.lowest(self.believed(posterior), posterior.near.data.mask)
        if (awaited := step.awaited) is not None:
            record = jnp.minimum(record, posterior.lowest(jax.vmap(posterior.mean)(awaited.points), awaited.mask))
        awaiting = posterior if awaited is None else posterior.awaiting(awaited)
        for_the_jump, for_draws = self.losses(sample_key, awaiting, step, record)

        def score(x: Point) -> Array:
            found = for_draws(x)
            return jnp.where(self.ruled_out(posterior, x) | jnp.isnan(found), jnp.inf, found)

        def goal() -> Point:
            start = self.start(start_key, posterior, step, score)
            return clip(self.jump(Jump(search_key, awaiting, step, self.differentiable), for_the_jump, start), 0, 1)

        def choose(drawn: Draws) -> Points:
            scores = jax.vmap(score)(drawn.reshape(-1, drawn.shape[-1])).reshape(drawn.shape[:2])
            return drawn[jnp.arange(len(drawn)), jnp.argmin(scores, axis=1)]

        return Aim(score, goal, choose)

    def losses(self, key: PRNGKeyArray, posterior: LocalPosterior, step: Step, record: Array) -> tuple[Loss, Loss]:
        """What the jump minimises, and what the draws are screened by. `record` is the lowest feasible target."""

        def screen(x: Point) -> Array:
            m, sigma = posterior.predict(x)
            promise = self.log_gain(posterior, m[0], sigma[0], record) + posterior.log_feasibility(m, sigma)
            if self.weighed or step.awaited is not None:
                return -promise
            return jnp.where(step.view.few & self.early, -promise, m[0] - self.kappa * sigma[0])

        return lambda x: posterior.mean(x)[0], screen

    def believed(self, posterior: LocalPosterior) -> Array:
        return posterior.targets

    def log_gain(self, posterior: LocalPosterior, m: Array, sigma: Array, record: Array) -> Array:
        expected = log_expected_improvement(m, (_HOPE * self.kappa + 1e-3) * sigma, record)
        return jnp.where(jnp.isfinite(record), expected, 0)


class NoisyImprovement(Improvement):
    """The record is the lowest mean, and a point counts as much as measuring it would teach (Huang et al., 2006)."""

    def believed(self, posterior: LocalPosterior) -> Array:
        return posterior.regression.smoothed()

    def log_gain(self, posterior: LocalPosterior, m: Array, sigma: Array, record: Array) -> Array:
        taught = -jnp.expm1(-jnp.log1p(sigma**2 / posterior.regression.noise()[0]) / 2)
        return super().log_gain(posterior, m, sigma, record) + _NOISE_AVERSION * jnp.log(taught)


class _Model(NamedTuple):
    best: Array
    mean: Loss
    deviation: Loss
    sample: Loss


@dataclasses.dataclass(frozen=True)
class Given(Improvement):
    """A user's acquisition chooses both the jump's goal and among the draws. The chances to be feasible stay."""

    acquisition: named.Acquisition

    def losses(self, key: PRNGKeyArray, posterior: LocalPosterior, step: Step, record: Array) -> tuple[Loss, Loss]:
        best = posterior.lowest(posterior.targets, posterior.near.data.mask)
        best = jnp.where(jnp.isfinite(best), best, posterior.targets[:, 0].max())  # any feasible point is a gain
        model = _Model(
            best, lambda x: posterior.mean(x)[0], lambda x: posterior.predict(x)[1][0], posterior.sampler(key)
        )

        def loss(x: Point) -> Array:
            return jnp.asarray(self.acquisition(model, x), x.dtype)

        return loss, lambda x: loss(x) - posterior.log_feasibility(*posterior.predict(x))


def at_centre(key: PRNGKeyArray, posterior: LocalPosterior, step: Step, score: Loss) -> Point:
    return posterior.near.centre


def under_other_labels(key: PRNGKeyArray, posterior: LocalPosterior, step: Step, score: Loss) -> Point:
    """In the wide view the jump starts from the most promising relabelling, since the optimum may move with labels."""
    points, is_new = draws.relabellings(key, posterior.near)
    best = points[jnp.argmin(jnp.where(is_new, jax.vmap(score)(points), jnp.inf))]
    return jnp.where(step.view.wide, best, posterior.near.centre)


def failing(posterior: LocalPosterior, x: Point) -> Array:
    return posterior.near.likely_to_fail(x)


def failing_or_known(posterior: LocalPosterior, x: Point) -> Array:
    """Where variables take few values, draws often land on a point that has been paid for."""
    return posterior.near.likely_to_fail(x) | posterior.near.is_evaluated(x)
