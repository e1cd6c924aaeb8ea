"""Vanilla Bayesian optimisation that scales with the dimension (Hvarfner, Hellsten and Nardi, 2024)."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels, transforms

from jgpso import parts

_LENGTH_CENTRE, _LENGTH_WIDTH = math.sqrt(2), math.sqrt(3)  # of ln ℓ in one variable
_NOISE_CENTRE, _NOISE_WIDTH = -4, 1  # of the logarithm of the noise's variance


class LogEISearch(NamedTuple):
    archive: parts.Archive
    model: Any  # what the last fit hands to the next


class LogEI(parts.Algorithm):
    """It maximises the logarithm of the expected improvement, under a GP that expects length scales to grow as √D.

    The points of a batch are chosen in turn, each as if the earlier ones had been evaluated at their means. Outcome
    constraints weigh the improvement by the chance to meet them.
    """

    particles: int = parts.size(1, high=512)
    initial: int = parts.size(None, 2, 2048)
    memory: int = parts.size(None, 2, 2048)
    candidates: int = parts.size(512, 4, 100_000)
    kind: parts.Kind = parts.kind()

    def for_kind(self, kind: parts.Kind) -> Self | None:
        return dataclasses.replace(self, kind=kind) if kind.objectives == 1 and not kind.residuals else None

    def sized(self, dim: int, budget: int | None) -> Self:
        budget = budget or 100 * dim
        initial = max(min(2 * dim, budget // 5, 30, self.memory or 30), 4)
        return super().sized(dim, budget).with_defaults(initial=initial, memory=max(min(budget, 512), 2))

    def design(self, key: PRNGKeyArray, dim: int) -> Array:
        return parts.latin_hypercube(key, self.initial, dim)

    def start(self, key: PRNGKeyArray, points: Array, values: Array) -> LogEISearch:
        dim = points.shape[1]
        archive = parts.Archive.empty(self.memory, dim, self.kind).including(points, values)
        return LogEISearch(archive, parts.unfitted(_gp(dim), key, self.memory, dim, self.kind))

    def ask(self, search: LogEISearch, key: PRNGKeyArray) -> tuple[LogEISearch, Array]:
        (fit_key, search_key), archive, dim = jax.random.split(key), search.archive, len(search.archive.best)
        model = parts.fit(_gp(dim), fit_key, *archive, carried=search.model, kind=self.kind)

        def choose(place: Array, batch: Array) -> Array:
            believer = model.condition_on_pending(batch, place) if self.particles > 1 else model
            believer = believer.redrawn(jax.random.fold_in(search_key, place))
            return batch.at[place].set(believer.global_minimiser(_score, archive.best, self.candidates))

        points = jax.lax.fori_loop(0, self.particles, choose, jnp.zeros((self.particles, dim)))
        return search._replace(model=model.carried), points

    def tell(self, search: LogEISearch, points: Array, values: Array) -> LogEISearch:
        return search._replace(archive=search.archive.including(points, values))

    def observe(self, search: LogEISearch, point: Array, value: Array) -> LogEISearch:
        return self.tell(search, point[None], value[None])


def _score(model: parts.Fitted, x: Array) -> Array:
    return parts.acquisition("improvement")(model, x) - model.log_feasibility(x)


def _gp(dim: int) -> parts.GP:
    """A squared exponential kernel of variance 1, whose length scales start at their prior's mode."""
    mode = math.exp(_LENGTH_CENTRE - _LENGTH_WIDTH**2) * math.sqrt(dim)
    kernel = transforms.Linear(jnp.full(dim, 1 / mode), kernels.ExpSquared(1.0, parts.Euclidean()))
    noise_prior = functools.partial(_log_lognormal, centre=_NOISE_CENTRE, width=_NOISE_WIDTH)
    return parts.GP(
        kernel, fit_steps=10, mean="constant", amplitude=1, log_prior=_log_prior, log_noise_prior=noise_prior
    )


def _log_prior(kernel: Any) -> Array:
    lengths = kernel.kernel.scale / kernel.scale
    return _log_lognormal(lengths, _LENGTH_CENTRE + math.log(len(lengths)) / 2, _LENGTH_WIDTH).sum()


def _log_lognormal(x: Array, centre: float, width: float) -> Array:
    return jax.scipy.stats.norm.logpdf(jnp.log(x), centre, width) - jnp.log(x)
