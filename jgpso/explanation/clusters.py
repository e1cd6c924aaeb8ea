"""An optimiser's points cluster. Here they are put in order from coarse to fine, merged and grouped."""

from typing import NamedTuple

import numpy as np

_SAME = 0.01  # of the distance from the first point to the farthest
_APART, _NEAR = 0.2, 0.75  # of the spacing
_ENOUGH = 25  # groups, with which luck no longer decides whether a model is trusted
_CLOSE = 0.03  # as `_SAME`: rows this close are one group, however few groups there are


class Clusters(NamedTuple):
    """Near duplicates are one row, and rows that would give each other away are one group."""

    units: np.ndarray  # of the rows. Each lies as far as it can from those before it.
    values: np.ndarray
    counts: np.ndarray  # of the evaluations in each row
    groups: np.ndarray  # of each row
    is_apart: np.ndarray  # whether a row is among those that remain when the clusters are thinned
    rows: np.ndarray  # of each evaluation; -1 if there was no room for it
    grain: float  # the distance below which the model's fit sees no detail

    @property
    def weights(self) -> np.ndarray:
        """Of the rows, so that each group counts once."""
        return 1 / np.bincount(self.groups)[self.groups]


def clustered(units: np.ndarray, values: np.ndarray, is_label: np.ndarray, probes: np.ndarray, most: int) -> Clusters:
    """At most `most` rows, from the lowest value on. The `probes` are spread over the box.

    The spacing is the typical distance to the nearest evaluation from a place where one could lie. That is any probe,
    unless a constraint or a good guess has confined the evaluations. Then their own gaps are the measure.
    """

    def distances(points: np.ndarray, point: np.ndarray) -> np.ndarray:
        steps = points - point
        steps[:, is_label] = steps[:, is_label] != 0
        return np.sqrt(np.einsum("ij,ij->i", steps, steps))

    def cover(points: np.ndarray, first: int, radius: float, most: int = most) -> tuple[np.ndarray, np.ndarray]:
        """Centres by farthest-first traversal, and for each point the nearest within the radius, or -1."""
        centres, nearest, gaps = [first], np.zeros(len(points), int), distances(points, points[first])
        while gaps.max() > radius and len(centres) < most:
            new = distances(points, points[farthest := int(gaps.argmax())])
            nearest, gaps = np.where(new < gaps, len(centres), nearest), np.minimum(new, gaps)
            centres.append(farthest)
        return np.array(centres), np.where(gaps <= radius, nearest, -1)

    lowest = int(values.argmin())
    extent = distances(units, units[lowest]).max()
    centres, rows = cover(units, lowest, min(_SAME * extent, 0.5))
    kept, sums = rows >= 0, np.zeros((len(centres), units.shape[1] + 1))
    np.add.at(sums, rows[kept], np.column_stack([units, values])[kept])
    counts = np.bincount(rows[kept])
    means = np.where(is_label, units[centres], sums[:, :-1] / counts[:, None])
    *coarse, next_centre = cover(means, 0, 0, _ENOUGH + 1)[0]
    own_gap = distances(means[coarse], means[next_centre]).min() if len(coarse) == _ENOUGH else 0
    in_the_box = np.median([distances(means, probe).min() for probe in probes])
    spacing = min(in_the_box, max(own_gap, _CLOSE * extent) / _NEAR)
    is_apart = np.isin(np.arange(len(means)), cover(means, 0, _APART * spacing)[0])
    groups = cover(means, 0, _NEAR * spacing)[1]
    return Clusters(means, sums[:, -1] / counts, counts, groups, is_apart, rows, max(_APART * spacing, _SAME * extent))
