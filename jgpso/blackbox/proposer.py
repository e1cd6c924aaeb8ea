"""An algorithm's pure ask and tell, driven from NumPy in float64, and kept from proposing a point twice."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jgpso.algorithms import protocol
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox.variables import Space
from jgpso.calling import one_blas_thread, tuned
from jgpso.trees import as_arrays

_ATTEMPTS = 200


def _design(algorithm: Algorithm, key: Any, dim: int) -> Any:
    return protocol.design(algorithm, jax.random.fold_in(key, 0), dim)


def _start(algorithm: Algorithm, key: Any, points: Any, values: Any) -> Any:
    return protocol.start(algorithm, jax.random.fold_in(key, 0), points, values)


def _ask(algorithm: Algorithm, search: Any, key: Any, iteration: Any) -> Any:
    return protocol.ask(algorithm, search, jax.random.fold_in(key, iteration))


@contextlib.contextmanager
def _scope() -> Iterator[None]:
    with jax.enable_x64(True), one_blas_thread():
        yield


class Proposer:
    """Its keys are those of `run`'s first repeat."""

    def __init__(self, algorithm: Algorithm, space: Space, seed: int) -> None:
        self._space, self._seed, self._iteration = space, seed, 0
        self._search: Any = None
        self._seen: set[bytes] = set()
        self._unheard: list[tuple[np.ndarray, float]] = []
        with _scope():
            self._algorithm, self._key = as_arrays(algorithm), jax.random.fold_in(jax.random.key(seed), 0)

    def mark(self, xs: np.ndarray) -> None:
        """Never propose these points."""
        self._seen.update(x.tobytes() for x in xs)

    def note(self, xs: np.ndarray, values: np.ndarray) -> None:
        """Take in points that were not proposed. The algorithm hears of them before its next batch."""
        self.mark(xs)
        self._unheard += zip(self._space.to_unit(xs), values, strict=True)

    def first(self, x0: np.ndarray | None) -> np.ndarray:
        with _scope():
            xs = self._space.from_unit(np.asarray(tuned(_design)(self._algorithm, self._key, self._space.dim)))
        if x0 is not None:
            xs[0] = x0
        return self._fresh(xs)

    def following(self, xs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The next batch, given the whole of the last one. It is shorter only if the space has no more points."""
        algorithm, told = self._algorithm, (self._space.to_unit(xs), values)
        with _scope():
            if self._iteration:
                search = tuned(protocol.tell)(algorithm, self._search, *told)
            else:
                search = tuned(_start)(algorithm, self._key, *told)
            # Worst first, because a memory that overflows may keep the newest.
            for point, value in sorted(self._unheard, key=lambda heard: -np.nan_to_num(heard[1], nan=np.inf)):
                search = tuned(protocol.observe)(algorithm, search, point, np.asarray(value))
            search, units = tuned(_ask)(algorithm, search, self._key, np.asarray(self._iteration + 1))
            units = np.asarray(units)
        self._search, self._unheard, self._iteration = search, [], self._iteration + 1
        return self._fresh(self._space.from_unit(units))

    @property
    def exhausted(self) -> bool:
        return len(self._seen) >= self._space.size

    def _fresh(self, xs: np.ndarray) -> np.ndarray:
        for i, x in enumerate(xs):
            if x.tobytes() in self._seen:
                if self.exhausted:
                    return xs[:i]
                xs[i] = self._unseen_near(x, np.random.default_rng([self._seed, self._iteration, i]))
            self._seen.add(xs[i].tobytes())
        return xs

    def _unseen_near(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Change a few coordinates, by ever larger steps, until the point is new."""
        origin, steps, dim = self._space.to_unit(x), np.maximum(self._space.cells, 1e-3), self._space.dim
        for attempt in itertools.count():
            if attempt < _ATTEMPTS:
                changed = rng.permutation(dim) <= attempt // 10
                moved = origin + changed * steps * (1 + attempt / 10) * rng.normal(size=dim)
            else:
                moved = rng.random(dim)
            x = self._space.from_unit(np.clip(moved, 0, 1))
            # A real variable can be so narrow that float64 has only a few values for it.
            if x.tobytes() not in self._seen or (attempt > _ATTEMPTS and self._space.size == math.inf):
                break
        return x
