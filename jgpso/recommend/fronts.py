"""The front of an exact problem with several objectives."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jgpso.problems.front import Front, empty_front
from jgpso.recommend.recorder import Advance, Batch, Recorder

MAX_FRONT = 512
_STAGES = 24  # of a run at which its front is kept, after the first batch


class FrontState(NamedTuple):
    """The feasible non-dominated points come first, sorted by the first objective. The other rows are +inf."""

    front_x: Float[Array, "k D"]
    front_values: Float[Array, "k m"]
    evaluations: Int[Array, ""]
    search: Any


class FrontRuns(NamedTuple):
    """The final fronts of independent runs, padded with +inf, and the fronts' values at stages on the way."""

    front_x: Float[Array, "repeats k D"]
    front_values: Float[Array, "repeats k m"]
    stage_evaluations: Int[Array, "repeats stages"]
    stage_values: Float[Array, "repeats stages k m"]


class Fronts(Recorder):
    def blank(self, first: Batch) -> FrontState:
        front = empty_front(min(self.budget, MAX_FRONT), self.problem.dim, self.problem.kind.objectives)
        return FrontState(*front, jnp.zeros((), jnp.int32), None)

    def recorded(self, state: FrontState, batch: Batch, search: Any) -> FrontState:
        values = self.problem.kind.feasible_objectives(batch.values)
        front = Front(state.front_x, state.front_values).including(batch.xs, values)
        return FrontState(*padded(front), state.evaluations + len(values), search)

    def run(self, state: FrontState, first: Batch, advance: Advance, iterations: int) -> FrontRuns:
        stages = min(iterations, _STAGES)
        ends = jnp.array([0, *(math.ceil(iterations * stage / stages) for stage in range(1, stages + 1))])

        def through(state: FrontState, span: tuple[Array, Array]) -> tuple[FrontState, tuple[Array, Array]]:
            state = jax.lax.fori_loop(*span, lambda t, state: advance(state, t + 1)[0], state)
            return state, (jnp.minimum(state.evaluations, self.budget), self.scored(state))

        # The first span is empty, and so gives the first batch's front.
        state, history = jax.lax.scan(through, state, (jnp.append(0, ends[:-1]), ends))
        return FrontRuns(state.front_x, state.front_values, *history)

    def scored(self, state: FrontState) -> Float[Array, "k m"]:
        return state.front_values


def padded(front: Front) -> Front:
    return front._replace(points=jnp.where(front.mask[:, None], front.points, jnp.inf))
