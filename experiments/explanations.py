"""How right `explain` is, and what it costs.

    python -m experiments.explanations accuracy    # importances against Optuna's, and the coverage of the bands
    python -m experiments.explanations cost        # processor time and size of the page

Every function has six variables on [0, 1], so that all share their compiled programs.
"""

import argparse
import functools
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import OptimizeResult

import jgpso

DIM, BUDGET, FRESH = 6, 100, 1000
Function = Callable[[np.ndarray], np.ndarray]  # of points along the last axis


def ishigami(x: np.ndarray) -> np.ndarray:
    a, b, c = (np.pi * (2 * x[..., :3] - 1)).T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def sobol_g(x: np.ndarray) -> np.ndarray:
    a = np.array([0, 1, 4.5, 9, 99, 99])
    return np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=-1)


def friedman(x: np.ndarray) -> np.ndarray:
    a, b, c, d, e, _ = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def ellipsoid(x: np.ndarray) -> np.ndarray:
    return (x - np.linspace(0.25, 0.7, DIM)) ** 2 @ 2.0 ** np.arange(DIM)


def rosenbrock(x: np.ndarray) -> np.ndarray:
    z = 4 * x[..., :4] - 2
    return np.sum(100 * (z[..., 1:] - z[..., :-1] ** 2) ** 2 + (1 - z[..., :-1]) ** 2, axis=-1)


def well(x: np.ndarray) -> np.ndarray:
    """Flat but for one dip, where an optimiser spends nearly all its evaluations."""
    return -np.exp(-((x - np.linspace(0.7, 0.3, DIM)) ** 2) @ np.array([12, 6, 3, 1, 0.3, 0]))


FUNCTIONS = ishigami, sobol_g, friedman, ellipsoid, rosenbrock, well


@functools.cache
def total_indices(f: Function) -> np.ndarray:
    """As shares of their sum, by SciPy from 2^16 points. They are right to about 0.001."""
    found = stats.sobol_indices(func=lambda x: f(x.T), n=2**16, dists=[stats.uniform()] * DIM, rng=0)
    return found.total_order / found.total_order.sum()


def optunas(result: OptimizeResult, seed: int) -> dict[str, np.ndarray]:
    """PED-ANOVA runs with its defaults, and in the way that is meant for the whole space."""
    import optuna
    from optuna.importance import FanovaImportanceEvaluator, PedAnovaImportanceEvaluator

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ranges = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(DIM)}
    study = optuna.create_study()
    for x, value in zip(result.xs.tolist(), result.funs.tolist(), strict=True):
        params = dict(zip(ranges, x, strict=True))
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, value=value))
    with warnings.catch_warnings(action="ignore"):  # that they are experimental
        evaluators = {
            "fANOVA": FanovaImportanceEvaluator(seed=seed),
            "PED-ANOVA": PedAnovaImportanceEvaluator(),
            "PED-ANOVA, global": PedAnovaImportanceEvaluator(evaluate_on_local=False),
        }
        found = {name: optuna.importance.get_param_importances(study, evaluator=it) for name, it in evaluators.items()}
    return {name: np.array([shares[column] for column in ranges]) for name, shares in found.items()}


def judged(f: Function, algorithm: str, seed: int) -> dict[str, float]:
    """Where `explain` gives no importances, it is charged as if it had called all variables equal."""
    result = jgpso.minimize(f, [(0, 1)] * DIM, BUDGET, algorithm=algorithm, seed=seed)
    found, fresh = jgpso.explain(result), np.random.default_rng([seed, 1]).random((FRESH, DIM))
    shares = {"`explain`": np.full(DIM, 1 / DIM) if found.importance.empty else found.importance.to_numpy()}
    errors = {name: np.abs(each - total_indices(f)).mean() for name, each in (shares | optunas(result, seed)).items()}
    (mean, deviation), truth = found.predict(fresh), f(fresh)
    is_sure, misses = deviation <= (tolerance := found._findings.model.tolerance), np.abs(truth - mean)
    return errors | {
        "withheld": found.importance.empty,
        "coverage": np.mean(misses <= 1.96 * deviation),
        "called sure": is_sure.mean(),
        "within 2 tolerances where sure": np.mean(misses[is_sure] <= 2 * tolerance) if is_sure.any() else np.nan,
        "elsewhere": np.mean(misses[~is_sure] <= 2 * tolerance) if not is_sure.all() else np.nan,
        "`quality`": found.quality,
        "R² on fresh points": max(1 - np.mean((truth - mean) ** 2) / truth.var(), 0),
    }


def accuracy(algorithm: str, seeds: range) -> None:
    runs = pd.DataFrame([{"f": f.__name__} | judged(f, algorithm, seed) for f in FUNCTIONS for seed in seeds])
    means = runs.groupby("f", sort=False).mean()
    means.loc["all"] = means.mean()
    print(f"| function | {' | '.join(means)} |\n{'|---' * (len(means.columns) + 1)}|")
    for name, row in means.iterrows():
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in row)} |")
    low, high = (runs["coverage"] < 0.85).sum(), (runs["coverage"] > 0.99).sum()
    print(f"\nOf {len(runs)} runs, {low} cover less than 85%, and {high} more than 99%.")
    print(f"The least is {runs['coverage'].min():.0%}.")


def cost() -> None:
    """Ten variables. Uniform points cost the most, since none are merged."""
    print("| evaluations | first call | after compilation | page |\n|---|---|---|---|")
    for budget in 200, 2000:
        result = jgpso.minimize(
            lambda x: friedman(x[:DIM]) + rosenbrock(x[DIM:]) / 300, [(0, 1)] * 10, budget, algorithm="random", seed=0
        )
        with tempfile.TemporaryDirectory() as folder:
            times = [time.process_time()]
            for _ in range(2):
                size = jgpso.explain(result).save(Path(folder) / "report.html").stat().st_size
                times.append(time.process_time())
        first, second = np.diff(times)
        print(f"| {budget} | {first:.1f} s | {second:.1f} s | {size / 1e6:.2f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "cost"])
    parser.add_argument("--algorithm", default="adaptive", help="which chooses the points")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0, help="the model was tuned on seeds from 100 on")
    given = parser.parse_args()
    if given.what == "cost":
        cost()
    else:
        accuracy(given.algorithm, range(given.first_seed, given.first_seed + given.seeds))


if __name__ == "__main__":
    main()
