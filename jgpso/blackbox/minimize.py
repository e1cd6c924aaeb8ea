"""`minimize`: its keywords, and the parts that they set up."""

import contextlib
import functools
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.algorithms import table
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.engine.progress import bar
from jgpso.blackbox.engine.results import INTERRUPTED
from jgpso.blackbox.engine.runs import Run
from jgpso.blackbox.engine.stopping import Stopping
from jgpso.blackbox.space import points
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.storage import journal
from jgpso.blackbox.workers import evaluation, objective
from jgpso.blackbox.workers.sending import Call
from jgpso.support import checks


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
    objectives: Any = 1,
    outcome_constraints: Any = 0,
    constraints: Any = (),
    noise: bool | float = False,
    target: float | None = None,
    max_time: float | None = None,
    patience: int | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    on_error: str = "raise",
    workers: int | Executor | None = None,
    asynchronous: bool | int = False,
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise an ordinary Python function in at most `budget` calls.

    Args:
        f: Called as `f(x, *args)` with a NumPy vector, or as `f(*args, **x)` if `bounds` is a dict. It returns the
            objectives and then the outcome constraints, or a mapping with their names. NaN and ±inf mark a failed
            point.
        bounds: A list or dict with a `(low, high)` pair, a `Real`, an `Integer` or a `Choice` for each variable, or a
            `scipy.optimize.Bounds`.
        algorithm: A name, or the result of `jgpso.algorithm`.
        x0: A point to evaluate first.
        known: Earlier evaluations: `(xs, values)`, a table such as `history` gives, or a journal's path. They guide
            the search and cost no budget.
        objectives: How many f returns, or a dict that gives "min" or "max" for each name.
        outcome_constraints: How many f returns, each met at or below 0, or a dict of `(low, high)` for each name.
        constraints: Cheap functions of the vector, in SciPy's forms. f is never called where one is broken.
        noise: True if f is noisy, or the standard deviation of its objectives.
        target: Stop after the batch that finds a feasible value this good.
        max_time: Start no evaluation after this many seconds.
        patience: Stop after this many evaluations without an improvement.
        callback: Gets the result so far after each batch. It stops the run by returning True or raising
            `StopIteration`.
        progress: Whether to show a progress bar.
        on_error: "raise" lets an exception in f, or a worker's death, come through. "skip" records a failed point.
        workers: A number of local processes, or any `concurrent.futures.Executor`. They change no result.
        asynchronous: Give a free worker a point at once, and judge each value as a batch of its own. The run then
            depends on the order of arrival. For an executor, the number of points that run at once.
        timeout: End an evaluation after this many seconds, and record a failed point.
        checkpoint: A file that gets each value as soon as it is known. The same call resumes from it.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `nfev`, `success` and `message`, and all new evaluations in `xs` and
        `funs`. With named variables, `params` is `x` as a dict. Constraints add `maxcv` and `outcomes`, and noise adds
        `fun_sd`. With several objectives, `x` and `fun` have a row for each point of the front. An exception that ends
        the run has the result so far as its attribute `jgpso_result`.
    """
    return run(**locals())


def run(
    f: Callable[..., Any],
    bounds: Any,
    budget: int = 200,
    seed: int = 0,
    started: Any = (),
    logged: bool = False,
    **given: Any,
) -> Any:
    """`minimize`, which first finishes the points that an earlier process has `started` and the journal lacks.

    If `logged`, progress that goes to a file is a line for each value.
    """
    began, keywords = time.monotonic(), minimize.__kwdefaults__ | given  # type: ignore[operator]

    def picked(*names: str) -> list[Any]:
        return [keywords[name] for name in names]

    if not callable(f):
        raise TypeError(f"f must be callable; got {f!r}")
    skip = checks.one_of("on_error", keywords["on_error"], ("raise", "skip")) == "skip"
    _check_apart(*picked("known", "checkpoint"))
    spec = Specification(bounds, *picked("objectives", "outcome_constraints", "constraints", "noise"))
    campaign = Campaign(spec, budget, seed, *picked("algorithm", "x0", "known"))
    stopping = Stopping(campaign, began, *picked("target", "callback", "max_time", "patience"))
    call_at = functools.partial(_call_at, f, keywords["args"], spec, skip)
    checkpoint, shown = keywords["checkpoint"], bool(keywords["progress"])
    workers, asynchronous, timeout = picked("workers", "asynchronous", "timeout")
    with contextlib.ExitStack() as stack:
        evaluate = stack.enter_context(
            evaluation.opened(call_at, workers, asynchronous, timeout, skip, bool(spec.noise))
        )
        log = (
            None
            if checkpoint is None
            else stack.enter_context(journal.opened(checkpoint, spec.space, spec.outputs, spec.noise))
        )
        held = 0 if log is None else len(getattr(log, "held", log).xs)
        show = stack.enter_context(bar(campaign.budget, "evaluations", True, logged, held)) if shown else None
        loop = Run(campaign, stopping, evaluate, log, show, points.read(spec.space, "started", started))
        try:
            loop.asynchronously() if asynchronous else loop.in_batches()
        except BaseException as error:
            with contextlib.suppress(AttributeError):  # some exceptions take no attributes
                error.jgpso_result = loop.result(  # type: ignore[attr-defined]
                    success=False, status=INTERRUPTED, message=f"The run was ended by {type(error).__name__}."
                )
            raise
        return loop.result()


def _call_at(f: Callable[..., Any], args: Any, spec: Specification, skip: bool, x: np.ndarray) -> Call:
    shared = f, args if isinstance(args, tuple) else (args,), skip, spec.outputs.names, spec.outputs.residuals
    return Call(objective.call, shared, (x, spec.space.keywords(x) if spec.space.names else None))


def _check_apart(known: Any, checkpoint: Any) -> None:
    are_paths = isinstance(known, str | os.PathLike) and isinstance(checkpoint, str | os.PathLike)
    if are_paths and Path(known).expanduser().resolve() == Path(checkpoint).expanduser().resolve():
        raise ValueError(f"known and checkpoint are both {known}; checkpoint alone resumes from it")
