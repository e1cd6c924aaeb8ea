"""Maximum-likelihood fits of a global GP."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.gp.descent import Descent, Iterate, descend
from jgpso.gp.kernel import Theta, first_theta, hyperparameters, theta_limits
from jgpso.gp.likelihood import Evidence, evidence, whiten
from jgpso.gp.padding import Data, padded, trimmed
from jgpso.support import draw
from jgpso.support.trees import select

Judge = Callable[[Theta], tuple[Evidence, Theta]]

_LONGEST_STEP = 2.0  # in θ: a factor of e²
_NOISE_RATE = 8.0  # the loss is nearly flat in the logarithm of the noise, so its slope alone is too short a step


class _Retreat(NamedTuple):
    value: Array
    params: Array
    inner: optax.OptState


def _lbfgs() -> optax.GradientTransformationExtraArgs:
    """optax's L-BFGS directions. A step that went uphill is taken back by the next, instead of by a line search.

    So every iteration is exactly one factorisation, and the likelihood is compiled once.
    """
    directions = optax.scale_by_lbfgs(memory_size=3)

    def init(params: Any) -> _Retreat:
        return _Retreat(jnp.array(jnp.inf, float), params, directions.init(params))

    def update(gradient: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Array, _Retreat]:
        direction, inner = directions.update(gradient, state.inner, params)
        downhill = jnp.where(jnp.vdot(direction, gradient) > 0, -direction, direction)  # the curvature may be negative
        step = downhill * jnp.minimum(1, _LONGEST_STEP / jnp.linalg.norm(downhill))
        forward = step, _Retreat(extra["value"], params, inner)
        return select(extra["value"] < state.value, forward, (0.7 * (state.params - params), state))

    return optax.GradientTransformationExtraArgs(init, update)


OPTIMISERS: dict[str, Callable[[], optax.GradientTransformation]] = {"lbfgs": _lbfgs, "adam": lambda: optax.adam(0.2)}


class Fit(NamedTuple):
    theta: Theta
    evidence: Evidence
    onward: Theta  # an untried guess at a better θ

    @property
    def failed(self) -> Array:
        return ~jnp.isfinite(self.evidence.loss)


class Family(NamedTuple):
    """The GPs that a fit chooses among."""

    evidence: Callable[[Theta, Data], Evidence]
    limits: tuple[Theta, Theta]
    safe: Theta  # where to retreat to from a failed factorisation
    lively: tuple[Theta, Theta]  # a box in which the likelihood has a slope


def zero_mean(kernel: kernels.Kernel) -> Family:
    """The kernel at any multiple of its numbers, with any noise."""

    def of(theta: Theta, data: Data) -> Evidence:
        gram = hyperparameters(kernel, theta).gram(data)
        return evidence(gram, whiten(gram), data.values, data.count)

    # Far below the given numbers, or above the first noise, the likelihood is flat.
    (lowest, highest), first = theta_limits(kernel), first_theta(kernel)
    lively = (first - 1).at[-1].set(lowest[-1]), highest.at[-1].set(first[-1])
    return Family(of, (lowest, highest), first_theta(kernel, noise=1.0), lively)


def judge(family: Family, data: Data) -> Judge:
    """θ -> the evidence of the data, and the gradient of its loss."""

    def loss(theta: Theta, part: Data) -> tuple[Array, Evidence]:
        found = family.evidence(theta, part)
        return found.loss, found

    def at(theta: Theta) -> tuple[Evidence, Theta]:
        def branch(part: Data) -> tuple[Evidence, Theta]:
            gradient, found = jax.grad(loss, has_aux=True)(theta, part)
            return padded(found, len(data.points)), gradient

        return trimmed(branch, data)

    return at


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
    the family's lively box competes with its nearest point inside, for one more factorisation.

    A `resting` fit ends at its first sound factorisation.

    If every factorisation fails, the result has a loss of +inf and no weights, so its posterior is the prior.
    """
    chosen = OPTIMISERS[optimiser]() if isinstance(optimiser, str) else optimiser
    (lowest, highest), rows = family.limits, len(data.points)
    no_evidence = Evidence(jnp.array(jnp.inf, float), jnp.ones(()), jnp.zeros(rows), jnp.zeros(rows))
    safe = Iterate(family.safe, no_evidence.loss, jnp.zeros_like(theta), no_evidence)

    def fit_from(start: Theta) -> Fit:
        first = Descent(safe, start, chosen.init(start), jnp.array(0))
        lively = jnp.where(resting, start, jnp.clip(start, *family.lively))
        best, onward, _, taken = descend(
            _InBox(judge(family, data), family.limits), chosen, first, steps, lively, resting
        )
        # After one step the optimiser knows no curvature. The noise is what drifts as a swarm converges.
        drifted = best.theta.at[-1].add(-jnp.clip(_NOISE_RATE * best.gradient[-1], -1, 1))
        return Fit(best.theta, best.found, jnp.where(taken > 1, onward, jnp.clip(drifted, *family.limits)))

    if not restarts:
        return fit_from(theta)
    assert key is not None
    starts = lowest[None] + draw.uniform(key, (restarts, len(theta))) * (highest - lowest)[None]
    fits = jax.lax.map(fit_from, jnp.vstack([theta, starts]))
    return jax.tree.map(lambda stacked: stacked[jnp.argmin(fits.evidence.loss)], fits)


class _InBox(NamedTuple):
    """The descent stays within limits, and keeps its best iterate."""

    judged: Judge
    limits: tuple[Theta, Theta]

    def at(self, theta: Theta, kept: Iterate) -> Iterate:
        found, gradient = self.judged(theta)
        loss = jnp.where(jnp.isfinite(gradient.sum() + found.weights.sum()), found.loss, jnp.nan)
        held = jnp.clip(theta - gradient, *self.limits) == theta
        return Iterate(theta, loss, jnp.where(held, 0, gradient), found)

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        return new.loss < kept.loss

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        return jnp.clip(theta + update, *self.limits)

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        return (theta + kept.theta) / 2
