"""A GP smooths over what its kernel cannot follow. Of an exact function, that is known near each evaluation."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 8
_FAR = 1e6  # sides of the cube: between two labels, and at most to a point, whose distance could overflow


class Interpolation:
    """Of a model's misses at these points of the cube, by inverse distance weighting. It fades out within `reach`.

    The last `labels` axes are those of labels.
    """

    def __init__(self, units: np.ndarray, values: np.ndarray, labels: int, reach: float) -> None:
        self._units, self._values = units, values
        self._stretch = np.where(np.arange(units.shape[1]) < units.shape[1] - labels, 1, _FAR) / reach
        self._tree = KDTree(units * self._stretch)

    def corrected(
        self, units: np.ndarray, means: np.ndarray, deviations: np.ndarray, model: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `model`'s means and deviations at `units`. At an evaluated point they become its value and 0.

        Where repeats differ all the same, they become their mean and their scatter.
        """
        distances, rows = self._tree.query(units.clip(-_FAR, _FAR) * self._stretch, min(_NEIGHBOURS, len(self._values)))
        distinct, places = np.unique(rows, return_inverse=True)
        misses = (self._values[distinct] - model(self._units[distinct]))[places]
        nearest = distances[:, :1]
        weights = np.divide(nearest, distances, out=np.ones_like(distances), where=distances > 0) ** 4
        miss = np.average(misses, axis=1, weights=weights)
        scatter = np.average((misses - miss[:, None]) ** 2, axis=1, weights=weights)
        correlation = np.exp(-nearest[:, 0])
        return means + correlation * miss, np.sqrt((1 - correlation**2) * deviations**2 + correlation**2 * scatter)
