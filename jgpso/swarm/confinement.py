"""Ways back into the unit cube."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgpso.swarm.metric import Metric
from jgpso.swarm.particles import Points


def rebound(x: Points, v: Points) -> tuple[Points, Points]:
    """A coordinate that left stops at the bound, and its velocity is multiplied by -0.5."""
    return jnp.clip(x, 0, 1), jnp.where((x < 0) | (x > 1), -0.5 * v, v)


def mirror(x: Points) -> Points:
    """A coordinate that left, by less than the width, is reflected at the bound."""
    return 1 - jnp.abs(1 - jnp.abs(x))


def project(x: Points, metric: Metric) -> Points:
    """Bring points in by the shortest way under the metric, one wall at a time, and half as far again.

    Clipping would throw them out of a narrow valley, and stopping at the wall would pile them up there.
    """
    covariance = metric.back.T @ metric.back
    variances = jnp.diag(covariance)[None]

    def off_worst_wall(carry: tuple[Array, Points]) -> tuple[Array, Points]:
        rounds, x = carry
        excess = x - jnp.clip(x, 0, 1)
        distances = excess**2 / variances
        worst = distances == distances.max(axis=1, keepdims=True)
        return rounds + 1, x - 1.5 * jnp.where(worst, excess / variances, 0) @ covariance

    def unfinished(carry: tuple[Array, Points]) -> Array:
        rounds, x = carry
        return (rounds < 2 * x.shape[1]) & jnp.any((x < 0) | (x > 1))

    return jnp.clip(jax.lax.while_loop(unfinished, off_worst_wall, (jnp.array(0), x))[1], 0, 1)
