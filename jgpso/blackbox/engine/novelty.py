"""Never paying twice for one point."""

import itertools
from collections.abc import Iterator

import numpy as np

from jgpso.blackbox.space.cheap.region import Region
from jgpso.blackbox.space.cheap.repair import Repair
from jgpso.support.warning import warn

_NEARBY_ATTEMPTS, _DISTANT_ATTEMPTS, _CHORDS = 200, 20, 100
_LISTED = 200_000  # the most points that are tried against constraints one by one


class Novelty:
    def __init__(self, region: Region, repair: Repair) -> None:
        self._region, self._repair, self._cube = region, repair, region.cube
        self._seen: dict[bytes, None] = {}  # in order, which a set's is not
        self._listing = self._every_feasible_point()
        self._listed: np.ndarray | None = None  # all points before this one have been seen
        self._given_up = False

    def __contains__(self, x: np.ndarray) -> bool:
        return x.tobytes() in self._seen

    def add(self, x: np.ndarray) -> None:
        self._seen[x.tobytes()] = None

    @property
    def exhausted(self) -> bool:
        """Under constraints, the list is long to go through, so that waits until a new point is hard to find."""
        is_quick = self._cube.is_finite and not self._region.constraints
        return self._given_up or (is_quick and self._first_unseen() is None)

    def fresh(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """`x` if it is new, or else a new feasible point, nearby if possible. None if there is no more."""
        if x not in self:
            return x
        if self.exhausted:
            return None
        distant = (self._repair.scattered(rng) for _ in range(_DISTANT_ATTEMPTS))
        for unit in itertools.chain(self._nearby(x, rng), distant, self._between(x, rng)):
            if (other := self._region.from_unit(unit)) not in self and self._region.admits(unit):
                return other
        if self._cube.is_finite:
            self._given_up = self._first_unseen() is None
            return self._listed
        # A real variable can have only a few values in float64, or be inactive at every feasible point.
        warn(f"no new point was found after {len(self._seen)} points, so the search ends there")
        self._given_up = True
        return None

    def _between(self, x: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """On chords from `x`, and then between any two points. They follow a region that has no volume."""
        units = self._cube.to_unit(np.clip([np.frombuffer(key) for key in self._seen], self._cube.low, self._cube.high))
        for attempt in range(2 * _CHORDS):
            start, end = rng.choice(units, 2)
            start = self._region.to_unit(x) if attempt < _CHORDS else start
            yield start + rng.random() * (end - start)

    def _nearby(self, x: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Change a few active coordinates, by ever larger steps. No label is nearer than another."""
        cube, dim = self._cube, self._cube.dim
        origin, steps, is_choice = cube.to_unit(x), np.maximum(cube.cells(x), 1e-3), cube.is_choice[cube.axes]
        active, changed = cube.active(x)[cube.axes], np.zeros(dim, bool)
        for attempt in range(_NEARBY_ATTEMPTS):
            changed[active] = rng.permutation(active.sum()) <= attempt // 10
            moved = origin + changed * steps * (1 + attempt / 10) * rng.normal(size=dim)
            if is_choice.any():
                moved = np.where(changed & is_choice, rng.random(dim), moved)
            yield np.clip(moved, 0, 1)

    def _first_unseen(self) -> np.ndarray | None:
        if self._listed is None or self._listed in self:
            self._listed = next((x for x in self._listing if x not in self), None)
        return self._listed

    def _every_feasible_point(self) -> Iterator[np.ndarray]:
        if not self._region.constraints:
            return self._cube.every_point()
        units = map(self._cube.to_unit, itertools.islice(self._cube.every_point(), _LISTED))
        return map(self._region.from_unit, filter(self._region.admits, units))
