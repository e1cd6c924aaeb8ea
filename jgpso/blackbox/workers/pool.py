"""Local worker processes of which any may die or be ended. Workers import this file, so it imports nothing heavy."""

import contextlib
import faulthandler
import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from jgpso.blackbox.workers.processes import kill_family
from jgpso.blackbox.workers.remote import Carrier, TimedOut, WorkerDied, carried

_GLANCE = 0.2  # seconds between looks at whether the other side still lives
_starting = threading.Lock()


class Pool(Executor):
    """An executor whose tasks are sent with cloudpickle, so lambdas work, to processes that are not forks.

    One dead process breaks a whole `ProcessPoolExecutor`. Here it takes only its own task with it, and is replaced.
    So is one whose task runs for more than `timeout` seconds, which count from when it has loaded the task.
    """

    def __init__(self, workers: int, timeout: float = math.inf, environment: Mapping[str, str] | None = None) -> None:
        self._threads, self._abandoned = ThreadPoolExecutor(workers), threading.Event()
        self._workers = [_Worker(timeout, dict(environment or {}), self._abandoned) for _ in range(workers)]
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        try:
            task = cloudpickle.dumps((fn, args, kwargs))
        except Exception as error:
            raise pickle.PicklingError(str(error)) from error
        return self._threads.submit(self._on_idle_worker, task)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, tasks that still run are killed."""
        if not wait:
            self._abandoned.set()
        self._threads.shutdown(cancel_futures=cancel_futures or not wait)
        for worker in self._workers:
            worker.dismiss()
        for worker in self._workers:
            worker.join()

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        self.shutdown(wait=kind is None, cancel_futures=True)

    def _on_idle_worker(self, task: bytes) -> Any:
        worker = self._idle.get()
        try:
            answer = worker.run(task)
        finally:
            self._idle.put(worker)
        if isinstance(answer, Carrier):
            raise answer.error
        return answer


class _Worker:
    """The caller's side of one process, which starts when a task needs it."""

    def __init__(self, timeout: float, environment: dict[str, str], abandoned: threading.Event) -> None:
        self._timeout, self._environment, self._abandoned = timeout, environment, abandoned
        self._process: Any = None

    def run(self, task: bytes) -> Any:
        if self._process is not None and not self._process.is_alive():
            self._kill()
        if self._process is None:
            self._start()
        try:
            self._pipe.send_bytes(task)
            self._received(math.inf)  # the word that the task is loaded
            answer = self._received(time.monotonic() + self._timeout)
        except TimedOut:
            self._kill()
            raise
        except (EOFError, OSError):
            self._kill()
            raise WorkerDied("a worker process died; it may have crashed or run out of memory") from None
        return pickle.loads(answer)

    def dismiss(self) -> None:
        if self._process is not None and self._abandoned.is_set():
            self._kill()
        elif self._process is not None:
            self._pipe.close()

    def join(self) -> None:
        if self._process is not None:
            self._process.join()
            self._process = None

    def _start(self) -> None:
        import loky.backend  # a run without workers need not wait for it

        context = loky.backend.get_context("loky")
        with _starting:
            self._pipe, theirs = context.Pipe()
            arguments = theirs, os.getpid(), self._timeout < math.inf
            process = context.Process(target=_serve, args=arguments, env=self._environment)
            with theirs:
                process.start()
        self._process = process

    def _received(self, deadline: float) -> bytes:
        while not self._pipe.poll(min(max(deadline - time.monotonic(), 0), _GLANCE)):
            # The pipe alone does not show a death: the task's children may hold it open.
            if self._abandoned.is_set() or not (self._process.is_alive() or self._pipe.poll()):
                raise EOFError
            if time.monotonic() >= deadline:
                raise TimedOut(f"the evaluation was ended after {self._timeout:g} s")
        return self._pipe.recv_bytes()

    def _kill(self) -> None:
        kill_family(self._process.pid)
        self._pipe.close()
        self.join()


def _serve(pipe: Connection, parent: int, timed: bool) -> None:
    """The worker's side: it answers each task twice, when it is loaded and when it is done."""
    if os.name == "posix":
        if timed:
            os.setsid()  # a group of its own is how the orphans of a task are found
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    faulthandler.enable()
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            task = _attempt(pickle.loads, pipe.recv_bytes())
            pipe.send_bytes(b"")
            answer = task if isinstance(task, Carrier) else _attempt(task[0], *task[1], **task[2])
            pickled = _attempt(cloudpickle.dumps, answer)
            _attempt(sys.stdout.flush)  # or a later time-out would lose what this task printed
            pipe.send_bytes(pickle.dumps(pickled) if isinstance(pickled, Carrier) else pickled)


def _attempt(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    try:
        return carried(function, *args, **kwargs)
    except Carrier as carrier:
        return carrier


def _end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise go on with a task that nobody awaits."""
    while os.getppid() == parent:
        time.sleep(_GLANCE)
    kill_family(os.getpid())
