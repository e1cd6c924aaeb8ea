"""Workers on a simulated clock."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

WORKERS = 32


def durations(seed: int) -> Callable[..., float]:
    """Run times, lognormal with σ = 1."""
    rng = np.random.default_rng([seed, WORKERS])
    return lambda *_: rng.lognormal()


def on_the_clock(task: Any, seed: int, workers: int, ask: Callable[[], Any], finish: Callable[[Any], None]) -> None:
    """Each worker asks for work as soon as it is free, until the task's budget is spent or `ask` gives None."""
    duration, now, running = durations(seed), 0.0, []
    for order in itertools.count():
        if len(running) < min(workers, task.left) and (work := ask()) is not None:
            heapq.heappush(running, (now + duration(), order, work))
        elif running:
            now, _, work = heapq.heappop(running)
            finish(work)
        else:
            return
