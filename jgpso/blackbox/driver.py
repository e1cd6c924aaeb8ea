"""`minimize`: a loop over `Optimizer`'s ask and tell that calls the function and keeps the journal."""

import contextlib
import math
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso import checks
from jgpso.algorithms import table
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox import journal
from jgpso.blackbox.evaluation import Evaluator
from jgpso.blackbox.objective import Outcome
from jgpso.blackbox.optimizer import Optimizer
from jgpso.blackbox.progress import bar
from jgpso.blackbox.variables import Space

STOPPED = 99  # SciPy's status for a run that its callback ended


def minimize(
    f: Callable[..., Any],
    bounds: Any,
    budget: int = 200,
    seed: int = 0,
    *,
    algorithm: Algorithm | str = table.DEFAULT,
    args: Any = (),
    x0: Any = None,
    known: Any = None,
    target: float | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    on_error: str = "raise",
    workers: int | Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise an ordinary Python function in at most `budget` calls.

    Args:
        f: Called as `f(x, *args)` with a NumPy vector, or as `f(*args, **x)` if `bounds` is a dict. It returns one
            number; NaN and ±inf mark a failed point.
        bounds: A list or dict with a `(low, high)` pair, a `Real` or an `Integer` for each variable, or a
            `scipy.optimize.Bounds`.
        algorithm: A name, or the result of `jgpso.algorithm`.
        x0: A point to evaluate first.
        known: `(xs, values)` of earlier evaluations. They guide the search and cost no budget.
        target: Stop after the batch that finds a value this low.
        callback: Gets the result so far after each batch. It stops the run by returning True or raising
            `StopIteration`.
        progress: Whether to show a progress bar.
        on_error: "raise" lets an exception in f, or a worker's death, come through. "skip" records a failed point.
        workers: A number of local processes, or any `concurrent.futures.Executor`. They change no result.
        checkpoint: A file that gets each value as soon as it is known. The same call resumes from it.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `success` and `message`, and all new evaluations in `xs` and
        `funs`. With named variables, `params` is `x` as a dict. An exception that ends the run has the result so far
        as its attribute `jgpso_result`.
    """
    space = Space(bounds)
    optimizer = Optimizer(space, budget, seed, algorithm=algorithm, x0=x0, known=known)
    evaluator = Evaluator(f, args, space, on_error)
    target = -math.inf if target is None else checks.number("target", target)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable; got {callback!r}")
    with contextlib.ExitStack() as stack:
        evaluate = stack.enter_context(evaluator.on(workers))
        log = None if checkpoint is None else stack.enter_context(journal.opened(checkpoint, space))
        run = _Run(optimizer, log, stack.enter_context(bar(budget, "evaluations", bool(progress))))
        try:
            ending = run.until_done(evaluate, target, callback)
        except BaseException as error:
            with contextlib.suppress(AttributeError):  # some exceptions take no attributes
                error.jgpso_result = run.result(  # type: ignore[attr-defined]
                    success=False, status=2, message=f"The run was ended by {type(error).__name__}."
                )
            raise
        return run.result(**ending)


class _Run:
    """A resumed run is the same run again, in which the journal answers for f until it has no more to say."""

    def __init__(self, optimizer: Optimizer, log: journal.Journal | None, show: Callable[[int, str], None]) -> None:
        self._optimizer, self._log, self._show = optimizer, log, show
        self._replayed, self._first_error = 0, ""
        self._done, self._best = 0, optimizer.result().fun

    def until_done(self, evaluate: Callable[..., None], target: float, callback: Any) -> dict[str, Any]:
        # Only whole batches are judged, or the number of workers would decide where a run stops.
        while self._best > target and len(xs := self._optimizer.ask()):
            if (replayed := self._replay(len(xs))) < len(xs):
                evaluate(self._optimizer.ask() if replayed else xs, self._record)
            if callback is not None and _stops(callback, self._optimizer.result()):
                return {"status": STOPPED, "message": "The callback stopped the run."}
        return {"message": "The target was reached."} if self._best <= target else {}

    def result(self, **ending: Any) -> OptimizeResult:
        self._replay(None)  # a run that ends sooner than the recorded one still reports all that was paid for
        result = self._optimizer.result()
        if not result.success and self._first_error:
            result.message += f" The first error was {self._first_error}"
        if not result.success and "message" in ending:
            ending["message"] += f" {result.message}"
        result.update(ending)
        return result

    def _replay(self, count: int | None) -> int:
        if self._log is None:
            return 0
        xs, values = (column[self._replayed :][:count] for column in (self._log.xs, self._log.values))
        if len(xs):
            self._tell(xs, values)
            self._replayed += len(xs)
        return len(xs)

    def _record(self, x: np.ndarray, outcome: Outcome) -> None:
        try:
            if self._log is not None:
                self._log.record(x, outcome)
        finally:  # on a full disk the value still reaches the result
            self._first_error = self._first_error or outcome.error or ""
            self._tell(x[None], np.array([outcome.value]))

    def _tell(self, xs: np.ndarray, values: np.ndarray) -> None:
        self._optimizer.tell(xs, values)
        self._done, self._best = self._done + len(xs), values.min(where=np.isfinite(values), initial=self._best)
        self._show(self._done, f"best {self._best:.6g}")


def _stops(callback: Callable[[OptimizeResult], Any], result: OptimizeResult) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)  # not, say, the count that a `write` returns
