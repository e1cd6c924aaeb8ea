"""Grids of scikit-learn models on the data sets that it ships, and the command that fills their tables.

    python -m experiments.peers.tabulate [NAME ...]

A table has the loss on held-out rows for each entry, one to a line, in the order of `itertools.product`.
"""

import functools
import itertools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jgpso import Choice, Levels

FOLDER = Path(__file__).parent / "data" / "tables"
SCALERS = Choice(["StandardScaler", "MinMaxScaler", "RobustScaler"])
SWITCH = Choice([False, True])
ROWS = 600  # the most that are taken from a data set


class Split(NamedTuple):
    """Half of the rows to fit on, and half to score on."""

    features: np.ndarray
    targets: np.ndarray
    held_features: np.ndarray
    held_targets: np.ndarray

    def through(self, step: Any) -> "Split":
        step.fit(self.features, self.targets)
        return self._replace(features=step.transform(self.features), held_features=step.transform(self.held_features))

    def squared_error(self, model: Any) -> float:
        predicted = model.fit(self.features, self.targets).predict(self.held_features)
        return float(np.mean((predicted - self.held_targets) ** 2))

    def brier_score(self, model: Any) -> float:
        """It has far fewer ties than the share of mistakes."""
        chances = model.fit(self.features, self.targets).predict_proba(self.held_features)
        return float(np.mean(np.sum((chances - np.eye(chances.shape[1])[self.held_targets]) ** 2, axis=1)))


@functools.cache
def split(data: str, scaler: str = "StandardScaler") -> Split:
    """The diabetes data's targets are standardised, so a squared error is the share of variance that is left."""
    from sklearn import datasets, preprocessing

    features, targets = getattr(datasets, f"load_{data}")(return_X_y=True)
    targets = (targets - targets.mean()) / targets.std() if data == "diabetes" else targets
    fitted, held = np.array_split(np.random.default_rng(0).permutation(len(targets))[:ROWS], 2)
    whole = Split(features[fitted], targets[fitted], features[held], targets[held])
    return whole.through(getattr(preprocessing, scaler)())


@functools.cache
def _best_features(scaler: str, count: int) -> Split:
    from sklearn.feature_selection import SelectKBest, f_regression

    return split("diabetes", scaler).through(SelectKBest(f_regression, k=count))


@functools.cache
def _components(scaler: str, count: int, whiten: bool) -> Split:
    from sklearn.decomposition import PCA

    return split("digits", scaler).through(PCA(count, whiten=whiten, svd_solver="full"))


def _tree(**settings: Any) -> float:
    from sklearn.tree import DecisionTreeClassifier

    return split("breast_cancer").brier_score(DecisionTreeClassifier(random_state=0, **settings))


def _svr(scaler: str, features: int, **settings: Any) -> float:
    from sklearn.svm import SVR

    return _best_features(scaler, features).squared_error(SVR(max_iter=3000, **settings))


def _neighbours(scaler: str, components: int, whiten: bool, **settings: Any) -> float:
    from sklearn.neighbors import KNeighborsClassifier

    return _components(scaler, components, whiten).brier_score(KNeighborsClassifier(algorithm="brute", **settings))


def _network(width: int, layers: int, **settings: Any) -> float:
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(hidden_layer_sizes=(width,) * layers, max_iter=8, random_state=0, **settings)
    return split("diabetes").squared_error(network)


def _boosting(**settings: Any) -> float:
    from sklearn.ensemble import GradientBoostingRegressor

    return split("diabetes").squared_error(GradientBoostingRegressor(random_state=0, **settings))


def _descent(scaler: str, **settings: Any) -> float:
    from sklearn.linear_model import SGDClassifier

    return split("breast_cancer", scaler).brier_score(SGDClassifier(tol=None, random_state=0, **settings))


def _forest(kind: str, **settings: Any) -> float:
    from sklearn import ensemble

    return split("wine").brier_score(getattr(ensemble, f"{kind}Classifier")(random_state=0, **settings))


class Grid(NamedTuple):
    loss: Callable[..., float]
    bounds: dict[str, Choice | Levels]


