"""One GP of the whole cube, from the local GP's covariance and warps. NumPy arrays go in and come out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg, optimize
from tinygp import kernels

from jgpso.blackbox.engine.arithmetic import scope
from jgpso.gp.kernel import Euclidean, Theta
from jgpso.gp.likelihood import Evidence, evidence, whiten
from jgpso.gp.padding import Data
from jgpso.gp.posterior import Posterior
from jgpso.problems.kind import Kind
from jgpso.support.compiling.program import Program
from jgpso.surrogates.local import warps
from jgpso.surrogates.local.prior import Prior
from jgpso.surrogates.local.warps import Warp

SIZES = 64, 128, 256, 512, 1024, 2048  # of padded data. They are few, because each is compiled.
_MOST_FITTED = 256  # rows that θ is fitted to
_CHUNK = 512  # points in one call
_STEPS = 60
_LENGTH, _LENGTH_FACTOR = 1.5, 40  # Matérn's first length scale, and how far it may move
_LEAST_NOISE = 1e-7
_WARPS = (*warps.IDENTITY, (0.0, 0.5))


class Form(NamedTuple):
    """What the likelihood must not choose: it would suit the many low values, and go far astray among the high ones."""

    logarithm: bool
    quadratic: bool


FORMS = Form(False, True), Form(False, False), Form(True, True)


class Rows(NamedTuple):
    """Points of the cube with the labels' axes last, their values, and a factor on the noise of each."""

    units: np.ndarray
    values: np.ndarray
    doubts: np.ndarray

    def only(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self))


