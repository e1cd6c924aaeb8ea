"""Whether `fun` and `fun_sd` are honest under noise: each estimate against the true value at its point.

An error is the estimate less the true value. Both algorithms meet the same draws of noise, so where it is added their
repeats have the same errors.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

import jgpso
from experiments.publish import write

SEEDS, FEWER_SEEDS, BUDGET, MIDWAY, BOX = 150, 45, 100, 60, [(-1, 1)] * 3
TARGET, PATIENCE = 0.1, 20

SHAPES = (
    lambda z: z @ z,
    lambda z: np.sqrt(z @ (z * [1, 4, 16])),
    lambda z: z @ z + 0.3 * np.sum(1 - np.cos(6 * z)),
)
NOISES: dict[str, Callable[[float, np.random.Generator], float]] = {
    "added": lambda value, rng: value + 0.1 * rng.normal(),
    "growing": lambda value, rng: value * rng.lognormal(-(0.3**2) / 2, 0.3) + 0.01 * rng.normal(),
    "outliers": lambda value, rng: value + rng.normal() * (3 if rng.random() < 0.05 else 0.1),
}
ALGORITHMS = {"adaptive": jgpso.algorithm("adaptive"), "SPSO": jgpso.algorithm("SPSO", particles=10)}


class Noisy:
    """A bowl, a cone or a rippled bowl by the seed, which is 0 at a random centre."""

    def __init__(self, noise: str, seed: int) -> None:
        self._noise, self._shape, self._rng = NOISES[noise], SHAPES[seed % len(SHAPES)], np.random.default_rng(seed)
        self.centre = self._rng.uniform(-0.6, 0.6, len(BOX))

    def truth(self, x: np.ndarray) -> float:
        return self._shape(x - self.centre)

    def __call__(self, x: np.ndarray) -> float:
        return self._noise(self.truth(x), self._rng)


class Estimate(NamedTuple):
    value: float
    deviation: float
    truth: float


def estimate(result: OptimizeResult, f: Noisy) -> Estimate:
    return Estimate(result.fun, result.fun_sd, f.truth(result.x))


def summary(estimates: Iterable[Estimate]) -> dict[str, Any]:
    values, deviations, truths = np.array(list(estimates)).T
    errors = values - truths
    return {
        "estimates": len(errors),
        "mean error": errors.mean(),
        "its standard error": errors.std(ddof=1) / np.sqrt(len(errors)),
        "median fun_sd": np.median(deviations),
        "% within 2 fun_sd": 100 * np.mean(np.abs(errors) <= 2 * deviations),
        "median true value": np.median(truths),
    }


def whole_run(algorithm: str, noise: str, seed: int) -> tuple[Estimate, Estimate, float]:
    """The estimates at the end and midway, and the error of the lowest value seen."""
    f, midway = Noisy(noise, seed), None
    optimizer, told = jgpso.Optimizer(BOX, BUDGET, seed, algorithm=ALGORITHMS[algorithm], noise=True), 0
    while len(xs := optimizer.ask()):
        optimizer.tell(xs, [f(x) for x in xs])
        if (told := told + len(xs)) >= MIDWAY and midway is None:
            midway = estimate(optimizer.result(), f)
    result = optimizer.result()
    return estimate(result, f), midway, result.funs.min() - f.truth(result.xs[result.funs.argmin()])


def each_noise_in_turn() -> Iterable[tuple[int, Noisy]]:
    return ((seed, Noisy(list(NOISES)[seed // len(SHAPES) % len(NOISES)], seed)) for seed in range(FEWER_SEEDS))


def stopped_early(**keywords: Any) -> dict[str, Any]:
    runs = [(jgpso.minimize(f, BOX, BUDGET, seed, noise=True, **keywords), f) for seed, f in each_noise_in_turn()]
    stops = {"% stopped early": 100 * np.mean([result.nfev < BUDGET for result, _ in runs])}
    return summary(itertools.starmap(estimate, runs)) | stops


def under_a_noisy_constraint() -> dict[str, Any]:
    """It is met from 0.3 beyond the centre on the first axis, and has the added noise."""

    def run(seed: int, f: Noisy) -> tuple[Estimate, float]:
        def excess(x: np.ndarray) -> float:
            return f.centre[0] + 0.3 - x[0]

        def outputs(x: np.ndarray) -> tuple[float, float]:
            return f(x), NOISES["added"](excess(x), rng)

        rng = np.random.default_rng([seed, 1])
        result = jgpso.minimize(outputs, BOX, BUDGET, seed, outcome_constraints=1, noise=True)
        return estimate(result, f), excess(result.x)

    estimates, excesses = zip(*itertools.starmap(run, each_noise_in_turn()), strict=True)
    return summary(estimates) | {"% truly feasible": 100 * np.mean(np.array(excesses) <= 0)}


def on_a_front(seed: int, f: Noisy) -> Estimate:
    """The first objective of the front's middle point. The second is the same shape, moved by 0.4 on each axis."""
    result = jgpso.minimize(lambda x: (f(x), f(x - 0.4)), BOX, BUDGET, seed, objectives=2, noise=True)
    middle = len(result.x) // 2
    return Estimate(result.fun[middle, 0], result.fun_sd[middle, 0], f.truth(result.x[middle]))


def publish() -> None:
    measured, modelled = [], []
    for algorithm, noise in itertools.product(ALGORITHMS, NOISES):
        ends, midways, luck = zip(*(whole_run(algorithm, noise, seed) for seed in range(SEEDS)), strict=True)
        case = {"algorithm": algorithm, "noise": noise}
        measured.append(case | summary(ends) | {"mean error of the lowest value": np.mean(luck)})
        modelled.append(case | summary(midways))
    stops = [
        {"keyword": f"{name}={value}"} | stopped_early(**{name: value})
        for name, value in {"target": TARGET, "patience": PATIENCE}.items()
    ]
    front = summary(itertools.starmap(on_a_front, each_noise_in_turn()))
    sections = {
        f"Measured: at the end of {BUDGET} evaluations": measured,
        "Measured: adaptive with a reason to stop, under each noise in turn": stops,
        "Measured: adaptive with a noisy outcome constraint, under each noise in turn": [under_a_noisy_constraint()],
        f"From the model alone: after {MIDWAY} of {BUDGET} evaluations": modelled,
        "From the model alone: adaptive's front of two objectives, under each noise in turn": [front],
    }
    write("noise", *((title, pd.DataFrame(rows), None) for title, rows in sections.items()))
