"""The caller's side of a call on a worker: what is sent with each point, and what the answers show."""

import contextlib
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

import cloudpickle
import jax

from jgpso.blackbox.workers import tasks
from jgpso.blackbox.workers.copies import Answer, Copy, Packed, Version
from jgpso.blackbox.workers.pool import Pool
from jgpso.support.warning import warn

# JAX's settings that change what an f computes, with their defaults. Workers get the caller's.
_ARITHMETIC = {
    "enable_x64": False,
    "default_matmul_precision": None,
    "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True,
}


class Call(NamedTuple):
    """`function(*shared, *own)`. What is `shared` by all points, f and its args, stays with a worker."""

    function: Callable[..., Any]
    shared: tuple[Any, ...]
    own: tuple[Any, ...]

    def __call__(self) -> Any:
        return self.function(*self.shared, *self.own)


class Sender:
    """If f is `noisy`, it warns once when two copies of f draw the same random numbers."""

    def __init__(self, executor: Executor, noisy: bool) -> None:
        self._executor, self._run = executor, uuid.uuid4().hex
        self._copies = not isinstance(executor, ThreadPoolExecutor)
        self._noisy, self._warned = noisy, False
        self._drawers: dict[bytes, Any] = {}  # by a generator's state
        self._answers = 0
        if isinstance(executor, ProcessPoolExecutor):
            _warn_of_forks(executor)

    def submit(self, call: Call) -> Future:
        """The future of an `Answer`. Our own pool raises `PicklingError` for what it cannot send."""
        if isinstance(self._executor, Pool):
            pickled = _pickled(call.shared)
            return self._executor.submit(Copy.answer, Packed(self._version(pickled), pickled), call.function, *call.own)
        pickled = b""
        with contextlib.suppress(pickle.PicklingError):  # the executor has rules of its own
            pickled = _pickled(call.shared) if self._copies else b""
        on_dask = is_instance(self._executor, "distributed.cfexecutor", "ClientExecutor")
        changed = {name: value for name, value in _arithmetic().items() if value != _ARITHMETIC[name]}
        version = self._version(pickled) if self._copies else None
        return self._executor.submit(tasks.run, uuid.uuid4().hex, on_dask, changed, version, *call)

    def check_draws(self, answer: Answer) -> None:
        self._answers += 1
        if not self._warned and any(self._drawers.setdefault(state, one) != one for state, one in answer.draws):
            self._warned = True
            warn(
                f"2 of the first {self._answers} calls of f drew the same random numbers, because each worker has its "
                "own copy of f's generator. The noise will look smaller than it is. Make the generator inside f, "
                "without a seed: rng = np.random.default_rng()"
            )

    def _version(self, pickled: bytes) -> Version:
        return Version(self._run, hashlib.sha256(pickled).digest(), self._noisy)


def environment() -> dict[str, str]:
    """So a process has JAX's settings while it loads f and its arrays, and yet imports JAX only if f does."""
    return {f"JAX_{name.upper()}": str(value) for name, value in _arithmetic().items() if value is not None}


def is_instance(value: Any, module: str, name: str) -> bool:
    """Without importing a module that is slow to load, or may not be installed."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _arithmetic() -> dict[str, Any]:
    return {name: getattr(jax.config, f"jax_{name}") for name in _ARITHMETIC}


def _pickled(shared: tuple[Any, ...]) -> bytes:
    try:
        return cloudpickle.dumps(shared)
    except Exception as error:
        raise pickle.PicklingError(str(error)) from error


def _warn_of_forks(executor: ProcessPoolExecutor) -> None:
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork":
        warn(
            "workers is a ProcessPoolExecutor that forks, and a fork of a process that has run JAX hangs if f uses "
            "JAX. Give workers a number of processes, or give the executor "
            'mp_context=multiprocessing.get_context("spawn")'
        )
