"""A job from start to end: `minimize`'s own loop and journal, with a program for f."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from jgpso.blackbox import minimize as driver
from jgpso.blackbox.workers.evaluation import MAX_WORKERS
from jgpso.job import file, store
from jgpso.job.program import Broken, Program, Stopped
from jgpso.support import checks


class Report(NamedTuple):
    summary: str
    status: int  # for the shell


def run(path: Path, out: Path, workers: int | None, environment: Mapping[str, str]) -> Report:
    """Run the job in the file at `path`, or resume it from the folder `out`. Its programs get `environment`."""
    job = file.read(path)
    job = job if workers is None else job._replace(workers=checks.whole("--workers", workers, 1, MAX_WORKERS))
    with store.opened(out), _stop_requests() as (stopping, signals):
        program = Program(job, out, environment, stopping)
        try:
            result = _minimize(job, program)
        except Stopped as error:
            result = error.jgpso_result  # type: ignore[attr-defined]
            result.message = "The job was stopped; the same command resumes it."
        except Broken:
            program.void_unless_it_works()
            raise
        finally:
            if stopping.is_set():
                program.end_all()
        from jgpso.job import results  # plotting loads slowly, so it waits until the programs have run

        return Report(results.write(result, program, out), 128 + signals[0] if signals else int(not result.success))


def _minimize(job: file.Job, program: Program) -> OptimizeResult:
    with ThreadPoolExecutor(job.workers) as threads:  # each only waits for a program
        result = driver.run(
            program,
            **job.problem,
            workers=threads if job.workers > 1 else None,
            asynchronous=job.workers if job.workers > 1 else False,
            max_time=job.max_time,
            patience=job.patience,
            progress=True,
            logged=True,
            checkpoint=program.journal,
            started=program.started(),
        )
    program.check_works()
    return result


@contextlib.contextmanager
def _stop_requests() -> Iterator[tuple[threading.Event, list[int]]]:
    """Ctrl-C and SIGTERM only set an event: an exception could strike between a value and its record."""
    stopping, signals = threading.Event(), []

    def note(number: int, frame: Any) -> None:
        signals.append(number)
        stopping.set()

    with contextlib.ExitStack() as undo:
        for number in (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ():
            undo.callback(signal.signal, number, signal.signal(number, note))
        yield stopping, signals
