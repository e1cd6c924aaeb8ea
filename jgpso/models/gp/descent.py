"""The one loop that fits the GP in all its settings: optax on θ, which survives factorisations that fail."""

import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from jgpso.models.gp.kernel import Theta
from jgpso.support.trees import select

_NEGLIGIBLE_STEP = 1e-3


class Iterate(NamedTuple):
    theta: Theta
    loss: Array  # NaN or +inf if the factorisation failed
    gradient: Theta
    found: Any  # what the posterior needs of the factorisation


class Likelihood(Protocol):
    """The loss of some data as a function of θ, and the rules of its descent."""

    def nll_and_grad(self, theta: Theta, kept: Iterate) -> Iterate:
        """The negative log likelihood, with that of any prior, and its gradient."""

    def prefers(self, new: Iterate, kept: Iterate) -> Array:
        """Whether the new iterate takes the place of the one that is kept for the posterior."""

    def advanced(self, theta: Theta, update: Theta, done: Array) -> Theta:
        """θ after the optimiser's update, when the share `done` of the steps is behind."""

    def retreated(self, theta: Theta, kept: Iterate) -> Theta:
        """Where to go from a θ that failed."""


class Descent(NamedTuple):
    kept: Iterate
    onward: Theta  # where the next step would have been
    optimiser_state: optax.OptState
    steps: Array


def descend(
    likelihood: Likelihood,
    optimiser: optax.GradientTransformation,
    first: Descent,
    steps: Array | int,
    rival: Theta | None = None,
    resting: Array | bool = False,
) -> Descent:
    """Up to `steps` from `first.onward`, each of one factorisation. `first.kept` stays if they all fail.

    A `rival` is another start, which is tried first. A `resting` descent ends at its first sound factorisation.
    """
    stepper, start = optax.with_extra_args_support(optimiser), first.onward

    def iterate(carry: tuple[Descent, Array]) -> tuple[Descent, Array]:
        kept, theta, state, step = carry[0]

        @jax.custom_jvp
        def loss(theta: Theta) -> Array:
            """For optimisers with a line search of their own."""
            return jnp.nan_to_num(at(theta).loss, nan=jnp.inf, posinf=jnp.inf)

        at = functools.partial(likelihood.nll_and_grad, kept=kept)
        loss.defjvps(lambda tangent, _, theta: jnp.nan_to_num(at(theta).gradient) @ tangent)

        here = at(theta)
        kept = select(likelihood.prefers(here, kept), here, kept)
        if rival is not None:  # step -1 was the rival's, and step 0 goes on from the better start
            here = select((step == 0) & jnp.isfinite(kept.loss), kept, here)
        theta, value, gradient, _ = here
        update, moved_on = stepper.update(gradient, state, theta, value=value, grad=gradient, value_fn=loss)
        sound = (step >= 0) & jnp.isfinite(value + update.sum())
        onward = jnp.where(sound, likelihood.advanced(theta, update, step / steps), likelihood.retreated(theta, kept))
        # A small first step says little: no curvature has been seen yet.
        settled = ((step > 0) & (jnp.abs(onward - theta).max() < _NEGLIGIBLE_STEP)) | (sound & resting)
        return Descent(kept, jnp.where(step < 0, start, onward), select(sound, moved_on, state), step + 1), settled

    if rival is not None:
        first = first._replace(onward=rival, steps=jnp.where((rival == start).all(), 0, -1))
    return jax.lax.while_loop(lambda carry: (carry[0].steps < steps) & ~carry[1], iterate, (first, jnp.array(False)))[0]
