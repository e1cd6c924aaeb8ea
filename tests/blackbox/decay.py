"""One fit for many tests, with `curve_fit`'s answer."""

import numpy as np
from scipy.optimize import curve_fit

import jgpso

TIMES, BOUNDS = np.linspace(0, 4, 30), {"height": (0, 10), "rate": (0.1, 5)}


def model(t, height, rate):
    return height * np.exp(-rate * t)


DATA = model(TIMES, 2, 1.3) + np.random.default_rng(0).normal(0, 0.03, 30)


def misfit(height, rate):
    return model(TIMES, height, rate) - DATA


def reference(kept=slice(None), **keywords):
    """The best point and its deviations."""
    best, covariance = curve_fit(model, TIMES[kept], DATA[kept], [1, 1], xtol=1e-14, ftol=1e-14, **keywords)
    return best, np.sqrt(np.diag(covariance))


def closing_in(x):
    """Ever nearer to x, as a search's points are."""
    return np.vstack([x + np.geomspace(0.1, 1e-6, 24)[:, None] * np.random.default_rng(0).normal(size=(24, 2)), x])


def told(f, xs, bounds=BOUNDS, **keywords):
    """An `Optimizer` that has f's residuals at these points, so that no search is involved."""
    optimizer = jgpso.Optimizer(bounds, algorithm="random", residuals=True, **keywords)
    optimizer.tell(xs, [f(*x) for x in xs])
    return optimizer
