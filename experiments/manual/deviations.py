"""Whether a fit's `x_sd` is right: against NIST's certified values, and by how often its intervals hold the truth."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import odeint
from scipy.optimize import Bounds

import jgpso
from experiments.fits import nist
from experiments.publish import write

NIST_BUDGET, BUDGET = 20, 10  # times the number of variables plus one
DATA_SETS, REACHED, CLOSE = 200, 1e-6, 0.1
TIMES = np.linspace(0.2, 6, 25)


def on_nist(regression: nist.Regression, start: int, budget: int) -> dict[str, Any]:
    bounds, guess = Bounds(*regression.bounds), regression.starts[start]
    result = jgpso.minimize(regression.residuals, bounds, budget * (len(guess) + 1), residuals=True, x0=guess)
    # Terms of one form, such as two decays, may come out in another order.
    found, certified = np.sort(result.x_sd), np.sort(regression.deviations)
    ratios = found / certified if np.isfinite(found).all() else result.x_sd / regression.deviations
    return {
        "run": f"{regression.name} from start {start + 1}",
        "reached": result.fun <= regression.sum_of_squares * (1 + REACHED),
        "close": (np.abs(ratios - 1) <= CLOSE).all(),
        "has NaN": np.isnan(ratios).any(),
        "lowest": np.fmin.reduce(ratios),
        "highest": np.fmax.reduce(ratios),
    }


def against_certified(regressions: list[nist.Regression], budget: int) -> dict[str, Any]:
    runs = pd.DataFrame([on_nist(regression, start, budget) for regression in regressions for start in (0, 1)])
    reached = runs[runs["reached"]]
    return {
        "evaluations": f"{budget} (D + 1)",
        "runs": len(runs),
        "reach the certified sum": len(reached),
        "of those, all x_sd within 10%": reached["close"].sum(),
        "with a NaN": reached["has NaN"].sum(),
        "lowest ratio": reached["lowest"].min(),
        "highest ratio": reached["highest"].max(),
        "misses": ", ".join(reached["run"][~reached["close"]]) or "none",
    }


def decay(x: np.ndarray) -> np.ndarray:
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def reactions(x: np.ndarray) -> np.ndarray:
    """A turns into B and back, and B into C. The solver's loose tolerance leaves noise in the residuals."""

    def change(y: np.ndarray, t: float) -> tuple[float, float]:
        return x[1] * y[1] - x[0] * y[0], x[0] * y[0] - (x[1] + x[2]) * y[1]

    return odeint(change, [1, 0], [0, *TIMES], rtol=1e-6, atol=1e-8)[1:]


# A model, its bounds, its true parameters, and the standard deviation of its data.
MODELS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], Any, np.ndarray, float]] = {
    "a decay": (decay, [(0, 5), (0.05, 4), (-1, 2)], np.array([2, 0.9, 0.5]), 0.05),
    "an ODE, on a log scale": (reactions, [jgpso.Real(0.01, 10, log=True)] * 3, np.array([1.2, 0.4, 0.3]), 0.02),
}


def coverage(name: str) -> dict[str, Any]:
    """An interval is x ± t x_sd, with Student's t. One that is NaN counts as a miss."""
    model, bounds, truth, noise = MODELS[name]
    errors = []
    for seed in range(DATA_SETS):
        rng = np.random.default_rng(seed)
        data, guess = rng.normal(model(truth), noise), truth * rng.uniform(0.5, 1.5, len(truth))
        result = jgpso.minimize(
            lambda x, data: model(x) - data,
            bounds,
            BUDGET * (len(truth) + 1),
            seed,
            args=data,
            residuals=True,
            x0=guess,
        )
        errors.append(np.abs(result.x - truth) / result.x_sd / stats.t.ppf(0.975, data.size - len(truth)))
    held = 100 * np.mean(np.array(errors) <= 1, axis=0)
    return {
        "model": name,
        "% held": held.mean(),
        "lowest of a parameter": held.min(),
        "highest": held.max(),
        "% NaN": 100 * np.isnan(errors).mean(),
    }


def publish(folder: Path | None) -> None:
    """Without NIST's files the page stays as it is."""
    if not (regressions := list(nist.regressions(folder).values()) if folder else []):
        print("deviations was skipped: give --nist a folder with NIST's .dat files")
        return
    certified = pd.DataFrame([against_certified(regressions, NIST_BUDGET)])
    title = f"95% intervals: {DATA_SETS} simulated data sets, {BUDGET} (D + 1) evaluations each"
    write(
        "deviations",
        ("x_sd over NIST's certified standard deviations", certified, None),
        (title, pd.DataFrame(map(coverage, MODELS)), None),
    )
