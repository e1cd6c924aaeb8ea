"""The speed of bbob and of `trace`: D = 10, 1000 evaluations, float64, after compilation."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import cocoex
import jax
import numpy as np

import jgpso
from experiments.bench.timing import Row, in_turns, ratio, spread
from jgpso.problems import bbob, cec2013, stack
from jgpso.problems.suites.bbob import FUNCTIONS

DIM, BUDGET, INSTANCES = 10, 1000, range(1, 16)


def numpy_swarm(f: Callable[[np.ndarray], float], seed: int, particles: int = 50) -> float:
    """SPSO on [-5, 5]^D, moved as whole arrays. cocoex takes one point at a time."""
    rng = np.random.default_rng(seed)
    x, v = rng.uniform(-5, 5, (particles, DIM)), rng.normal(size=(particles, DIM)) / 20
    p, p_values = x.copy(), np.fromiter(map(f, x), float)
    for _ in range(BUDGET // particles - 1):
        own, social = rng.random((2, particles, DIM))
        v = 0.42 * v + 1.55 * (own * (p - x) + social * (p[p_values.argmin()] - x))
        aim = x + v
        x = aim.clip(-5, 5)
        v[x != aim] *= -0.5
        values = np.fromiter(map(f, x), float)
        better = values < p_values
        p[better], p_values[better] = x[better], values[better]
    return p_values.min()


def bbob_swarm() -> Iterator[Row]:
    """Neither side's time includes making its problems. The ratio of their errors shows that they do the same work."""
    keys = jax.random.split(jax.random.key(0), len(INSTANCES))
    swarm = jax.vmap(lambda problem, key: jgpso.run("SPSO", problem, key, BUDGET).best_value[0])
    times, errors = [], []
    for function in range(1, FUNCTIONS + 1):
        instances = stack(bbob(function, DIM, instance) for instance in INSTANCES)
        in_c = [cocoex.BareProblem("bbob", function, DIM, instance) for instance in INSTANCES]

        def theirs(in_c: list[Any] = in_c) -> np.ndarray:
            return np.array([numpy_swarm(f, seed) for seed, f in enumerate(in_c)])

        def ours(instances: jgpso.Problem = instances) -> np.ndarray:
            return np.asarray(swarm(instances, keys))

        errors.append([np.median(np.maximum(best() - instances.optimum, 1e-8)) for best in (ours, theirs)])
        times.append(in_turns(theirs, ours, trials=5))
    slow, fast = np.sum(times, axis=0)
    by_function, agreement = (
        np.divide(*np.median(times, axis=2).T),
        np.exp(np.log(np.divide(*np.transpose(errors))).mean()),
    )
    more = f" for all 24; by function {spread(by_function, '×')}; our errors are {agreement:.2f} of theirs"
    yield ratio("SPSO on bbob, 15 instances at a time, against a NumPy swarm that calls cocoex", slow, fast, more)


def tracing() -> Iterator[Row]:
    for name, repeats in (("A3", 21), ("adaptive", 2)):
        arguments = name, cec2013(10), jax.random.key(0), BUDGET, repeats
        trace = functools.partial(jgpso.trace, *arguments, record=_best_value)
        run = functools.partial(jgpso.run, *arguments)
        same = np.array_equal(np.minimum.accumulate(trace().values, axis=1), run().curve)
        path = "the same path" if same else "paths that differ"
        yield ratio(f"The time of trace over that of run, {name}, f10", *in_turns(trace, run, trials=7), f"; {path}")


def _best_value(state: jgpso.State) -> Any:
    return state.best_value
