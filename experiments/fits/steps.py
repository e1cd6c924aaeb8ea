"""`python -m experiments.fits.steps`: the time and memory of a fit's step at D = 10, by the number of residuals."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import jgpso
from experiments.publish import write

DIM = 10
SIZES = (100, 110), (100_000, 110), (100_000, 300)  # residuals, and the budget


def seconds_outside_f(count: int, budget: int) -> np.ndarray:
    """Of the processor, in each `ask` and `tell`. The residuals of different points share few directions."""
    slopes = np.random.default_rng(0).normal(size=(count, DIM))
    data, seconds = np.tanh(slopes @ np.linspace(-0.5, 0.5, DIM)) + 0.01 * slopes[::-1, 0], []
    optimizer = jgpso.Optimizer([(-1.0, 1.0)] * DIM, budget, residuals=True)
    for _ in range(budget):
        started = time.process_time()
        points = optimizer.ask(1)
        asking, residuals = time.process_time() - started, np.tanh(slopes @ points[0]) - data
        started = time.process_time()
        optimizer.tell(points, [residuals])
        seconds.append(asking + time.process_time() - started)
    return np.array(seconds[2 * DIM :])  # the first ones sample and compile


def measured(count: int, budget: int) -> dict[str, float]:
    """Memory is traced in a run of its own, and is NumPy's and Python's."""
    milliseconds = 1e3 * seconds_outside_f(count, budget)
    tracemalloc.start()
    seconds_outside_f(count, budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = {"mean ms": milliseconds.mean(), "mean ms of the last 20": milliseconds[-20:].mean()}
    sizes = {"peak MB": peak / 1e6, "MB of residuals": 8 * count * budget / 1e6}
    return {"residuals": count, "budget": budget} | times | sizes


if __name__ == "__main__":
    table = pd.DataFrame([measured(*sizes) for sizes in SIZES])
    print(table.to_string(index=False))
    write("fit-steps", ("A step of a fit at D = 10, outside f", table, None))
