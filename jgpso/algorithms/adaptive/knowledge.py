"""The acquisition under noise: the measurement that would best tell where the minimum lies."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition.scores import log_expected_improvement
from jgpso.algorithms.adaptive.episode import Step
from jgpso.algorithms.adaptive.improvement import Improvement
from jgpso.algorithms.adaptive.jump import Loss
from jgpso.support import draw
from jgpso.surrogates.local.gp import GPRegression
from jgpso.surrogates.local.neighbourhood import Neighbourhood
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point, Points

_DISTANCES = np.geomspace(0.03, 1, 32)  # of the contenders from the centre, in radii


class KnowledgeGradient(Improvement):
    """After Frazier, Powell and Dayanik (2009), with a sum over the contenders in place of their maximum.

    A draw scores by how far each contender, and the draw itself, may overtake the best contender once the draw has been
    measured. So it often lies up the slope, where a value says more about the minimum's place than one at the bottom.
    """

    def losses(self, key: PRNGKeyArray, posterior: LocalPosterior, step: Step, record: Array) -> tuple[Loss, Loss]:
        near, gp, contenders = posterior.near, posterior.regression, _contenders(key, posterior.near)
        assert isinstance(gp, GPRegression)

        def mean(x: Point) -> Array:
            return posterior.mean(x)[0]

        means, revisions = jax.vmap(mean)(contenders), gp.revisions(near.features(contenders))
        leader = jnp.argmin(means)

        def screen(x: Point) -> Array:
            moved = revisions(near.features(x))
            spreads = jnp.abs(moved - moved[leader]) + jnp.finfo(x.dtype).eps
            return -jax.nn.logsumexp(log_expected_improvement(jnp.append(means, mean(x)), spreads, means[leader]))

        return mean, screen


def _contenders(key: PRNGKeyArray, near: Neighbourhood) -> Points:
    """Random places where the minimum might lie."""
    directions = draw.normal(key, (len(_DISTANCES), len(near.centre))) / math.sqrt(len(near.centre))
    steps = near.steps(_DISTANCES[:, None].astype(directions.dtype) * directions)
    points = near.kind.rounded(clip(near.centre[None] + steps, 0, 1))
    return jnp.where(jax.vmap(near.likely_to_fail)(points)[:, None], near.centre[None], points)
