"""`build` and `run`: an algorithm and a traceable problem, joined into pure functions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jgpso import checks, seeds
from jgpso.algorithms import protocol
from jgpso.algorithms.base import Algorithm, Belief
from jgpso.algorithms.table import resolve
from jgpso.calling import call, one_blas_thread, tuned
from jgpso.problems import Problem
from jgpso.swarm.particles import Points, Values
from jgpso.trees import as_arrays

MAX_BUDGET = 10**8
MAX_CURVE_VALUES = 10**9


class State(NamedTuple):
    """All that a step carries forward. `best_value` is +inf until some value is finite."""

    best_x: Float[Array, "D"]
    best_value: Float[Array, ""]
    evaluations: Int[Array, ""]
    search: Any  # the algorithm's own state and diagnostics, with points in the unit cube


class Runs(NamedTuple):
    """The results of independent runs. Values are those of f itself, not errors."""

    best_x: Float[Array, "repeats D"]
    best_value: Float[Array, "repeats"]
    curve: Float[Array, "repeats budget"]  # the best value after each evaluation


def build(
    algorithm: Algorithm | str, problem: Problem, *, budget: int | None = None
) -> tuple[Callable[[PRNGKeyArray], State], Callable[[State, PRNGKeyArray], State]]:
    """`init(key) -> state`, which evaluates the first points, and `step(state, key) -> state`.

    `budget` stops nothing here. It lets an algorithm choose its sizes as it would under `run`.
    """
    algorithm, problem = prepared(algorithm, problem, budget)

    def init(key: PRNGKeyArray) -> State:
        return call(_jitted_init, as_arrays(algorithm), problem, checked_key(key))[0]

    def step(state: State, key: PRNGKeyArray) -> State:
        if not isinstance(state, State):
            raise TypeError(f"state must come from init or step, as in step(state, key); got {type(state).__name__}")
        return call(_jitted_step, as_arrays(algorithm), problem, state, checked_key(key))[0]

    return init, step


def run(
    algorithm: Algorithm | str,
    problem: Problem,
    key: PRNGKeyArray,
    budget: int,
    repeats: int = 1,
    *,
    batch_size: int | None = None,
    devices: Sequence[Any] | int | None = None,
) -> Runs:
    """`repeats` independent runs of exactly `budget` evaluations, in one compiled call.

    Repeat i uses `fold_in(key, i)`, whatever `repeats` is. `devices`, a list or a count, share the repeats. Each runs
    `batch_size` of them at once under `vmap`: by default all on an accelerator, and the measured best on a CPU.
    """
    return call(tuned(_run), *_arguments(algorithm, problem, key, budget, repeats, batch_size, devices))


def compiled_run(
    algorithm: Algorithm | str, problem: Problem, key: PRNGKeyArray, budget: int, repeats: int, **spread: Any
) -> Callable[[], Runs]:
    """`run`, compiled but not started, so that the two can be timed apart."""
    arguments = _arguments(algorithm, problem, key, budget, repeats, **spread)
    tuned(_run).lower(*arguments).compile()
    return lambda: call(tuned(_run), *arguments)


def belief(algorithm: Algorithm | str, problem: Problem, state: State, *, budget: int | None = None) -> Belief:
    """The GP that would direct the next step from `state`, in the problem's own coordinates.

    It has the functions `mean`, `deviation` and `acquisition` of one point, the `proposal` and the `particles`.
    """
    algorithm, problem = prepared(algorithm, problem, budget)
    with one_blas_thread():
        held = protocol.belief(as_arrays(algorithm), state.search)

    def in_box(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: function(problem.to_unit(jnp.asarray(x, float)))

    functions = in_box(held.mean), in_box(held.deviation), in_box(held.acquisition)
    return Belief(*functions, problem.from_unit(held.proposal), problem.from_unit(held.particles))


def check_size(budget: int, repeats: int) -> tuple[int, int]:
    budget, repeats = checks.whole("budget", budget, 1, MAX_BUDGET), checks.whole("repeats", repeats)
    checks.whole("repeats × budget", repeats * budget, 1, MAX_CURVE_VALUES)
    return budget, repeats


def prepared(algorithm: Algorithm | str, problem: Problem, budget: int | None) -> tuple[Algorithm, Problem]:
    """The algorithm at its sizes for the problem, once both are checked."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jgpso.Problem; got {problem!r}")
    problem.check_precision()
    budget = None if budget is None else checks.whole("budget", budget, 1, MAX_BUDGET)
    return resolve(algorithm).sized(problem.dim, budget), problem


