"""The optimisers that a user would pick instead of jgpso, from their own packages.

Each minimises `f` on the unit cube until `f` raises `BudgetSpent`. Settings are the packages' defaults unless given.
"""

import contextlib
import itertools
import logging
import tempfile
from collections.abc import Callable

import numpy as np
from scipy import optimize

Objective = Callable[[np.ndarray], float]


def _start(dim: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.1, 0.9, dim)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 2**30))


def _seed_global_generator(rng: np.random.Generator) -> None:
    np.random.seed(_seed(rng))  # noqa: NPY002 (these packages draw from it)


def _cma_options(rng: np.random.Generator) -> dict:
    return {"bounds": [0, 1], "seed": _seed(rng), "verbose": -9, "verb_log": 0, "verb_disp": 0}


def lq_cma_es(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    import cma

    cma.fmin_lq_surr2(f, lambda: _start(dim, rng), 0.2, _cma_options(rng), restarts=9)


def ipop_cma_es(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    import cma

    cma.fmin2(f, lambda: _start(dim, rng), 0.2, _cma_options(rng), restarts=9)


def bads(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    from pybads import BADS

    box = [np.full(dim, bound) for bound in (0.0, 1.0, 0.1, 0.9)]
    options = {"display": "off", "uncertainty_handling": False, "random_seed": _seed(rng)}
    BADS(f, _start(dim, rng), *box, options=options).optimize()


def dycors(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    vars(np).update(int=int, float=float)  # pySOT still uses these aliases
    from poap.controller import SerialController
    from pySOT import experimental_design, optimization_problems, strategy, surrogate

    _seed_global_generator(rng)
    box = optimization_problems.Sphere(dim)  # only its box is read
    box.lb, box.ub = np.zeros(dim), np.ones(dim)
    controller = SerialController(f)
    controller.strategy = strategy.DYCORSStrategy(
        max_evals=budget,
        opt_prob=box,
        exp_design=experimental_design.SymmetricLatinHypercube(dim, 2 * (dim + 1)),
        surrogate=surrogate.RBFInterpolant(dim, box.lb, box.ub),
    )
    controller.run()


def dual_annealing(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    optimize.dual_annealing(f, [(0, 1)] * dim, rng=rng)


def differential_evolution(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    optimize.differential_evolution(f, [(0, 1)] * dim, rng=rng, polish=False)


def pyswarms(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    _seed_global_generator(rng)
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # it writes a log file where it runs
        from pyswarms.single import GlobalBestPSO

        swarm = GlobalBestPSO(20, dim, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}, (np.zeros(dim), np.ones(dim)))
    swarm.optimize(lambda points: np.array([f(u) for u in points]), budget, verbose=False)


def random_search(f: Objective, dim: int, budget: int, rng: np.random.Generator) -> None:
    for _ in range(budget):
        f(rng.random(dim))


PEERS = {
    "lq-CMA-ES": lq_cma_es,
    "IPOP-CMA-ES": ipop_cma_es,
    "PyBADS": bads,
    "DYCORS": dycors,
    "dual annealing": dual_annealing,
    "differential evolution": differential_evolution,
    "pyswarms": pyswarms,
    "random search": random_search,
}


class BudgetSpent(BaseException):
    """Not an `Exception`, because some of the packages catch those."""


def spend(name: str, f: Objective, dim: int, budget: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and values of exactly `budget` calls by a peer, which is restarted if it stops early."""
    points: list[np.ndarray] = []
    values: list[float] = []

    def counted(u: np.ndarray) -> float:
        if len(values) == budget:
            raise BudgetSpent
        points.append(np.clip(np.ravel(u), 0, 1))
        values.append(float(f(points[-1])))
        return values[-1]

    with contextlib.suppress(BudgetSpent):
        for restart in itertools.count():
            PEERS[name](counted, dim, budget, np.random.default_rng([seed, restart]))
    return np.array(points), np.array(values)
