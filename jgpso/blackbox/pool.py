"""Local worker processes of which any may die. Workers import this file, so it imports nothing heavy."""

import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import loky


class WorkerDied(RuntimeError):
    """A worker process ended while it held a task."""


class Pool(Executor):
    """An executor whose tasks are sent with cloudpickle, so lambdas work, to processes that are not forks.

    One dead process breaks a whole `ProcessPoolExecutor`. Here each process has an executor to itself, so it takes
    only its own task with it, and is replaced.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._lock, self._closed = threading.Lock(), False
        self._processes = [_process() for _ in range(workers)]
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        for slot in range(workers):
            self._idle.put(slot)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return self._threads.submit(self._on_idle_process, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, tasks that still run are killed."""
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.shutdown(kill_workers=not wait)

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        self.shutdown(wait=kind is None, cancel_futures=True)

    def _on_idle_process(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        slot = self._idle.get()
        try:
            return self._processes[slot].submit(fn, *args, **kwargs).result()
        except loky.process_executor.TerminatedWorkerError as error:
            with self._lock:
                if not self._closed:
                    self._processes[slot].shutdown()
                    self._processes[slot] = _process()
            raise WorkerDied("a worker process died; it may have crashed or run out of memory") from error
        finally:
            self._idle.put(slot)


def _process() -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(1, initializer=_end_with, initargs=(os.getpid(),))


def _end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise wait for tasks for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
