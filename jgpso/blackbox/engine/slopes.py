"""The Jacobian at one point from scattered evaluations around it, with an estimate of its own error.

The changes of the residuals are regressed on the steps. What a plane leaves is taken for Taylor's terms of the second
and third order, with random coefficients, and for noise: rounding or a solver's near the point, and the fourth order
far from it. So near points count most, and the others correct for curvature. A length for each axis and the size of the
noise maximise the restricted likelihood.

This is the one GP outside `models/gp`. That has no mean of D coefficients, and its fit takes about three seconds to
compile for each shape. This runs once for a result, in a tenth of a second.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

_JITTER = 1e-9
_ANISOTROPY = 2.0  # the prior's standard deviation of the logarithm of an axis's length
_SCALES, _NOISES = np.log([0.1, 1, 10]), np.log([1e-14, 1e-10, 1e-6, 1e-2])  # tried first, in units of a long step
_RISES, _PLAUSIBLE = np.arange(0.5, 20, 0.5), 2.0  # in the logarithms of the noise and of the likelihood
_ITERATIONS = 40


class Slopes(NamedTuple):
    """Along each row of `steps`, the residuals change by that row of `changes`.

    The errors of those rows are independent, and each has the covariance `errors.T @ errors`.
    """

    steps: np.ndarray
    changes: np.ndarray
    errors: np.ndarray


def slopes(steps: np.ndarray, changes: np.ndarray) -> Slopes:
    """From more rows than there are axes. Raises `LinAlgError` where they do not span those."""
    dim = steps.shape[1]
    logs = _start(steps, changes, np.zeros(dim))
    pilot = _regression(steps, changes, logs)
    # Steps that change the residuals alike tend to bend them alike.
    sizes = np.linalg.norm(scipy.linalg.solve_triangular(pilot.steps, pilot.changes), axis=1)
    even = np.log(np.maximum(sizes / sizes.max(), 1e-4)) if sizes.any() else np.zeros(dim)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _loss(steps, changes, logs)
        offsets = logs[:-1] - even / 2 - np.mean(logs[:-1] - even / 2)
        return value + offsets @ offsets / _ANISOTROPY**2 / 2, gradient + np.append(offsets, 0) / _ANISOTROPY**2

    logs = min(logs, _start(steps, changes, even), key=lambda logs: loss(logs)[0])
    limits = np.column_stack([logs - 8, logs + 8])
    found = scipy.optimize.minimize(loss, logs, jac=True, bounds=limits, options={"maxiter": _ITERATIONS})
    # Noise that is just too small to be seen would still spoil the nearest points, so take the most that is plausible.
    noisier = (found.x + np.append(np.zeros(dim), rise) for rise in _RISES)
    plausible = itertools.takewhile(lambda logs: loss(logs)[0] < found.fun + _PLAUSIBLE, noisier)
    return _regression(steps, changes, [found.x, *plausible][-1])


def _start(steps: np.ndarray, changes: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = shape - np.log(np.sort(np.linalg.norm(steps * np.exp(shape), axis=1))[-len(shape) - 1])
    tried = [np.append(shape + scale, noise) for scale, noise in itertools.product(_SCALES, _NOISES)]
    return min(tried, key=lambda logs: _loss(steps, changes, logs)[0])


def _whitening(steps: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The inverse of the Cholesky factor of the covariance of what a plane leaves."""
    scaled = steps * np.exp(logs[:-1])
    t, noise = scaled @ scaled.T, np.exp(2 * logs[-1])
    kernel = t**2 / 2 + t**3 / 6 + noise  # all changes share the noise of the point itself
    kernel[np.diag_indices_from(t)] += np.diag(t) ** 4 / 24 + noise + _JITTER * np.diag(kernel)
    return scipy.linalg.solve_triangular(np.linalg.cholesky(kernel), np.eye(len(t)), lower=True)


def _regression(steps: np.ndarray, changes: np.ndarray, logs: np.ndarray) -> Slopes:
    whitening, dim = _whitening(steps, logs), steps.shape[1]
    rotation, triangle = np.linalg.qr(whitening @ steps, mode="complete")
    rotated = rotation.T @ (whitening @ changes)
    # An error that rests on few points is widened by Student's t, and the kernel's fit has used up some of them.
    widening = scipy.special.stdtrit(max(len(steps) - dim - 2, 1), scipy.special.ndtr(3)) / 3
    return Slopes(triangle[:dim], rotated[:dim], widening * rotated[dim:] / np.sqrt(len(steps) - dim))


def _loss(steps: np.ndarray, changes: np.ndarray, logs: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the logarithm of the restricted likelihood, at the best amplitude, and its gradient."""
    whitening, dim = _whitening(steps, logs), steps.shape[1]
    rotation, triangle = np.linalg.qr(whitening @ steps, mode="complete")
    contrasts = rotation[:, dim:].T @ whitening
    left = contrasts @ changes
    misfit = np.sum(left**2) + np.finfo(float).tiny
    volume = np.log(np.abs(np.diag(triangle))).sum() - np.log(np.diag(whitening)).sum()
    # The loss's derivative by each entry of the kernel, and then the chain rule.
    weights = contrasts.T @ (np.eye(len(left)) - len(left) * (left @ left.T) / misfit) @ contrasts / 2
    scaled = steps * np.exp(logs[:-1])
    t = scaled @ scaled.T
    by_t = weights * (t + t**2 / 2 + np.diag(np.diag(t) ** 3 / 6))
    by_noise = 2 * np.exp(2 * logs[-1]) * (weights.sum() + np.trace(weights))
    return len(left) * np.log(misfit) / 2 + volume, np.append(2 * np.sum(scaled * (by_t @ scaled), axis=0), by_noise)
