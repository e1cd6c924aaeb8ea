"""The acquisition under noise: the measurement that would best tell where the minimum lies."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.acquisition.base import Acquisition
from jgpso.acquisition.scores import log_expected_improvement
from jgpso.models.posterior import Posterior
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points


class KnowledgeGradient(Acquisition):
    """After Frazier, Powell and Dayanik (2009), with a sum over the `contenders` in place of their maximum.

    A point scores by how far each contender, and the point itself, may overtake the best contender once the point has
    been measured. So it often lies up the slope, where a value says more about the minimum's place than at the bottom.
    """

    def __init__(self, posterior: Posterior, pending: Data | None, contenders: Points) -> None:
        """The first contender stands in for those that are likely to fail."""
        super().__init__(posterior, pending)
        contenders = jnp.where(jax.vmap(self.likely_to_fail)(contenders)[:, None], contenders[:1], contenders)[1:]
        self.means, self.revisions = jax.vmap(self.goal)(contenders), self.with_pending.revisions(contenders)

    def loss(self, x: Point) -> Array:
        moved, leader = self.revisions(x), jnp.argmin(self.means)
        spreads, means = jnp.abs(moved - moved[leader]) + jnp.finfo(x.dtype).eps, jnp.append(self.means, self.goal(x))
        return -jax.nn.logsumexp(log_expected_improvement(means, spreads, self.means[leader]))
