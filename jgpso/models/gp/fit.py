"""Fits of a global GP: the θ of highest likelihood or posterior density, within a box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from jgpso.models.gp.descent import Descent, Iterate, descend
from jgpso.models.gp.exact import condition
from jgpso.models.gp.kernel import Theta
from jgpso.models.gp.likelihood import Evidence, Process, no_evidence
from jgpso.support import draw
from jgpso.support.padding import Data, padded, trimmed
from jgpso.support.trees import select

_LONGEST_STEP = 2.0  # in θ: a factor of e²
_NOISE_RATE = 8.0  # the loss is nearly flat in the logarithm of the noise, so its slope alone is too short a step


class _Retreat(NamedTuple):
    value: Array
    params: Array
    inner: optax.OptState


def lbfgs(memory: int = 3) -> optax.GradientTransformationExtraArgs:
    """optax's L-BFGS directions. A step that went uphill is taken back by the next, instead of by a line search.

    So every iteration is exactly one factorisation, and the likelihood is compiled once.
    """
    directions = optax.scale_by_lbfgs(memory_size=memory)

    def init(params: Any) -> _Retreat:
        return _Retreat(jnp.array(jnp.inf, float), params, directions.init(params))

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Array, _Retreat]:
        direction, inner = directions.update(gradient, state.inner, params)
        downhill = jnp.where(jnp.vdot(direction, gradient) > 0, -direction, direction)  # the curvature may be negative
        step = downhill * jnp.minimum(1, _LONGEST_STEP / jnp.linalg.norm(downhill))
        forward = step, _Retreat(extra["value"], params, inner)
        return select(extra["value"] < state.value, forward, (0.7 * (state.params - params), state))

    return optax.GradientTransformationExtraArgs(init, update)


OPTIMISERS: dict[str, Callable[[], optax.GradientTransformation]] = {"lbfgs": lbfgs, "adam": lambda: optax.adam(0.2)}


class Fit(NamedTuple):
    theta: Theta
    loss: Array  # for each point; +inf if every factorisation failed
    evidence: Evidence
    onward: Theta  # an untried guess at a better θ


class Family(NamedTuple):
    """The GPs that a fit chooses among."""

    process: Callable[[Theta, Data], tuple[Process, Data]]  # the prior at θ, and the data as it sees them
    limits: tuple[Theta, Theta]
    safe: Theta  # where to retreat to from a failed factorisation
    initial_bounds: tuple[Theta, Theta]  # a box in which the likelihood has a slope
    log_prior: Callable[[Theta], Array | float] = lambda theta: 0.0
    trims: bool = True  # whether the likelihood skips most of the padding, for which it is compiled at several sizes


def fit(
    family: Family,
    data: Data,
    theta: Theta,
    optimiser: str | optax.GradientTransformation,
    steps: Array | int,
    restarts: int = 0,
    key: PRNGKeyArray | None = None,
    resting: Array | bool = False,
) -> Fit:
    """The best finite iterate of up to `steps` from `theta`, and as many from each of `restarts` random starts.

    A fit to a few points often ends where the likelihood is flat, and no later descent would leave. So a start outside
    the family's initial bounds competes with its nearest point inside, for one more factorisation.

    A `resting` fit ends at its first sound factorisation.

    If every factorisation fails, the result has a loss of +inf and no weights, so its posterior is the prior.
    """
    chosen = OPTIMISERS[optimiser]() if isinstance(optimiser, str) else optimiser
    lowest, highest = family.limits
    safe = Iterate(family.safe, jnp.array(jnp.inf, float), jnp.zeros_like(theta), no_evidence(*data.values.shape))

    def fit_from(start: Theta) -> Fit:
        first = Descent(safe, start, chosen.init(start), jnp.array(0))
        inside = jnp.where(resting, start, jnp.clip(start, *family.initial_bounds))
        best, onward, _, taken = descend(BoxedLikelihood(family, data), chosen, first, steps, inside, resting)
        # After one step the optimiser knows no curvature. The noise is what drifts as a swarm converges.
        drifted = best.theta.at[-1].add(-jnp.clip(_NOISE_RATE * best.gradient[-1], -1, 1))
        return Fit(best.theta, best.loss, best.found, jnp.where(taken > 1, onward, jnp.clip(drifted, *family.limits)))

    if not restarts:
        return fit_from(theta)
    assert key is not None
    starts = lowest[None] + draw.uniform(key, (restarts, len(theta))) * (highest - lowest)[None]
    fits = jax.lax.map(fit_from, jnp.vstack([theta, starts]))
    return jax.tree.map(lambda stacked: stacked[jnp.argmin(fits.loss)], fits)


class BoxedLikelihood(NamedTuple):
    """A descent that stays within the family's limits, and keeps its best iterate."""

    family: Family
    data: Data

    def nll_and_grad(self, theta: Theta, kept: Iterate | None = None) -> Iterate:
        def loss(theta: Theta, part: Data) -> tuple[Array, Evidence]:
            found = condition(*self.family.process(theta, part)).evidence
            return (found.nll(part.count).mean() - self.family.log_prior(theta)) / part.count, found

        def on(part: Data) -> tuple[Array, Theta, Evidence]:
            (value, found), gradient = jax.value_and_grad(loss, has_aux=True)(theta, part)
            rows = len(self.data.points)
            weights, precisions = padded(found.weights, rows, axes=1), padded(found.precisions, rows, axes=1)
            return value, gradient, found._replace(weights=weights, precisions=precisions)

        value, gradient, found = trimmed(on, self.data) if self.family.trims else on(self.data)
        value = jnp.where(jnp.isfinite(gradient.sum() + found.weights.sum()), value, jnp.nan)
        held = jnp.clip(theta - gradient, *self.family.limits) == theta
        return Iterate(theta, value, jnp.where(held, 0, gradient), found)

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        return new.loss < kept.loss

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        return jnp.clip(theta + update, *self.family.limits)

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        return (theta + kept.theta) / 2
