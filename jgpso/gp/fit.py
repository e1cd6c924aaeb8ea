"""Maximum-likelihood fits of θ by an optax optimiser."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray
from tinygp import kernels

from jgpso.gp.kernel import Theta, first_theta, hyperparameters, theta_limits
from jgpso.gp.likelihood import Evidence, evidence, whiten
from jgpso.gp.padding import Data, padded, trimmed
from jgpso.support import draw
from jgpso.support.trees import select

Judge = Callable[[Theta], tuple[Evidence, Theta]]

_LONGEST_STEP = 2.0  # in θ: a factor of e²
_NEGLIGIBLE_STEP = 1e-3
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
    safe, stepper = Fit(family.safe, no_evidence, family.safe), optax.with_extra_args_support(chosen)

    def descend(start: Theta) -> Fit:
        return _descend(judge(family, data), start, stepper, steps, resting, family, safe)

    if not restarts:
        return descend(theta)
    assert key is not None
    starts = lowest[None] + draw.uniform(key, (restarts, len(theta))) * (highest - lowest)[None]
    fits = jax.lax.map(descend, jnp.vstack([theta, starts]))
    return jax.tree.map(lambda stacked: stacked[jnp.argmin(fits.evidence.loss)], fits)


class _Iterate(NamedTuple):
    fit: Fit
    gradient: Theta


def _descend(
    judged: Judge,
    start: Theta,
    optimiser: optax.GradientTransformationExtraArgs,
    steps: Array | int,
    resting: Array | bool,
    family: Family,
    safe: Fit,
) -> Fit:
    @jax.custom_jvp
    def loss(theta: Theta) -> Array:
        """For optimisers with a line search of their own."""
        return jnp.nan_to_num(judged(theta)[0].loss, nan=jnp.inf, posinf=jnp.inf)

    loss.defjvps(lambda tangent, _, theta: jnp.nan_to_num(judged(theta)[1]) @ tangent)

    def iterate(carry: Any) -> Any:
        """Step -1 tries the lively start, and step 0 goes on from the better of the two starts."""
        step, _, theta, state, best = carry
        found, gradient = judged(theta)
        found = found._replace(loss=jnp.where(jnp.isfinite(gradient.sum() + found.weights.sum()), found.loss, jnp.nan))
        here = _Iterate(Fit(theta, found, theta), gradient)
        best = select(found.loss < best.fit.evidence.loss, here, best)
        (theta, found, _), gradient = select((step == 0) & ~best.fit.failed, best, here)
        gradient = jnp.where(jnp.clip(theta - gradient, *family.limits) == theta, 0, gradient)  # held by a limit
        update, moved_on = optimiser.update(gradient, state, theta, value=found.loss, grad=gradient, value_fn=loss)
        sound = (step >= 0) & jnp.isfinite(found.loss + update.sum())
        following = jnp.where(sound, jnp.clip(theta + update, *family.limits), (theta + best.fit.theta) / 2)
        # A small first step says little: no curvature has been seen yet.
        settled = ((step > 0) & (jnp.abs(following - theta).max() < _NEGLIGIBLE_STEP)) | (sound & resting)
        return step + 1, settled, jnp.where(step < 0, start, following), select(sound, moved_on, state), best

    lively = jnp.where(resting, start, jnp.clip(start, *family.lively))
    nothing = _Iterate(safe, jnp.zeros_like(start))
    first = (jnp.where((lively == start).all(), 0, -1), jnp.array(False), lively, optimiser.init(start), nothing)
    taken, _, following, _, best = jax.lax.while_loop(lambda carry: (carry[0] < steps) & ~carry[1], iterate, first)
    # After one step the optimiser knows no curvature. The noise is what drifts as a swarm converges.
    drifted = best.fit.theta.at[-1].add(-jnp.clip(_NOISE_RATE * best.gradient[-1], -1, 1))
    return best.fit._replace(onward=jnp.where(taken > 1, following, jnp.clip(drifted, *family.limits)))
