"""Real variables beside labels that have no order."""

import itertools

import numpy as np
from scipy import stats

from experiments.peers.suites import real
from experiments.peers.suites.case import Case, above, fixed_rng, on_cube

# Real variables, the labels of each choice, and the budget.
SIZES = ((2, (20,), 60), (4, (3, 4), 90), (5, (2, 2, 3, 4, 6), 150))
EFFECTS = ("cost", "move", "interact")


def _case(effect: str, reals: int, labels: tuple[int, ...], budget: int) -> Case:
    """A rotated bowl that is not quadratic. Labels add a cost; or also move its bottom; or do both, and pairs cost."""
    name = f"{effect}-r{reals}-c{len(labels)}"
    rng = fixed_rng(name)
    centre, rotation = rng.uniform(0.3, 0.7, reals), stats.ortho_group.rvs(reals, random_state=rng)
    weights = np.geomspace(3, 30, reals)

    reach = 0.0 if effect == "cost" else 0.25 / len(labels)
    moves = [rng.uniform(-reach, reach, (count, reals)) for count in labels]
    costs = sum(np.ix_(*(rng.permutation(np.linspace(0, 1, count)) for count in labels)))
    if effect == "interact":
        grid = np.indices(labels)
        for i, j in itertools.combinations(range(len(labels)), 2):
            costs = costs + rng.random((labels[i], labels[j]))[grid[i], grid[j]]
    # Labels that interact with the real variables also change the bowl's steepness.
    steepness = rng.uniform(0.3, 3, labels) if effect == "interact" else np.ones(labels)

    def f(x: np.ndarray) -> float:
        chosen = tuple(int(index) for index in x[reals:])
        z = rotation @ (x[:reals] - centre - sum(move[index] for move, index in zip(moves, chosen, strict=True)))
        return float(costs[chosen] + steepness[chosen] * weights @ (np.expm1(2 * z) - 2 * z) / 2)

    return Case(name, on_cube(f, reals, labels, optimum=costs.min()), budget, above(costs.min()))


def labels() -> list[Case]:
    """The effects take turns, so that the held-out third has one of each."""
    made = [_case(EFFECTS[(i + j) % 3], *size) for i, size in enumerate(SIZES) for j in range(3)]
    return [*made, real.case("pipeline-tuning", 90)]
