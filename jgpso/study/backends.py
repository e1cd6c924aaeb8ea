"""Where cells run: on this process's devices, in local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator

from jgpso.blackbox.workers.pool import Pool
from jgpso.blackbox.workers.remote import Carrier, WorkerDied, carried
from jgpso.study.compute import compute, compute_packed
from jgpso.study.file import Cell
from jgpso.study.references import Modules
from jgpso.study.store import Outcome
from jgpso.support import checks

Results = Iterator[tuple[Cell, Outcome | Exception]]
Backend = Callable[[Iterable[Cell]], Results]

_IN_FLIGHT = 256  # enough for a cluster to size itself by, and few enough to keep memory flat
_ATTEMPTS = 3


@contextlib.contextmanager
def backend(workers: int | None, scheduler: str | None, modules: Modules) -> Iterator[Backend]:
    if workers is not None and scheduler is not None:
        raise ValueError(f"give workers or scheduler, not both; got {workers!r} and {scheduler!r}")
    if scheduler is not None:
        with _dask(scheduler) as executor:
            yield lambda cells: _remotely(lambda *task: executor.submit(carried, *task), cells, modules)
    elif workers is not None:
        with Pool(checks.whole("workers", workers, 1, _IN_FLIGHT)) as pool:
            yield lambda cells: _remotely(pool.submit, cells, modules)
    else:
        yield _here


@contextlib.contextmanager
def _dask(address: str) -> Iterator[concurrent.futures.Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("scheduler needs Dask: install jgpso with its extra [dask]") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from error
    with client:
        yield client.get_executor(pure=False)  # Dask itself reruns the task of a worker that dies


def _here(cells: Iterable[Cell]) -> Results:
    for cell in cells:
        try:
            sizes = cell.budget, cell.repeats, cell.seed
            yield cell, compute(cell.contender.algorithm, cell.subject.problem, *sizes)
        except Exception as error:
            yield cell, error


def _remotely(send: Callable[..., concurrent.futures.Future], cells: Iterable[Cell], modules: Modules) -> Results:
    waiting = iter(cells)
    running: dict[concurrent.futures.Future, tuple[Cell, int]] = {}

    def submit(cell: Cell, attempt: int) -> None:
        try:
            payload = modules.packed(cell.contender.algorithm), modules.packed(cell.subject.problem)
            future = send(compute_packed, *payload, cell.budget, cell.repeats, cell.seed)
        except Exception as error:
            future = concurrent.futures.Future()
            future.set_exception(error)
        running[future] = cell, attempt

    while True:
        for cell in itertools.islice(waiting, _IN_FLIGHT - len(running)):
            submit(cell, 1)
        if not running:
            return
        for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
            cell, attempt = running.pop(future)
            try:
                yield cell, future.result()
            except Carrier as carrier:
                yield cell, carrier.error if isinstance(carrier.error, Exception) else carrier
            except Exception as error:
                if isinstance(error, WorkerDied) and attempt < _ATTEMPTS:
                    submit(cell, attempt + 1)
                else:
                    yield cell, error
