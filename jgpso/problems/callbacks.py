"""Host callbacks in a problem's function, such as `jax.pure_callback`, at the caller's precision."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import ClosedJaxpr, Jaxpr

from jgpso.problems.problem import Problem
from jgpso.support.compiling.program import Program

_lock = threading.Lock()
_earlier: list[bool] = []  # the process's setting before each call that is still running


def shared_precision(problem: Problem) -> contextlib.AbstractContextManager[Any]:
    """`jax.enable_x64` holds for one thread, and callbacks run on others, where JAX would round what they pass.

    So while a problem that has one runs, the caller's precision is the whole process's.
    """
    differs = jax.enable_x64.value != jax.enable_x64.get_global() or _earlier
    return _process_wide(jax.enable_x64.value) if differs and _calls_back(problem) else contextlib.nullcontext()


@contextlib.contextmanager
def _process_wide(x64: bool) -> Iterator[None]:
    # Overlapping calls undo it in reverse order, whichever ends first.
    with _lock:
        _earlier.append(jax.enable_x64.get_global())
        jax.config.update("jax_enable_x64", x64)
    try:
        yield
    finally:
        with _lock:
            jax.config.update("jax_enable_x64", _earlier.pop())


@Program  # so that f is traced once for each kind of problem
def _calls_back(problem: Problem) -> bool:
    def evaluate() -> Any:
        return problem(problem.lower, jax.random.key(0)), problem.truth and problem.true_outputs(problem.lower)

    return _has_callback(eqx.filter_make_jaxpr(evaluate)()[0])


def _has_callback(part: Any) -> bool:
    return isinstance(part, Jaxpr | ClosedJaxpr) and any(
        equation.primitive.name.endswith("callback") or any(map(_has_callback, jax.tree.leaves(equation.params)))
        for equation in part.eqns
    )
