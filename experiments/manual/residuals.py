"""What the number of residuals and the budget cost in `minimize`: the processor time of a step, and the memory."""

import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd

import jgpso
from experiments.publish import write

DIM, REPEATS = 10, 3
SIZES = (100, 110), (10_000, 110), (100_000, 110), (100_000, 300)  # residuals, and the budget


class Waves:
    """A sum of sines with unknown phases. Rounding to 8 digits, as a solver might, adds a direction at every call."""

    def __init__(self, count: int) -> None:
        self._angles = np.outer(np.linspace(0, 6, count), np.arange(1, DIM + 1))
        self._data = self._model(np.linspace(-0.5, 0.5, DIM)) + np.random.default_rng(0).normal(0, 0.1, count)
        self.seconds = 0.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        began = time.process_time()
        residuals = self._model(x).round(7) - self._data
        self.seconds += time.process_time() - began
        return residuals

    def _model(self, x: np.ndarray) -> np.ndarray:
        return np.sin(self._angles + x).sum(axis=1)


def seconds(count: int, budget: int, seed: int) -> tuple[float, float]:
    """Those of an evaluation, without f's own, and those of the result with its deviations."""
    f, began = Waves(count), time.process_time()
    optimizer = jgpso.Optimizer([(-1, 1)] * DIM, budget, seed, residuals=True, x0=np.zeros(DIM))
    while len(xs := optimizer.ask()):
        optimizer.tell(xs, [f(x) for x in xs])
    searched = time.process_time()
    optimizer.result()
    return (searched - began - f.seconds) / budget, time.process_time() - searched


def row(count: int, budget: int) -> dict[str, Any]:
    seconds(count, budget, 0)  # compiles
    step, result = np.median([seconds(count, budget, seed) for seed in range(REPEATS)], axis=0)
    tracemalloc.start()
    seconds(count, budget, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "residuals": count,
        "evaluations": budget,
        "ms an evaluation": 1e3 * step,
        "ms for the result": 1e3 * result,
        "MB of residuals kept": 8e-6 * count * budget,
        "MB of NumPy arrays at the peak": peak / 1e6,
    }


def publish() -> None:
    title = f"{DIM} variables: processor time without f's, as the median of {REPEATS} runs"
    write("residuals", (title, pd.DataFrame([row(*sizes) for sizes in SIZES]), None))