def checked_key(key: Any) -> PRNGKeyArray:
    if eqx.is_array(key) and key.dtype == jnp.uint32 and key.ndim == 1:
        key = jax.random.wrap_key_data(key)
    if not (eqx.is_array(key) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.ndim == 0):
        raise TypeError(f"key must be one JAX random key, such as jax.random.key(0); got {key!r}")
    return key


def _arguments(
    algorithm: Any, problem: Any, key: Any, budget: int, repeats: int, batch_size: Any = None, devices: Any = None
) -> tuple[Any, ...]:
    budget, repeats = check_size(budget, repeats)
    algorithm, problem = prepared(algorithm, problem, budget)
    plan = seeds.plan(repeats, batch_size, devices, algorithm.cpu_batch_size)
    return as_arrays(algorithm), problem, checked_key(key), budget, plan


def _init(algorithm: Algorithm, problem: Problem, key: PRNGKeyArray, budget: int = MAX_BUDGET) -> tuple[State, Values]:
    points = protocol.design(algorithm, key, problem.dim)
    xs = problem.from_unit(points)
    values = _evaluate(problem, xs, budget)
    blank = State(xs[0], jnp.array(jnp.inf, float), jnp.zeros((), jnp.int32), None)
    return _recorded(blank, xs, values, protocol.start(algorithm, key, points, values)), values


def _step(
    algorithm: Algorithm, problem: Problem, state: State, key: PRNGKeyArray, evaluate: Any = None
) -> tuple[State, Values]:
    search, points = protocol.ask(algorithm, state.search, key)
    xs = problem.from_unit(points)
    values = _evaluate(problem, xs) if evaluate is None else evaluate(xs)
    return _recorded(state, xs, values, protocol.tell(algorithm, search, points, values)), values


# Without our compiler options, so that a step gives the same result inside and outside a user's own `jit`.
_jitted_init, _jitted_step = eqx.filter_jit(_init), eqx.filter_jit(_step)


def _evaluate(problem: Problem, xs: Points, allowed: int = MAX_BUDGET) -> Values:
    """Points past the allowed number never reach f, and count as failed."""
    values = protocol.usable(jax.vmap(problem)(xs[:allowed]))
    return jnp.pad(values, (0, len(xs) - len(values)), constant_values=jnp.inf)


def _recorded(state: State, xs: Points, values: Values, search: Any) -> State:
    best = jnp.argmin(values)
    best_x = jnp.where(values[best] < state.best_value, xs[best], state.best_x)
    return State(best_x, jnp.minimum(values[best], state.best_value), state.evaluations + len(values), search)


def _one_run(algorithm: Algorithm, problem: Problem, key: PRNGKeyArray, budget: int) -> Runs:
    """Iteration t uses `fold_in(key, t)`, and `init` is iteration 0."""
    state, values = _init(algorithm, problem, jax.random.fold_in(key, 0), budget)
    if budget > len(values):
        batch = len(protocol.ask(algorithm, state.search, key)[1])  # only its shape is used, and the trace is kept
        full, rest = divmod(budget - len(values), batch)

        def advance(state: State, iteration: tuple[Array, PRNGKeyArray]) -> tuple[State, Values]:
            t, key = iteration
            # Only f is compiled again for a short last batch, not the algorithm.
            whole, short = (functools.partial(_evaluate, problem, allowed=n) for n in (batch, rest))
            evaluate = (lambda xs: jax.lax.cond(t > full, short, whole, xs)) if rest else whole
            return _step(algorithm, problem, state, key, evaluate)

        ts = jnp.arange(1, full + bool(rest) + 1)
        state, later = jax.lax.scan(advance, state, (ts, jax.vmap(jax.random.fold_in, (None, 0))(key, ts)))
        values = jnp.append(values, later)
    return Runs(state.best_x, state.best_value, jax.lax.cummin(values[:budget]))


def _run(algorithm: Algorithm, problem: Problem, key: PRNGKeyArray, budget: int, plan: seeds.Plan) -> Runs:
    return seeds.spread(lambda key: _one_run(algorithm, problem, key, budget), key, plan)
