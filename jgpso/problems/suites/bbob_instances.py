"""The numbers that make an instance of a bbob function, drawn as COCO draws them."""

import math
from typing import Any, NamedTuple

import numpy as np

from jgpso.support.calling import one_blas_thread

_MODULUS, _TABLE = 2**31 - 1, 32
_SIBLINGS = {4: 3, 18: 17}  # these share their seeds
PEAKS = {21: 101, 22: 21}
SCHWEFEL = 4.2096874637
LUNACEK = 2.5


class Peaks(NamedTuple):
    """Gallagher's peaks after the rotation Q, the highest first. Every function has 101, so that all have one shape."""

    centres: Any
    scales: Any
    heights: Any


class Instance(NamedTuple):
    """In the notation of Hansen, Finck, Ros and Auger (2009)."""

    x_opt: Any
    f_opt: Any
    r: Any
    q: Any
    peaks: Peaks


@one_blas_thread()
def drawn(function: int, dim: int, instance: int) -> Instance:
    seed = _SIBLINGS.get(function, function) + 10_000 * instance
    r, q = _rotation(seed + 1_000_000, dim), _rotation(seed, dim)
    peaks = Peaks(np.zeros((PEAKS[21], dim)), np.zeros((PEAKS[21], dim)), np.zeros(PEAKS[21]))
    if function in PEAKS:
        count = PEAKS[function]
        centres = (10 if function == 21 else 9.8) * (_uniform(seed, count * dim).reshape(count, dim) - 0.5)
        centres[0] *= 0.8
        x_opt = centres[0]
        peaks.centres[:count], peaks.scales[:count] = centres @ q.T, _peak_scales(seed, count, dim)
        peaks.heights[:count] = 10, *np.linspace(1.1, 9.1, count - 1)
    else:
        x_opt = _x_opt(function, seed, q)
    f_opt = math.floor(1e4 * _normal(seed, 1)[0] / _normal(seed + 1, 1)[0] + 0.5) / 100
    return Instance(x_opt, np.clip(f_opt, -1000, 1000), r, q, peaks)


def rosenbrock_scale(dim: int) -> float:
    return max(1, math.sqrt(dim) / 8)


def _x_opt(function: int, seed: int, q: np.ndarray) -> np.ndarray:
    dim = len(q)
    uniform = _uniform(seed + 1_000_000 * (function == 12), dim)
    x = 8 * np.floor(1e4 * uniform) / 1e4 - 4
    x[x == 0] = -1e-5
    match function:
        case 4:
            x[::2] = np.abs(x[::2])
        case 5:
            x = 5 * np.sign(x)
        case 8:
            x = 0.75 * x
        case 9 | 19:
            x = q.sum(axis=0) / (2 * rosenbrock_scale(dim))
        case 20:
            x = np.where(uniform < 0.5, -0.5, 0.5) * SCHWEFEL
        case 24:
            x = np.where(_normal(seed, dim) < 0, -0.5, 0.5) * LUNACEK
    return x


def _peak_scales(seed: int, count: int, dim: int) -> np.ndarray:
    """Conditions are dealt to the peaks in random order, and so are a peak's scales to its axes."""
    others = 1000 ** (np.argsort(_uniform(seed, count - 1)) / (count - 2))
    conditions = np.append(math.sqrt(1000) if count == PEAKS[21] else 1000, others)
    orders = np.array([np.argsort(_uniform(seed + 1000 * peak, dim)) for peak in range(count)])
    return conditions[:, None] ** (orders / (dim - 1) - 0.5)


def _rotation(seed: int, dim: int) -> np.ndarray:
    """Normal columns, made orthonormal from the first to the last."""
    basis, triangle = np.linalg.qr(_normal(seed, dim * dim).reshape(dim, dim).T)
    return basis * np.sign(np.diag(triangle))


def _normal(seed: int, count: int) -> np.ndarray:
    """By the Box-Muller transform."""
    radii, turns = _uniform(seed, 2 * count).reshape(2, count)
    return np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * turns)


def _uniform(seed: int, count: int) -> np.ndarray:
    """Park and Miller's generator, after 8 idle draws, through Bays and Durham's shuffle."""
    stream = [seed := 16807 * seed % _MODULUS for _ in range(8 + _TABLE + count)][8:]
    table = stream[_TABLE - 1 :: -1]
    shuffled = [table[0]]
    for fresh in stream[_TABLE:]:
        slot = shuffled[-1] // (_MODULUS // _TABLE + 2)
        shuffled.append(table[slot])
        table[slot] = fresh
    return np.maximum(np.array(shuffled[1:]) / _MODULUS, 1e-99)
