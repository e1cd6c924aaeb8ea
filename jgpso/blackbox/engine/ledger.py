"""Every point that was asked or told, in that order, and which told point answers which asked one."""

import itertools

import numpy as np

from jgpso.blackbox.engine.proposer import Origin
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space


class Ledger:
    def __init__(self, space: Space, outputs: int) -> None:
        self._space, self.rows = space, 0
        self._table = Evaluations.of(np.empty((0, len(space.low))), np.empty((0, outputs)))
        self.awaited: dict[int, Origin] = {}  # by row, oldest first
        self._awaited_at: dict[bytes, list[int]] = {}

    @property
    def count(self) -> int:
        """Of the points that have a value."""
        return self.rows - len(self.awaited)

    def told(self) -> Evaluations:
        return self._table.only(np.delete(np.arange(self.rows), list(self.awaited)))

    def at(self, rows: list[int]) -> Evaluations:
        return self._table.only(rows)

    def oldest_awaited(self, most: int) -> np.ndarray:
        return self._table.xs[list(itertools.islice(self.awaited, max(most, 0)))]

    def newest_awaited(self, most: int) -> np.ndarray:
        return self._table.xs[list(itertools.islice(reversed(self.awaited), most))]

    def expect(self, x: np.ndarray, origin: Origin) -> int:
        row = self.rows
        if row == len(self._table.xs):  # doubling keeps the cost of an evaluation constant
            self._table = Evaluations(*(np.resize(c, (2 * row + 16, *c.shape[1:])) for c in self._table))
        self._table.xs[row], self.awaited[row], self.rows = x, origin, row + 1
        self._awaited_at.setdefault(x.tobytes(), []).append(row)
        return row

    def answer(self, row: int, evaluation: Evaluations) -> Origin:
        key = self._table.xs[row].tobytes()
        self._awaited_at[key].remove(row)
        if not self._awaited_at[key]:
            del self._awaited_at[key]
        for column, entry in zip(self._table, evaluation, strict=True):
            column[row] = entry
        return self.awaited.pop(row)

    def exact_matches(self, xs: np.ndarray) -> list[int | None]:
        """For each point the awaited row that it answers, if any."""
        candidates = {key: iter(self._awaited_at.get(key, ())) for key in (x.tobytes() for x in xs)}
        return [next(candidates[x.tobytes()], None) for x in xs]

    def matches(self, xs: np.ndarray, standing_in: bool) -> list[int | None]:
        """Also for points that were rounded. Points that are `standing_in` answer a row however far it is."""
        rows = self.exact_matches(xs)
        if None not in rows or not self.awaited:
            return rows
        waiting = np.array(list(self.awaited))
        asked, free = self._table.xs[waiting], ~np.isin(waiting, [row for row in rows if row is not None])
        shares = self._space.shares(asked)
        for surely in (True, False):
            for i in (i for i, row in enumerate(rows) if row is None):
                gaps = np.abs(shares - self._space.shares(xs[i])).max(axis=1)
                if standing_in and not surely:
                    fitting = np.flatnonzero(free)
                else:
                    near = gaps < points.SAME if surely else points.plainly(self._space, xs[i], asked)
                    fitting = np.flatnonzero(near & free)
                    fitting = fitting[np.argsort(gaps[fitting], kind="stable")]
                for j in fitting[:1]:
                    rows[i], free[j] = int(waiting[j]), False
        return rows
