"""One cell's runs, here or on a worker."""

import contextlib
import functools
import math
import pickle
import time
from typing import Any

import jax
import numpy as np

from jgpso import loop
from jgpso.algorithms.base import Algorithm
from jgpso.problems import Problem
from jgpso.study.store import Outcome, versions


def split_cpu(cores: int) -> None:
    """JAX makes the CPU one device. Make each core one, unless JAX has started or its user has chosen.

    There are at least two, because XLA rounds a sharded program differently from a whole one, and a cell's result
    must not depend on where it runs.
    """
    if jax.config.jax_num_cpu_devices < 1:  # type: ignore[attr-defined]
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", max(cores, 2))


def compute(algorithm: Algorithm, problem: Problem, budget: int, repeats: int, seed: int, cores: int = 0) -> Outcome:
    """What `jgpso.run` gives for `jax.random.key(seed)` in float64, and how long it took.

    Each device has a core to itself, unless `cores` says how many they share.
    """
    devices, on_cpu = jax.local_device_count(), jax.default_backend() == "cpu"
    # Last digits depend on the batch size, so on a CPU it must not depend on how many cores share the repeats.
    spread: dict[str, Any] = {"devices": devices, "batch_size": 1 if on_cpu else None}
    with jax.enable_x64(True):
        started = time.perf_counter()
        ready = loop.compiled_run(algorithm, problem, jax.random.key(seed), budget, repeats, **spread)
        compiled = time.perf_counter()
        runs = jax.device_get(ready())
        elapsed = time.perf_counter() - compiled
    facts = {"compile_seconds": compiled - started, "run_seconds": elapsed, "versions": versions()}
    in_turn = math.ceil(repeats / (cores if cores and on_cpu else devices))
    return Outcome(runs.curve, runs.best_x, np.full(repeats, elapsed / in_turn), facts)


def compute_packed(algorithm: bytes, problem: bytes, budget: int, repeats: int, seed: int) -> Outcome:
    """On a worker, which is taken to have one core."""
    split_cpu(1)
    return compute(_unpacked(algorithm), _unpacked(problem), budget, repeats, seed, cores=1)


@functools.lru_cache(maxsize=64)
def _unpacked(pickled: bytes) -> Any:
    """A function that is unpickled twice is two functions to JAX, and would compile twice."""
    with jax.enable_x64(True):
        return pickle.loads(pickled)
