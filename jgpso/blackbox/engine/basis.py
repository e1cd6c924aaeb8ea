"""Any number of residuals as rows of one width, with the same lengths and angles.

n evaluations span at most n directions. In an orthonormal basis of those, a model costs the same however many residuals
there are, and its least-squares problem is unchanged.
"""

import numpy as np

_WIDTHS = 32, 128, 512  # few, because each is compiled
_NEGLIGIBLE = 1e-8  # of a vector's length. Its square is lost when the sum of squares is rounded.


def width_for(residuals: float, evaluations: int) -> int:
    return next((width for width in _WIDTHS if width >= min(residuals, evaluations + 1)), _WIDTHS[-1])


class Basis:
    """It grows by what each vector adds. The last entry of a row is the length of what a full basis leaves out."""

    def __init__(self, width: int) -> None:
        self.width, self._rank = width, 0
        self._directions = np.empty((0, 0))

    def row(self, residuals: np.ndarray) -> np.ndarray:
        vector, row = residuals.ravel(), np.zeros(self.width)
        if vector.size <= self.width:
            row[: vector.size] = vector
            return row
        if not self._directions.size:
            self._directions = np.empty((1, vector.size))
        negligible, rest = _NEGLIGIBLE * np.linalg.norm(vector), vector
        for _ in range(2):  # Gram-Schmidt's second pass removes the rounding of the first
            directions = self._directions[: self._rank]
            along = directions @ rest
            row[: self._rank] += along
            rest = rest - along @ directions
            if (length := np.linalg.norm(rest)) <= negligible or self._rank == self.width - 1:
                row[-1] = length * (length > negligible)
                return row
        row[self._rank] = length
        self._append(rest / length)
        return row

    def _append(self, direction: np.ndarray) -> None:
        if self._rank == len(self._directions):
            held, self._directions = self._directions, np.empty((2 * self._rank, direction.size))
            self._directions[: self._rank] = held
        self._directions[self._rank] = direction
        self._rank += 1