class Regression:
    """θ is fitted to the first of the rows that are `seen`. The posterior is given all the rows."""

    def __init__(self, rows: Rows, labels: int, form: Form, seen: np.ndarray) -> None:
        self._labels, self._count = labels, len(rows.values)
        with scope():
            fitted = _padded(rows.only(seen).only(slice(_MOST_FITTED)), min(self._count, _MOST_FITTED))
            self._theta, self.warp = _fit(*fitted, labels, form)
            self._posterior, self._targets = Program(_condition)(
                self._theta, self.warp, *_padded(rows, self._count), labels
            )

    def mean(self, units: np.ndarray) -> np.ndarray:
        """Of the targets, which are the warped values."""
        return _in_chunks(_mean, units, self._posterior, self._theta, self._labels)

    def variance(self, units: np.ndarray) -> np.ndarray:
        return _in_chunks(_variance, units, self._posterior, self._theta, self._labels)

    def values(self, targets: np.ndarray) -> np.ndarray:
        return _in_chunks(_values, targets.reshape(-1, 1), self.warp).reshape(targets.shape)

    @property
    def noise(self) -> float:
        """The variance that the kernel leaves unexplained in one target."""
        return float(self._posterior.evidence.amplitude) * np.asarray(self._posterior.prior.noise)[: self._count].max()

    def left_out(self, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For each group's rows: the target that all other groups predict, and the miss in standard deviations."""
        whitener, targets = np.asarray(self._posterior.whitener), np.asarray(self._targets)
        whitened, amplitude = whitener @ targets, float(self._posterior.evidence.amplitude)
        means, scores = [], []
        for group in groups:
            q, r = np.linalg.qr(whitener[:, group])
            root = linalg.solve_triangular(r, np.eye(len(group)), check_finite=False)  # of the misses' covariance
            misses = root @ (whitened @ q)
            means.append(targets[group] - misses)
            scores.append(misses / np.sqrt(amplitude * np.sum(root**2, axis=1)))
        return np.concatenate(means), np.concatenate(scores)


def _fit(data: Data, doubts: np.ndarray, labels: int, form: Form) -> tuple[np.ndarray, Warp]:
    prior, (warp, warped) = _prior(data.points, labels), Program(_warped)(data, np.eye(2)[[int(form.logarithm)]])
    lowest, highest, (far, even) = *np.array(prior.ranges[1:3]), np.flatnonzero(prior.marking("noise"))
    highest[far], lowest[even] = lowest[far], np.log(_LEAST_NOISE)  # no point is far from a model of the whole cube
    lowest[prior.marking("kernel")], highest[prior.marking("kernel")] = np.log([1 / _LENGTH_FACTOR, _LENGTH_FACTOR])
    if not form.quadratic:
        highest[prior.marking("trend")] = lowest[prior.marking("trend")]

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = Program(_judge)(theta, warped, doubts, labels)
        return (float(value), np.asarray(gradient)) if np.isfinite(gradient).all() else (1e3, np.zeros_like(theta))

    first, limits = np.clip(prior.ranges.first, lowest, highest), optimize.Bounds(lowest, highest)
    options = {"maxfun": _STEPS, "ftol": 1e-5}
    theta = optimize.minimize(loss, first, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
    return theta, warp


def _prior(units: Any, labels: int) -> Prior:
    return Prior(kernels.Matern52(_LENGTH, Euclidean()), (True, True, True), units.shape[1] - labels, labels)


def _features(prior: Prior, theta: Theta, units: Array) -> Array:
    """The real axes are stretched by their scales, to a typical distance of 1 from the middle."""
    scales = jnp.exp(prior.scales(theta))
    stretch = scales * jnp.sqrt(12 / jnp.sum(scales**2))
    return jnp.hstack([(units[:, : prior.reals] - 0.5) * stretch[None], units[:, prior.reals :]])


def _warped(data: Data, choice: Array) -> tuple[Warp, Data]:
    candidates = warps.candidates(data, Kind(), _WARPS)
    return candidates.warp_of(choice), data._replace(values=candidates.targets_of(choice)[0])


def _judge(theta: Theta, data: Data, doubts: Array, labels: int) -> tuple[Array, Theta]:
    """The negative log posterior for each row, and its gradient."""
    prior = _prior(data.points, labels)

    def loss(theta: Theta) -> Array:
        features = _features(prior, theta, data.points)
        gram = prior.at(theta, features, doubts).gram(data._replace(points=features))
        return evidence(gram, whiten(gram), data.values, data.count).loss + prior.penalty(theta) / data.count

    return jax.value_and_grad(loss)(theta)


def _condition(theta: Theta, warp: Warp, data: Data, doubts: Array, labels: int) -> tuple[Posterior, Array]:
    prior = _prior(data.points, labels)
    targets = jnp.where(data.mask, jax.vmap(warp.target)(data.values)[:, 0], 0)
    data = Data(_features(prior, theta, data.points), targets, data.count)
    whitener = whiten((covariance := prior.at(theta, data.points, doubts)).gram(data))
    whitened = whitener @ targets
    found = Evidence(jnp.zeros(()), whitened @ whitened / data.count, whitened @ whitener, jnp.sum(whitener**2, axis=0))
    return Posterior(covariance, data, found, whitener), targets


def _mean(units: Array, posterior: Posterior, theta: Theta, labels: int) -> Array:
    return jax.vmap(posterior.mean)(_features(_prior(units, labels), theta, units))


def _variance(units: Array, posterior: Posterior, theta: Theta, labels: int) -> Array:
    return jax.vmap(posterior.variance)(_features(_prior(units, labels), theta, units))


def _values(targets: Array, warp: Warp) -> Array:
    """Beyond the values from 0 to 1 the warp goes on straight: no evaluation has vouched for its curve there."""
    inside = jnp.clip(targets, warp.target(jnp.full(1, -1e-9))[None], warp.target(jnp.ones(1))[None])
    values, beyond = jax.jvp(jax.vmap(warp.value), (inside,), (targets - inside,))
    return (values + beyond)[:, 0]


def _padded(rows: Rows, room: int) -> tuple[Data, np.ndarray]:
    size = next(size for size in SIZES if size >= room)
    units, values, doubts = (_filled_up(column, size) for column in rows)
    return Data(units, values[:, None], np.asarray(len(rows.values), np.int32)), doubts  # type: ignore[arg-type]


def _filled_up(array: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([array, np.zeros((size - len(array), *array.shape[1:]))])


def _in_chunks(function: Callable[..., Array], array: np.ndarray, *others: Any) -> np.ndarray:
    chunks = (_filled_up(array[first : first + _CHUNK], _CHUNK) for first in range(0, len(array) or 1, _CHUNK))
    with scope():
        return np.concatenate([Program(function)(chunk, *others) for chunk in chunks])[: len(array)]
