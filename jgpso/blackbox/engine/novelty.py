"""Never paying twice for one point."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jgpso.blackbox.space.cheap.region import Region
from jgpso.blackbox.space.cheap.repair import Repair

_NEARBY_ATTEMPTS, _DISTANT_ATTEMPTS = 200, 20
_LISTED = 200_000  # the most points of a finite space that are gone through one by one


class Novelty:
    def __init__(self, region: Region, repair: Repair) -> None:
        self._region, self._repair, self._cube = region, repair, region.cube
        self._seen: set[bytes] = set()
        self._unlisted, self._given_up = self._every_point(), False

    def __contains__(self, x: np.ndarray) -> bool:
        return x.tobytes() in self._seen

    def add(self, x: np.ndarray) -> None:
        self._seen.add(x.tobytes())

    @property
    def exhausted(self) -> bool:
        return self._given_up or (not self._region.constraints and len(self._seen) >= self._cube.size)

    def fresh(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """`x` if it is new, or else a new feasible point, nearby if possible. None if there is no more."""
        if x not in self:
            return x
        if self.exhausted:
            return None
        surely_ends = math.isfinite(self._cube.size) and not self._region.constraints
        attempts = itertools.count() if surely_ends else range(_DISTANT_ATTEMPTS)
        distant = self._unlisted if self._is_listed() else (self._repair.scattered(rng) for _ in attempts)
        for unit in itertools.chain(self._nearby(x, rng), distant):
            if (other := self._region.from_unit(unit)) not in self and self._region.admits(unit):
                return other
        # A real variable can be so narrow that float64 has only a few values for it.
        self._given_up = math.isfinite(self._cube.size)
        return None if self._given_up else x

    def _nearby(self, x: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Change a few coordinates, by ever larger steps. No label is nearer than another."""
        cube, dim = self._cube, self._cube.dim
        origin, steps, is_choice = cube.to_unit(x), np.maximum(cube.cells(x), 1e-3), cube.is_choice[cube.axes]
        for attempt in range(_NEARBY_ATTEMPTS):
            changed = rng.permutation(dim) <= attempt // 10
            moved = origin + changed * steps * (1 + attempt / 10) * rng.normal(size=dim)
            if is_choice.any():
                moved = np.where(changed & is_choice, rng.random(dim), moved)
            yield np.clip(moved, 0, 1)

    def _is_listed(self) -> bool:
        """Under constraints, only a list can show that no feasible point is left."""
        return bool(self._region.constraints) and self._cube.size <= _LISTED

    def _every_point(self) -> Iterator[np.ndarray]:
        for offsets in itertools.product(*(range(int(count) + 1) for count in self._cube.high - self._cube.low)):
            yield self._cube.to_unit(self._cube.low + offsets)
