"""Acquisition functions of a prediction's mean m and deviation s, and local penalisation. Higher is better."""

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm
from jaxtyping import Array


def expected_improvement(m: Array, s: Array, best: Array) -> Array:
    u = (best - m) / s
    return s * jnp.maximum(u * ndtr(u) + norm.pdf(u), 0)


def probability_of_improvement(m: Array, s: Array, best: Array) -> Array:
    return ndtr((best - m) / s)


def confidence_bound(m: Array, s: Array, kappa: float) -> Array:
    """The lower confidence bound, negated."""
    return kappa * s - m


def log_penalty(distance: Array, m: Array, s: Array, lowest: Array, lipschitz: Array) -> Array:
    """ln ψ at a distance from a chosen point with the prediction m and s (González et al., 2016).

    The root of s is GPyOpt's; the article has s itself.
    """
    return log_ndtr((lipschitz * distance - (m - lowest)) / jnp.sqrt(s))
