"""Evaluating a batch, here or on workers, and reporting each value as soon as it is known."""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from typing import Any

import cloudpickle
import numpy as np

from jgpso import checks
from jgpso.blackbox import objective
from jgpso.blackbox.objective import Outcome
from jgpso.blackbox.pool import Pool
from jgpso.blackbox.variables import Space

Record = Callable[[np.ndarray, Outcome], None]

MAX_WORKERS = 256
_DEATHS = ("WorkerDied", "KilledWorker")  # ours and Dask's, by name because Dask may not be installed


class Evaluator:
    def __init__(self, f: Callable[..., Any], args: Any, space: Space, on_error: str) -> None:
        if not callable(f):
            raise TypeError(f"f must be callable; got {f!r}")
        self._f, self._args, self._space = f, args if isinstance(args, tuple) else (args,), space
        self._skip = checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"

    @contextlib.contextmanager
    def on(self, workers: Any) -> Iterator[Callable[[np.ndarray, Record], None]]:
        """Yields `evaluate(xs, record)`. An executor of the user's stays open."""
        if hasattr(workers, "get_executor"):  # a Dask client
            workers = workers.get_executor(pure=False)
        if isinstance(workers, Executor):
            yield lambda xs, record: self._in_parallel(workers, xs, record)
        elif workers is None or (count := checks.whole("workers, unless an Executor,", workers, 1, MAX_WORKERS)) == 1:
            yield self._in_turn
        else:
            try:
                cloudpickle.dumps((self._f, self._args))
            except Exception as error:
                raise TypeError(f"f and args must be picklable for workers={count}: {error}") from error
            with Pool(count) as pool:
                yield lambda xs, record: self._in_parallel(pool, xs, record)

    def _arguments(self, x: np.ndarray) -> tuple[Callable[..., Any], Any, tuple[Any, ...], bool]:
        return self._f, self._space.keywords(x) if self._space.names else x, self._args, self._skip

    def _in_turn(self, xs: np.ndarray, record: Record) -> None:
        for x in xs:
            record(x, objective.call(*self._arguments(x)))

    def _in_parallel(self, executor: Executor, xs: np.ndarray, record: Record) -> None:
        """After an error no new point starts, but those that run are paid for, so they are waited for and recorded."""
        points: dict[Future, np.ndarray] = {}
        errors: list[Exception] = []
        # Dask's executor would also cancel what runs, so an executor that we do not know finishes the batch.
        spares_running = isinstance(executor, Pool | ThreadPoolExecutor | ProcessPoolExecutor)

        def collect(future: Future) -> None:
            x = points.pop(future)
            try:
                if not (errors and future.cancelled()):
                    record(x, self._outcome(future))
            except Exception as error:
                errors.append(error)
                for other in points if spares_running else ():
                    other.cancel()

        try:
            for x in xs:
                points[executor.submit(objective.call, *self._arguments(x), uuid.uuid4().hex)] = x
            for future in as_completed(points):
                collect(future)
        finally:  # after Ctrl-C: keep what has finished, and wait for nothing
            for future in [f for f in points if not f.cancel() and f.done() and not f.exception()]:
                collect(future)
        if errors:
            raise errors[0]

    def _outcome(self, future: Future) -> Outcome:
        try:
            return future.result()
        except Exception as error:
            if self._skip and type(error).__name__ in _DEATHS:
                return objective.failure(error)
            raise
