"""One cell's runs, here or on a worker."""

import contextlib
import functools
import math
import os
import pickle
import time
from typing import Any

import jax
import numpy as np

from jgpso import loop
from jgpso.algorithms.base import Algorithm
from jgpso.problems import Problem
from jgpso.problems.callbacks import shared_precision
from jgpso.recommend.best import Runs
from jgpso.recommend.fronts import FrontRuns
from jgpso.study import scoring
from jgpso.study.outside import Outside
from jgpso.study.python_runs import one_run, run_seed
from jgpso.study.store import Outcome, versions
from jgpso.study.task import Task
from jgpso.study.traceable import ProblemTask
from jgpso.support.calling import one_blas_thread


def split_cpu(cores: int) -> None:
    """JAX makes the CPU one device. Make each core one, unless JAX has started or its user has chosen.

    There are at least two, because XLA rounds a sharded program differently from a whole one, and a cell's result
    must not depend on where it runs.
    """
    flagged = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.jax_num_cpu_devices < 1 and not flagged:  # type: ignore[attr-defined]
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", max(cores, 2))


def precision() -> contextlib.AbstractContextManager[Any]:
    """float64 on CPUs and GPUs. TPUs and Apple's Metal lack it, and get float32."""
    return jax.enable_x64(jax.default_backend() in ("cpu", "gpu", "cuda", "rocm"))


def compute(algorithm: Algorithm | Outside, problem: Problem | Task, budget: int, repeats: int, seed: int) -> Outcome:
    with precision():
        if isinstance(problem, Task) or isinstance(algorithm, Outside):
            return _in_python(algorithm, problem, budget, repeats, seed)
        return _compiled(algorithm, problem, budget, repeats, seed)


def _in_python(algorithm: Algorithm | Outside, given: Problem | Task, budget: int, repeats: int, seed: int) -> Outcome:
    """One run after another. What `minimize` compiles, it compiles within the first."""
    started = time.perf_counter()
    task = given if isinstance(given, Task) else ProblemTask(given)
    compiled = time.perf_counter()
    with one_blas_thread(), contextlib.nullcontext() if isinstance(given, Task) else shared_precision(given):
        runs = [one_run(algorithm, task, budget, run_seed(seed, repeat)) for repeat in range(repeats)]
    facts = {"compile_seconds": compiled - started, "run_seconds": time.perf_counter() - compiled}
    dtype = "float64" if task is given else jax.numpy.result_type(float).name
    return scoring.outcome(task, runs, budget, facts | {"precision": dtype, "versions": versions()})


def _compiled(algorithm: Algorithm, problem: Problem, budget: int, repeats: int, seed: int) -> Outcome:
    """What `jgpso.run` gives for `jax.random.key(seed)`, scored by a noisy problem's truth, and its time."""
    devices, on_cpu = min(jax.local_device_count(), repeats), jax.default_backend() == "cpu"
    # Last digits depend on the batch size, so on a CPU it must not depend on how many cores share the repeats.
    options: dict[str, Any] = {"devices": devices, "batch_size": 1 if on_cpu else None, "by_truth": True}
    started = time.perf_counter()
    ready = loop.compiled_run(algorithm, problem, jax.random.key(seed), budget, repeats, **options)
    compiled, processor = time.perf_counter(), time.process_time()
    runs = jax.device_get(ready())
    elapsed, processor = time.perf_counter() - compiled, time.process_time() - processor
    made = devices * math.ceil(repeats / devices)  # with those that only pad a device's share
    # Waiting for a core inflates the clock's time, and other tasks in the process inflate the processor's.
    seconds = min(elapsed * devices, processor if on_cpu else math.inf) / made
    facts = {"compile_seconds": compiled - started, "run_seconds": elapsed, "precision": runs[0].dtype.name}
    return _outcome(runs, problem, np.full(repeats, seconds), facts | {"versions": versions()})


def _outcome(runs: Runs | FrontRuns, problem: Problem, seconds: np.ndarray, facts: dict[str, Any]) -> Outcome:
    if isinstance(runs, Runs):
        curve, points, estimate = runs.curve, runs.best_x, runs.best_value
        more = {}
    else:
        curve, points, estimate = runs.stage_values, runs.front_x, runs.front_values
        more = {"evaluations": runs.stage_evaluations[0]}
    more |= {"estimate": estimate} if problem.kind.noisy else {}
    return Outcome(np.asarray(curve, float), np.asarray(points, float), seconds, facts, more)


def compute_packed(algorithm: bytes, problem: bytes, budget: int, repeats: int, seed: int) -> Outcome:
    """On a worker, which is taken to have one core."""
    split_cpu(1)
    return compute(_unpacked(algorithm), _unpacked(problem), budget, repeats, seed)


@functools.lru_cache(maxsize=64)
def _unpacked(pickled: bytes) -> Any:
    """A function that is unpickled twice is two functions to JAX, and would compile twice."""
    with precision():
        return pickle.loads(pickled)
