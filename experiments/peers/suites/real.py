"""Tuning and fitting on measured data. Each evaluation takes a few milliseconds."""

import functools

import numpy as np
from scipy import integrate, special, stats

from experiments.peers.suites.case import Case, above, best_known, on_cube

# Thousands of pelts that the Hudson's Bay Company bought in each year from 1900 to 1920.
HARES = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2, 24.7]  # fmt: skip # noqa: E501
LYNXES = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
SCALERS = ("StandardScaler", "MinMaxScaler", "RobustScaler")
KERNELS = ("rbf", "laplacian", "poly", "linear")
TRAINING_ROWS = 250


def _log_scale(u: np.ndarray, low: list[float], high: list[float]) -> np.ndarray:
    return np.multiply(low, np.divide(high, low) ** u)


def lynx_hare(u: np.ndarray) -> float:
    """The mean squared error, in logarithms, of Lotka and Volterra's model with a limit to the number of hares."""
    birth, predation, death, feeding, capacity = _log_scale(u, [0.2, 0.005, 0.2, 0.005, 50], [2, 0.1, 2, 0.1, 5000])

    def growth(logs: np.ndarray, year: float) -> list[float]:
        hares, lynxes = np.exp(logs)
        return [birth * (1 - hares / capacity) - predation * lynxes, feeding * hares - death]

    seen = np.log([HARES, LYNXES]).T
    return float(np.mean((integrate.odeint(growth, seen[0], np.arange(len(seen))) - seen) ** 2))


@functools.cache
def _diabetes(scaler: str) -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets, preprocessing

    features, targets = datasets.load_diabetes(return_X_y=True, scaled=False)
    return getattr(preprocessing, scaler)().fit(features[:TRAINING_ROWS]).transform(features), targets


def _unexplained(model: object, features: np.ndarray, targets: np.ndarray, power: float) -> float:
    """The share of the held-out variance that a model of the Box-Cox transformed targets leaves."""
    warped = special.boxcox(targets[:TRAINING_ROWS], power)
    model.fit(features[:TRAINING_ROWS], stats.zscore(warped))
    predicted = np.clip(
        warped.mean() + warped.std() * model.predict(features[TRAINING_ROWS:]), min(warped), max(warped)
    )
    held_out = targets[TRAINING_ROWS:]
    return float(np.mean((special.inv_boxcox(predicted, power) - held_out) ** 2) / held_out.var())


def svr(u: np.ndarray) -> float:
    """Support vector regression of the diabetes data, whose features are weighted by a power of their relevance."""
    from sklearn.svm import SVR

    features, targets = _diabetes("StandardScaler")
    cost, gamma, epsilon = _log_scale(u[:3], [1e-2, 1e-4, 1e-2], [1e2, 10, 2])
    relevance = np.abs(stats.zscore(targets[:TRAINING_ROWS]) @ features[:TRAINING_ROWS])
    weighted = features * (relevance / relevance.max()) ** (2 * u[3])
    return _unexplained(SVR(C=cost, gamma=gamma, epsilon=epsilon), weighted, targets, power=3 * u[4] - 1)


def pipeline(x: np.ndarray) -> float:
    """A scaler, a kernel and ridge regression, on the diabetes data."""
    from sklearn.kernel_ridge import KernelRidge

    alpha, gamma, offset = _log_scale(x[:3], [1e-3, 1e-4, 1e-2], [1e3, 10, 10])
    model = KernelRidge(alpha, kernel=KERNELS[int(x[5])], gamma=gamma, coef0=offset)
    return _unexplained(model, *_diabetes(SCALERS[int(x[4])]), power=3 * x[3] - 1)


# Each one's function, real variables and labels.
PROBLEMS = {
    "lynx-hare-fit": (lynx_hare, 5, ()),
    "svr-tuning": (svr, 5, ()),
    "pipeline-tuning": (pipeline, 4, (len(SCALERS), len(KERNELS))),
}


def case(name: str, budget: int) -> Case:
    """The floor is high because the optimum is only the best that a long search found."""
    return Case(name, on_cube(*PROBLEMS[name]), budget, above(best_known(name)), floor=1e-4)
