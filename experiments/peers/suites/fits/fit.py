"""A model with its data, as residuals on a box."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike
from scipy import optimize

Residuals = Callable[[np.ndarray], np.ndarray]


class Fit(NamedTuple):
    name: str
    residuals: Residuals
    lower: np.ndarray
    upper: np.ndarray
    guess: np.ndarray | None
    optimum: float  # the least sum of squares

    def excess(self) -> float:
        """Of the guess's sum of squares over the least. Without a guess, of the median in the box."""
        anywhere = np.random.default_rng(0).uniform(self.lower, self.upper, (101, len(self.lower)))
        points = anywhere if self.guess is None else [self.guess]
        return float(np.nanmedian([np.sum(self.residuals(x) ** 2) for x in points]) - self.optimum)


class Simulated(NamedTuple):
    """A model whose data are its own output at `truth`, with normal noise."""

    model: Callable[[Array], Array]
    truth: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    noise: float = 0.03  # as a share of the output's standard deviation
    log: bool = False  # whether the parameters' logarithms are searched

    def fit(self, guessed: bool) -> Fit:
        """A guess misses each parameter by 10 to 30% of its range. The optimum is the minimum next to the truth."""
        name, compiled = self.model.__name__.replace("_", "-"), jax.jit(self.model)
        rng, given = np.random.default_rng(list(name.encode())), np.broadcast_arrays(self.truth, self.lower, self.upper)
        truth, lower, upper = np.log(given) if self.log else np.array(given, float)

        def output(x: np.ndarray) -> np.ndarray:
            with jax.enable_x64():
                return np.asarray(compiled(np.exp(x) if self.log else np.asarray(x, float))).ravel()

        exact = output(truth)
        data = rng.normal(exact, self.noise * exact.std())

        def residuals(x: np.ndarray) -> np.ndarray:
            return output(x) - data

        miss = rng.choice([-1, 1], len(truth)) * rng.uniform(0.1, 0.3, len(truth)) * (upper - lower)
        guess = np.where((lower < truth + miss) & (truth + miss < upper), truth + miss, truth - miss)
        least = _polish(residuals, truth, "3-point", (lower, upper), x_scale=upper - lower)
        return Fit(name, residuals, lower, upper, guess if guessed else None, 2 * least.cost)


_polish = functools.partial(optimize.least_squares, ftol=1e-14, xtol=1e-14, gtol=1e-14)


def solve(slope: Callable[[Array, Array], Array], start: Array, end: float, outputs: int, steps: int = 8) -> Array:
    """y' = slope(t, y) at evenly spaced times up to `end`, by `steps` of Runge and Kutta's method for each."""
    h = end / (outputs * steps)

    def step(y: Array, t: Array) -> tuple[Array, Array]:
        a = slope(t, y)
        b = slope(t + h / 2, y + h / 2 * a)
        c = slope(t + h / 2, y + h / 2 * b)
        d = slope(t + h, y + h * c)
        return (y + h / 6 * (a + 2 * b + 2 * c + d),) * 2

    return jax.lax.scan(step, start, h * np.arange(outputs * steps))[1][steps - 1 :: steps]
