"""Side-by-side timing, and the rows that it reports."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Row(NamedTuple):
    measure: str
    result: str
    detail: str
    for_docs: bool = True  # a comparison with the last release is only printed


Clock = Callable[[], float]


def processor_time() -> float:
    """Of this process and its finished children. Other work on the machine disturbs it far less than the clock."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def default_clock() -> Clock:
    """An accelerator's work takes no processor time."""
    return processor_time if jax.default_backend() == "cpu" else time.perf_counter


def seconds(work: Callable[[], Any], clock: Clock | None = None) -> float:
    clock = clock or default_clock()
    started = clock()
    work()
    return clock() - started


def in_turns(*works: Callable[[], Any], trials: int = 3, clock: Clock | None = None) -> np.ndarray:
    """Seconds, as (works, trials). Taking turns lets a noisy machine slow all of them alike."""
    return np.array([[seconds(work, clock) for work in works] for _ in range(trials)]).T


def spread(samples: Any, unit: str = "") -> str:
    low, middle, high = (float(f"{value:.3g}") for value in np.quantile(samples, [0, 0.5, 1]))
    return f"{middle:g}{unit}" + (f" ({low:g} to {high:g})" if np.size(samples) > 1 else "")


def ratio(measure: str, slow: np.ndarray, fast: np.ndarray, more: str = "") -> Row:
    return Row(measure, spread(slow / fast, "×"), f"{np.median(slow):.3g} s and {np.median(fast):.3g} s{more}")


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def in_new_process(*arguments: str, cores: int | None = None, **environment: str) -> str:
    """The last line that Python prints with these arguments, on that many cores where the system can restrict them."""
    restricted = cores is not None and hasattr(os, "sched_setaffinity")
    everywhere = os.sched_getaffinity(0) if restricted else set()
    if restricted:
        os.sched_setaffinity(0, sorted(everywhere)[:cores])  # the child inherits it
    try:
        command, variables = [sys.executable, *arguments], os.environ | environment
        return subprocess.check_output(command, env=variables, text=True).splitlines()[-1]
    finally:
        if restricted:
            os.sched_setaffinity(0, everywhere)
