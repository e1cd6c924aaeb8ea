"""One cell's runs, here or on a worker."""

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


def compute(algorithm: Algorithm, problem: Problem, budget: int, repeats: int, seed: int, devices: int = 1) -> Outcome:
    """What `jgpso.run` gives for `jax.random.key(seed)` in float64, and how long it took."""
    # Last digits depend on the batch size, so on a CPU it must not depend on how many cores share the repeats.
    batch_size = 1 if jax.default_backend() == "cpu" else None
    spread: dict[str, Any] = {"devices": devices if devices > 1 else None, "batch_size": batch_size}
    with jax.enable_x64(True):
        started = time.perf_counter()
        ready = loop.compiled_run(algorithm, problem, jax.random.key(seed), budget, repeats, **spread)
        compiled = time.perf_counter()
        runs = jax.device_get(ready())
        elapsed = time.perf_counter() - compiled
    facts = {"compile_seconds": compiled - started, "run_seconds": elapsed, "versions": versions()}
    return Outcome(runs.curve, runs.best_x, np.full(repeats, elapsed / math.ceil(repeats / devices)), facts)


def compute_packed(algorithm: bytes, problem: bytes, *sizes: int) -> Outcome:
    return compute(_unpacked(algorithm), _unpacked(problem), *sizes)


@functools.lru_cache(maxsize=64)
def _unpacked(pickled: bytes) -> Any:
    """A function that is unpickled twice is two functions to JAX, and would compile twice."""
    with jax.enable_x64(True):
        return pickle.loads(pickled)
