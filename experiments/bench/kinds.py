"""What each kind of problem costs in `minimize`, at D = 10. The functions themselves take microseconds."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize

import jgpso
from experiments.bench.interfaces import BOX, rastrigin
from experiments.bench.timing import Row, in_new_process, in_turns, ratio, spread

BUDGET = 200  # the default
_rng = np.random.default_rng(0)
_NORMALS = _rng.normal(size=(20, len(BOX)))


def _minimize(f: Callable[[np.ndarray], Any], bounds: Any = BOX, budget: int = BUDGET, **kind: Any) -> Callable:
    return lambda: jgpso.minimize(f, bounds, budget, seed=0, **kind)


def _constrained(count: int) -> Callable:
    return _minimize(lambda x: np.append(rastrigin(x), _NORMALS[:count] @ x - 3), outcome_constraints=count)


def _two_objectives(x: np.ndarray) -> list[float]:
    return [rastrigin(x), x @ x]


def _one_at_a_time() -> None:
    optimizer = jgpso.Optimizer(BOX, budget=BUDGET, seed=0)
    for _ in range(BUDGET):
        xs = optimizer.ask(1)
        optimizer.tell(xs, [rastrigin(xs[0])])


PLAIN, ONE, TWENTY = "a plain problem", "one outcome constraint", "twenty outcome constraints"
KINDS = {
    PLAIN: _minimize(rastrigin),
    ONE: _constrained(1),
    TWENTY: _constrained(20),
    "a cheap linear constraint": _minimize(rastrigin, constraints=[optimize.LinearConstraint(np.ones((1, 10)), ub=5)]),
    "noise": _minimize(lambda x: rastrigin(x) + _rng.normal(), noise=True),
    "three choices of five labels": _minimize(rastrigin, BOX[:7] + [jgpso.Choice(list("abcde"))] * 3),
    "two objectives": _minimize(_two_objectives, objectives=2),
    "ask(1) and tell": _one_at_a_time,
}


def first_call(name: str) -> float:
    """In a new process, without its imports."""
    script = f"""
from jgpso import Optimizer, minimize
from experiments.bench import kinds, timing
print(timing.seconds(kinds.KINDS[{name!r}]))
"""
    return float(in_new_process("-c", script))


def kinds() -> Iterator[Row]:
    first = {}
    for name, work in KINDS.items():
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, XDG_CACHE_HOME=cache):
            first[name] = first_call(name)
            work()  # loads what that process has compiled
    times = dict(zip(KINDS, in_turns(*KINDS.values()), strict=True))
    for name, taken in times.items():
        detail = f"a first call takes {first[name]:.1f} s, {first[name] / first[PLAIN]:.2f}× the plain one"
        yield Row(f"an evaluation of {BUDGET}: {name}", spread(taken / BUDGET * 1e3, " ms"), detail)
    yield ratio(f"{TWENTY} against one", times[TWENTY], times[ONE])


def long_fronts() -> Iterator[Row]:
    called: list[float] = []
    _minimize(lambda x: called.append(time.process_time()) or _two_objectives(x), budget=2000, objectives=2)()
    each = np.diff(called[99::380]) / 380 * 1e3  # the first evaluations wait for the compiler
    detail = f"{', '.join(f'{ms:.2f}' for ms in each)} ms an evaluation, in five equal spans from 100 to 2000"
    yield Row("two objectives, 2000 evaluations: the last span over the third", f"{each[-1] / each[2]:.2f}×", detail)
