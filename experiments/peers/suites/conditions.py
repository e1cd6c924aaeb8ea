"""Spaces in which some variables exist for some labels only. All but the pipelines have a known optimum."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from experiments.peers import tabulate
from experiments.peers.suites import classics
from experiments.peers.suites.case import Case, above, best_known, fixed_rng
from jgpso import Choice, Integer, Levels, Real
from jgpso.study.task import Task


class Problem(NamedTuple):
    f: Callable[..., float]
    bounds: dict[str, Any]
    optimum: float


def _reals(prefix: str, count: int, **when: Any) -> dict[str, Real]:
    return {f"{prefix}{i}": Real(0, 1, when=when) for i in range(count)}


def _vector(x: dict[str, Any], prefix: str, count: int) -> np.ndarray:
    return np.array([x[f"{prefix}{i}"] for i in range(count)])


def _bowl(name: str, dim: int) -> Callable[[np.ndarray], float]:
    """A rotated valley on the unit cube, 0 at its lowest, which flattens further out as a loss does."""
    rng = fixed_rng(name)
    centre, axes = rng.uniform(0.15, 0.85, dim), stats.ortho_group.rvs(dim, random_state=rng) * np.geomspace(1, 5, dim)
    return lambda u: float(np.log1p(np.sum(((u - centre) @ axes) ** 2)))


def tree() -> Problem:
    """After Jenatton and others, 2017: four leaves with a variable each, and one that each pair of leaves shares."""
    bounds: dict[str, Any] = {"side": Choice([0, 1])}
    for side in (0, 1):
        bounds |= {f"leaf{side}": Choice([0, 1], when={"side": side}), f"shared{side}": Real(0, 1, when={"side": side})}
        bounds |= {f"x{side}{leaf}": Real(-1, 1.5, when={f"leaf{side}": leaf}) for leaf in (0, 1)}

    def f(side: int, **x: Any) -> float:
        leaf = x[f"leaf{side}"]
        return x[f"x{side}{leaf}"] ** 2 + 0.1 * (1 + 2 * side + leaf) + x[f"shared{side}"]

    return Problem(f, bounds, 0.1)


def models() -> Problem:
    """Five models with three settings each, and two that all share. The best model is the hardest to tune."""
    floors = {"a": 0.3, "b": 0.1, "c": 0.5, "d": 0.0, "e": 0.2}
    bowls = {model: _bowl(f"model {model}", 5) for model in floors}
    bounds: dict[str, Any] = {"model": Choice(list(floors))} | _reals("shared", 2)
    for model in floors:
        bounds |= _reals(model, 3, model=model)

    def f(model: str, **x: float) -> float:
        return floors[model] + (1 - floors[model]) * bowls[model](
            np.append(_vector(x, "shared", 2), _vector(x, model, 3))
        )

    return Problem(f, bounds, 0.0)


def solver() -> Problem:
    """A made-up cost of a linear solver, whose choices nest three deep and whose variables are of every kind."""
    krylov, multigrid = {"method": ["cg", "gmres"]}, {"preconditioner": "multigrid"}
    bounds = {
        "method": Choice(["direct", "cg", "gmres"]),
        "ordering": Choice(["natural", "amd", "nested"], when={"method": "direct"}),
        "pivoting": Real(1e-4, 1, log=True, when={"method": "direct"}),
        "tolerance": Real(1e-10, 1e-2, log=True, when=krylov),
        "restart": Integer(10, 100, step=10, when={"method": "gmres"}),
        "preconditioner": Choice([None, "ilu", "multigrid"], when=krylov),
        "fill": Levels([0, 1, 2, 4, 8], when={"preconditioner": "ilu"}),
        "drop": Real(1e-6, 1e-1, log=True, when={"preconditioner": "ilu"}),
        "sweeps": Integer(1, 6, when=multigrid),
        "strength": Real(0, 1, when=multigrid),
        "smoother": Choice(["jacobi", "sor"], when=multigrid),
        "damping": Real(0.1, 1, when={"smoother": "jacobi"}),
        "relaxation": Real(1, 2, when={"smoother": "sor"}),
    }

    def preconditioning(preconditioner: str | None, **x: Any) -> float:
        if preconditioner is None:
            return 1.0
        if preconditioner == "ilu":
            return 0.25 + 0.05 * (np.log10(x["drop"]) + 2 + x["fill"] / 2) ** 2 + 0.02 * abs(x["fill"] - 2)
        shift = x["strength"] - 0.3
        smoothing = 0.12 + (x["damping"] - 0.67) ** 2 if "damping" in x else 4 * (x["relaxation"] - 1.35 - shift) ** 2
        return smoothing + 2 * shift**2 + 0.2 * np.log(x["sweeps"] / 2) ** 2

    def f(method: str, **x: Any) -> float:
        if method == "direct":
            return {"natural": 1.2, "amd": 0.5, "nested": 0.4}[x["ordering"]] + 0.03 * (
                np.log10(x["pivoting"]) + 2
            ) ** 2
        own = 0.08 if method == "cg" else 0.15 * np.log(x["restart"] / 40) ** 2
        return own + 0.03 * (np.log10(x["tolerance"]) + 7) ** 2 + preconditioning(**x)

    return Problem(f, bounds, 0.0)


def stages() -> Problem:
    """Five optional stages with two settings each. Three pay once they are tuned, and two never do."""
    without, at_best = [0.5, 0.0, 0.3, 0.4, 0.0], [0.0, 0.1, 0.0, 0.0, 0.2]
    bowls, bounds = [_bowl(f"stage {i}", 2) for i in range(5)], {}
    for i in range(5):
        bounds |= {f"on{i}": Choice([False, True])} | _reals(f"stage{i}_", 2, **{f"on{i}": True})

    def f(**x: Any) -> float:
        costs = [
            at_best[i] + bowls[i](_vector(x, f"stage{i}_", 2)) / 2 if x[f"on{i}"] else without[i] for i in range(5)
        ]
        return float(np.prod(np.add(costs, 1)) - 1)

    return Problem(f, bounds, 0.0)


def peaks() -> Problem:
    """A spectrum of three peaks, fitted by one to four. Each has a place and a width, and costs 0.005."""
    grid = np.linspace(0, 1, 80)[:, None]
    spectrum = np.exp(-(((grid - [0.2, 0.48, 0.77]) / [0.06, 0.12, 0.08]) ** 2)) @ [0.8, 1, 0.6]
    bounds: dict[str, Any] = {"count": Choice([1, 2, 3, 4])}
    for i in range(4):
        when = {"count": list(range(i + 1, 5))} if i else None
        bounds |= {f"place{i}": Real(0, 1, when=when), f"width{i}": Real(0.03, 0.4, log=True, when=when)}

    def f(count: int, **x: float) -> float:
        shapes = np.exp(-(((grid - _vector(x, "place", count)) / _vector(x, "width", count)) ** 2))
        left = spectrum - shapes @ np.linalg.lstsq(shapes, spectrum)[0]
        return float(left @ left / (spectrum @ spectrum)) + 0.005 * count

    return Problem(f, bounds, 0.015)


def functions() -> Problem:
    """A choice among four test functions, each with variables of its own."""
    offered = {
        "a": classics.branin(),
        "b": classics.hartmann(3),
        "c": classics.hartmann(6),
        "d": classics.rosenbrock(2),
    }
    floors, bounds = {"a": 0.2, "b": 0.0, "c": 0.1, "d": 0.3}, {"function": Choice(list(offered))}
    for name, function in offered.items():
        bounds |= _reals(name, function.dim, function=name)

    def f(function: str, **x: float) -> float:
        chosen = offered[function]
        return floors[function] + float(np.log1p(chosen.f(_vector(x, function, chosen.dim)) - chosen.optimum))

    return Problem(f, bounds, 0.0)


PIPELINES = {
    "scaler": tabulate.SCALERS,
    "reducer": Choice([None, "pca", "best"]),
    "components": Integer(2, 9, when={"reducer": "pca"}),
    "features": Integer(2, 9, when={"reducer": "best"}),
    "model": Choice(["net", "svr", "knn", "tree"]),
    "alpha": Real(1e-4, 1, log=True, when={"model": "net"}),
    "l1_ratio": Real(0.01, 1, when={"model": "net"}),
    "C": Real(1e-2, 30, log=True, when={"model": "svr"}),
    "epsilon": Real(0.02, 1.5, log=True, when={"model": "svr"}),
    "kernel": Choice(["linear", "rbf"], when={"model": "svr"}),
    "gamma": Real(1e-3, 3, log=True, when={"kernel": "rbf"}),
    "n_neighbors": Integer(1, 60, log=True, when={"model": "knn"}),
    "weights": Choice(["uniform", "distance"], when={"model": "knn"}),
    "max_depth": Integer(1, 8, when={"model": "tree"}),
    "min_samples_leaf": Integer(1, 60, log=True, when={"model": "tree"}),
}


def pipeline(
    scaler: str, reducer: str | None, model: str, components: int = 0, features: int = 0, **settings: Any
) -> float:
    """The share of the diabetes data's held-out variance that a scikit-learn pipeline leaves."""
    from sklearn import decomposition, feature_selection, linear_model, neighbors, svm, tree

    data = tabulate.split("diabetes", scaler)
    if reducer == "pca":
        data = data.through(decomposition.PCA(components, svd_solver="full"))
    elif reducer == "best":
        data = data.through(feature_selection.SelectKBest(feature_selection.f_regression, k=features))
    family, fixed = {
        "net": (linear_model.ElasticNet, {}),
        "svr": (svm.SVR, {"max_iter": 5000}),
        "knn": (neighbors.KNeighborsRegressor, {}),
        "tree": (tree.DecisionTreeRegressor, {"random_state": 0}),
    }[model]
    with warnings.catch_warnings(action="ignore"):  # poor settings do not converge
        return data.squared_error(family(**fixed, **settings))


def _case(make: Callable[[], Problem], budget: int) -> Case:
    f, bounds, optimum = make()
    return Case(make.__name__, Task(f, bounds), budget, above(optimum), floor=1e-6)


def conditions() -> list[Case]:
    """The pipelines' floor is high because their optimum is only the best that a long search found."""
    pipelines = Case("pipelines", Task(pipeline, PIPELINES), 80, above(best_known("pipelines")), floor=1e-4)
    made_up = [(tree, 50), (models, 120), (solver, 100), (stages, 120), (peaks, 100), (functions, 100)]
    return [*(_case(*each) for each in made_up), pipelines]
