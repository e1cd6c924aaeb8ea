"""Total Sobol indices of a model, by Jansen's estimator."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from jgpso.blackbox.space.box import Space

_CALLS, _FEWEST, _MOST = 50_000, 8, 12  # the sample has from 2^8 to 2^12 points, for about this many calls


def total_effects(function: Callable[[np.ndarray], np.ndarray], space: Space, varies: np.ndarray) -> np.ndarray:
    """Each variable's share of their sum, for points that are spread over the box as a search spreads them.

    One that `varies` not stays at its middle. A label's effect takes in those of the variables that it activates.
    """
    power = int(np.clip(np.log2(_CALLS / (space.dim + 1)), _FEWEST, _MOST))
    first, second = np.hsplit(qmc.Sobol(2 * space.dim, rng=0).random_base2(power), 2)
    first[:, ~varies[space.axes]] = 0.5
    base, effects = function(space.from_unit(first)), np.zeros(len(space.columns))
    for axis in np.flatnonzero(varies[space.axes]):
        changed = np.where(np.arange(space.dim) == axis, second, first)
        effects[space.axes[axis]] = np.mean((function(space.from_unit(changed)) - base) ** 2)
    return effects / effects.sum()
