"""Several objectives, scored by the share of the best known front's hypervolume that is missing."""

from collections.abc import Callable

import cocoex
import moocore
import numpy as np
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from experiments.peers.suites import coco, surfaces
from experiments.peers.suites.case import Case, Function, best_known, on_box, on_cube

REFERENCE = 1.1  # in each objective, where the front spans 0 to 1
# bbob-biobj's function and dimension, the two bbob functions that it pairs, and the budget.
COCO = (
    (2, 2, (1, 2), 60),
    (28, 2, (8, 8), 60),
    (10, 2, (1, 21), 60),
    (6, 5, (1, 14), 60),
    (20, 5, (6, 6), 60),
    (1, 10, (1, 1), 100),
)


def _volume(values: np.ndarray, ideal: np.ndarray, nadir: np.ndarray) -> float:
    return moocore.hypervolume((values - ideal) / (nadir - ideal), ref=np.full(len(ideal), REFERENCE))


def _missing(ideal: np.ndarray, nadir: np.ndarray, best: float) -> Callable[[np.ndarray], float]:
    return lambda values: 1 - _volume(values, ideal, nadir) / best


def _textbook(name: str, dim: int, objectives: int, budget: int) -> Case:
    if name.startswith("zdt"):
        problem = get_problem(name, n_var=dim)
        front = problem.pareto_front(5000)
    elif name == "dtlz2":
        problem = get_problem(name, n_var=dim, n_obj=objectives)
        front = problem.pareto_front(get_reference_directions("das-dennis", objectives, n_partitions=40))
    else:  # DTLZ7's front is among the points whose last variables are zero
        problem = get_problem(name, n_var=dim, n_obj=objectives)
        grid = np.indices((200,) * (objectives - 1)).reshape(objectives - 1, -1).T / 199
        front = moocore.filter_dominated(problem.evaluate(np.pad(grid, ((0, 0), (0, dim - objectives + 1)))))
    ideal, nadir = front.min(axis=0), front.max(axis=0)
    score = _missing(ideal, nadir, _volume(front, ideal, nadir))
    task = on_cube(on_box(problem.evaluate, problem.xl, problem.xu), dim, objectives=objectives)
    return Case(f"{name}-d{dim}-m{objectives}", task, budget, score, floor=1e-4)


def coco_name(number: int, dim: int) -> str:
    return f"bbob-biobj-f{number}-d{dim}"


def _coco(number: int, dim: int, pair: tuple[int, int], budget: int) -> Case:
    problem, name = coco.first_instance("bbob-biobj", number, dim), coco_name(number, dim)
    parts = [cocoex.BareProblem("bbob", part, dim, instance) for part, instance in zip(pair, (2, 4), strict=True)]
    ideal = np.array([part.best_value() for part in parts])
    # COCO's best known volume ends at the nadir point. The front touches both axes, so the margin is all dominated.
    best = best_known(name) + REFERENCE**2 - 1
    score = _missing(ideal, np.array(problem.largest_fvalues_of_interest), best)
    task = on_cube(on_box(problem, -coco.BOUND, coco.BOUND), dim, objectives=2)
    return Case(name, task, budget, score, floor=1e-4)


def _surface(name: str, f: Function, dim: int) -> Case:
    front = f(surfaces.pareto_set(f, dim))
    ideal, nadir, count = front.min(axis=0), front.max(axis=0), front.shape[1]
    score = _missing(ideal, nadir, _volume(front, ideal, nadir))
    return Case(f"{name}-d{dim}-m{count}", on_cube(f, dim, objectives=count), 60, score, floor=1e-4)


def objectives() -> list[Case]:
    textbook = [(name, 5, 2, 60) for name in ("zdt1", "zdt2", "zdt3")]
    textbook += [("dtlz2", 5, 3, 60), ("dtlz7", 5, 3, 60), ("dtlz2", 5, 4, 60)]
    polynomial = [_surface(name, *problem) for name, problem in surfaces.PROBLEMS.items()]
    return [_textbook(*which) for which in textbook] + [_coco(*which) for which in COCO] + polynomial
