"""The points that an episode takes before it has enough for a model."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.algorithms.adaptive.episode import Episode
from jgpso.problems.domain import Domain
from jgpso.swarm.particles import Points

_WIDTH = 0.7  # of the box
_NEARBY = 0.25  # of the way from the best point to a uniform one
_FEWEST_FINITE = 3


def central(domain: Domain, points: Points) -> Points:
    """Such points are nearer to an optimum, wherever it lies, than ones at the walls."""
    return domain.with_reals(points, 0.5 + _WIDTH * (domain.reals(points) - 0.5))


def is_done(episode: Episode, size: Any) -> Array:
    return (episode.archive.count >= size) & (_finite(episode).sum() >= _FEWEST_FINITE) & ~_is_blind(episode)


def more(domain: Domain, episode: Episode, uniform: Points, size: Any) -> Points:
    """Once f has failed, usable ground may lie along the walls too. If little has been found, look around that."""
    blind = _is_blind(episode)
    failed = jnp.any(jnp.isinf(episode.archive.values[:, 0]) | ~_finite(episode), where=episode.archive.mask)
    anywhere = jnp.where(failed | blind, uniform, central(domain, uniform))
    nearby = episode.best[None] + (uniform - episode.best[None]) * _NEARBY
    has_a_foothold = jnp.isfinite(episode.best_value) & _finite(episode).any()
    return jnp.where((episode.archive.count >= size) & has_a_foothold & ~blind, nearby, anywhere)


def _finite(episode: Episode) -> Array:
    """The rows with a value. The highest residuals of a fit have none if they recur exactly: they may be a penalty."""
    (_, values, _), outputs = episode.archive, episode.kind.outputs
    finite = episode.archive.mask & jnp.isfinite(values[:, outputs - 1])
    if not episode.kind.residuals:
        return finite
    highest = values[jnp.argmax(jnp.where(finite, values[:, 0], -jnp.inf))]
    on_top = finite & (values[:, outputs:] == highest[None, outputs:]).all(axis=1)
    return finite & ~(on_top & (on_top.sum() > 1) & ~episode.guided)


def _is_blind(episode: Episode) -> Array:
    """Whether a constraint is broken by the same amount at every point, and so tells no way to go."""
    constraints, seen = episode.kind.split(episode.archive.values)[1], _finite(episode)[:, None]
    if not constraints.size:
        return jnp.array(False)
    lowest = jnp.min(constraints, axis=0, where=seen, initial=jnp.inf)
    is_level = lowest == jnp.max(constraints, axis=0, where=seen, initial=-jnp.inf)
    return (is_level & (lowest > 0)).any() & (seen.sum() >= _FEWEST_FINITE) & ~episode.guided
