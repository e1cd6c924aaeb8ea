"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets, from a folder of their .dat files.

The files are at https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml. Each has two starts and certified values.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import exp, pi
from numpy.polynomial.polynomial import polyval

Model = Callable[..., np.ndarray]  # of the parameters, and then each predictor


def _ratio(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    above = (len(b) + 1) // 2
    return polyval(x, b[:above]) / polyval(x, [1, *b[above:]])


def _decays(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    return b[::2] @ exp(-np.outer(b[1::2], x))


def _peaks(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    return _decays(b[:2], x) + sum(height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:]))


def _cycles(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    waves = (12, *b[1:3]), b[3:6], b[6:]
    return b[0] + sum(c * np.cos(2 * pi * x / period) + s * np.sin(2 * pi * x / period) for period, c, s in waves)


MODELS: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    **dict.fromkeys(("BoxBOD", "Misra1a"), lambda b, x: b[0] * (1 - exp(-b[1] * x))),
    **dict.fromkeys(("Chwirut1", "Chwirut2"), lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _peaks),
    **dict.fromkeys(("Hahn1", "Kirby2", "Thurber"), _ratio),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _decays),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + _decays(b[[1, 3, 2, 4]], x),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, heat: b[0] - b[1] * time * exp(-b[2] * heat),  # of the logarithm of y
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}


class Regression(NamedTuple):
    name: str
    predictors: np.ndarray  # a row for each
    observed: np.ndarray
    starts: np.ndarray  # the far one, and the near one
    certified: np.ndarray
    deviations: np.ndarray
    sum_of_squares: float

    def residuals(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return MODELS[self.name](np.asarray(x), *self.predictors) - self.observed

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ones. NIST gives none, so this box holds both starts and, off its centre, the solution.

        A parameter that has one sign in all three keeps it.
        """
        held = np.vstack([self.starts, self.certified])
        low, high = held.min(axis=0), held.max(axis=0)
        margin = 0.3 * (high - low) + 0.1 * np.abs(self.certified)
        lower, upper = low - margin, high + 2 * margin
        return np.where(low > 0, np.maximum(lower, low / 2), lower), np.where(
            high < 0, np.minimum(upper, high / 2), upper
        )


def regressions(folder: Path | str) -> dict[str, Regression]:
    """Those whose files the folder has, by name."""
    return {name: read(path) for name in sorted(MODELS) if (path := Path(folder) / f"{name}.dat").exists()}


def read(path: Path) -> Regression:
    text = path.read_text(encoding="latin-1")
    parameters = np.loadtxt(re.findall(r"^\s*b\d+\s*=(.*)$", text, re.MULTILINE)).T
    (total,) = re.findall(r"Residual Sum of Squares:\s*(\S+)", text)
    observed, *predictors = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    observed = np.log(observed) if path.stem == "Nelson" else observed
    return Regression(path.stem, np.array(predictors), observed, parameters[:2], *parameters[2:], float(total))
