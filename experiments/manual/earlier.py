"""Whether `known` helps after the bounds have changed: the error with it, beside that of a cold start on the same seed.

A seed also turns and shifts the problem. Its valley is smooth and convex, but no quadratic, and its cone is
the valley's square root.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint
from scipy.stats import special_ortho_group

import jgpso
from experiments.publish import write

SEEDS, EARLIER, BUDGET, DIM, FLOOR = range(100, 120), 100, 40, 3, 1e-12
BOX = [(-1, 1)] * DIM

Function = Callable[[np.ndarray], float]
Known = Callable[[Function, int], tuple[np.ndarray, Any]]


def valley(seed: int) -> Function:
    """It is 0 at a point whose first coordinate is 0.6."""
    axes = special_ortho_group.rvs(DIM, random_state=seed)
    centre, stretch = np.append(0.6, 0.5 * axes[0, 1:]), axes * np.arange(1, DIM + 1)[:, None]
    return lambda x: float(np.sum(np.expm1(z := stretch @ (x - centre)) - z))


def cone(seed: int) -> Function:
    smooth = valley(seed)
    return lambda x: np.sqrt(smooth(x))


def an_earlier_run(bounds: list[tuple[float, float]], **keywords: Any) -> Known:
    def known(f: Function, seed: int) -> tuple[np.ndarray, Any]:
        result = jgpso.minimize(f, bounds, EARLIER, seed + 1000, **keywords)
        return result.xs, result.funs

    return known


def just_outside(f: Function, seed: int) -> tuple[np.ndarray, Any]:
    """Measured points in a box that is 15% wider, so that a third lie outside."""
    xs = np.random.default_rng(seed).uniform(-1.15, 1.15, (48, DIM))
    return xs, [f(x) for x in xs]


CASES: dict[str, Known] = {
    "a run that ended on a bound that is now wider": an_earlier_run([(-1, 0), *BOX[1:]]),
    "a run that ended on a constraint that is now gone": an_earlier_run(
        BOX, constraints=LinearConstraint(np.append(1, np.full(DIM - 1, 0.3)), ub=0)
    ),
    "a run with the same bounds": an_earlier_run(BOX),
    "48 random points, a third of them outside": just_outside,
}


def log_error(f: Function, seed: int, known: Known | None = None) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot be the result")
        result = jgpso.minimize(f, BOX, BUDGET, seed, known=known and known(f, seed))
    return np.log10(max(result.fun, FLOOR))


def table(shape: Callable[[int], Function]) -> pd.DataFrame:
    cold, rows = np.array([log_error(shape(seed), seed) for seed in SEEDS]), []
    for name, known in CASES.items():
        changes = (warm := np.array([log_error(shape(seed), seed, known) for seed in SEEDS])) - cold
        rows.append(
            {
                "known": name,
                "error": 10 ** warm.mean(),
                "from a cold start": 10 ** cold.mean(),
                "mean change of log10": changes.mean(),
                "its standard error": changes.std(ddof=1) / np.sqrt(len(SEEDS)),
                "seeds over 10 times worse": np.sum(changes > 1),
            }
        )
    return pd.DataFrame(rows)


def publish() -> None:
    method = f"the geometric mean error of {len(SEEDS)} seeds of {BUDGET} evaluations, after runs of {EARLIER}"
    write("earlier", *((f"A {shape.__name__}: {method}", table(shape), None) for shape in (valley, cone)))