GRIDS = {
    "svr-diabetes": Grid(
        _svr,
        {
            "scaler": SCALERS,
            "features": Levels([3, 6, 10]),
            "kernel": Choice(["rbf", "poly", "sigmoid"]),
            "C": Levels([0.03, 0.2, 1, 5, 30]),
            "gamma": Levels([0.002, 0.01, 0.05, 0.2, 1]),
            "epsilon": Levels([0.05, 0.3, 0.8]),
        },
    ),
    "tree-cancer": Grid(
        _tree,
        {
            "criterion": Choice(["gini", "entropy"]),
            "splitter": Choice(["best", "random"]),
            "class_weight": Choice([None, "balanced"]),
            "max_depth": Levels([2, 3, 5, 8]),
            "min_samples_leaf": Levels([1, 3, 6, 12, 24]),
            "max_features": Levels([2, 4, 8, 16, 30]),
            "ccp_alpha": Levels([0.0, 0.005, 0.03]),
        },
    ),
    "neighbours-digits": Grid(
        _neighbours,
        {
            "scaler": SCALERS,
            "components": Levels([5, 10, 16, 24, 40]),
            "whiten": SWITCH,
            "n_neighbors": Levels([1, 2, 3, 5, 8, 13]),
            "weights": Choice(["uniform", "distance"]),
            "metric": Choice(["euclidean", "manhattan", "chebyshev", "cosine"]),
        },
    ),
    "network-diabetes": Grid(
        _network,
        {
            "width": Levels([4, 8, 16, 32]),
            "layers": Levels([1, 2]),
            "activation": Choice(["relu", "tanh", "logistic"]),
            "alpha": Levels([0.001, 0.1, 1, 5]),
            "learning_rate_init": Levels([0.001, 0.004, 0.015, 0.05, 0.2]),
            "batch_size": Levels([32, 64, 128]),
        },
    ),
    "boosting-diabetes": Grid(
        _boosting,
        {
            "n_estimators": Levels([5, 12, 30]),
            "learning_rate": Levels([0.05, 0.1, 0.2, 0.4, 0.8]),
            "max_depth": Levels([1, 2, 4]),
            "subsample": Levels([0.3, 0.6, 1.0]),
            "max_features": Levels([1, 3, 10]),
            "min_samples_leaf": Levels([1, 8, 25]),
        },
    ),
    "descent-cancer": Grid(
        _descent,
        {
            "scaler": SCALERS,
            "loss": Choice(["log_loss", "modified_huber"]),
            "penalty": Choice(["l2", "l1"]),
            "alpha": Levels([1e-5, 1e-3, 1e-2, 1e-1]),
            "learning_rate": Choice(["constant", "invscaling"]),
            "eta0": Levels([0.001, 0.01, 0.1, 1]),
            "max_iter": Levels([2, 6, 20]),
            "average": SWITCH,
        },
    ),
    "forest-wine": Grid(
        _forest,
        {
            "kind": Choice(["RandomForest", "ExtraTrees"]),
            "criterion": Choice(["gini", "entropy"]),
            "bootstrap": SWITCH,
            "n_estimators": Levels([3, 6, 12]),
            "max_depth": Levels([2, 3, 6]),
            "max_features": Levels([1, 3, 6, 13]),
            "min_samples_leaf": Levels([1, 3, 8]),
        },
    ),
}


def entries(bounds: dict[str, Choice | Levels]) -> list[tuple[Any, ...]]:
    return list(itertools.product(*(v.labels if isinstance(v, Choice) else v.values for v in bounds.values())))


def loss_of(name: str, entry: tuple[Any, ...]) -> float:
    loss, bounds = GRIDS[name]
    with warnings.catch_warnings(action="ignore"):  # many of the settings are too poor to converge
        return loss(**dict(zip(bounds, entry, strict=True)))


def main(names: list[str]) -> None:
    import sklearn

    FOLDER.mkdir(exist_ok=True)
    for name in names or GRIDS:
        losses = [loss_of(name, entry) for entry in entries(GRIDS[name].bounds)]
        np.savetxt(FOLDER / f"{name}.txt", losses, "%.5g", header=f"scikit-learn {sklearn.__version__}")
        print(f"{name}: {len(losses)} entries, from {min(losses):.4g} to {max(losses):.4g}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
