"""Outcome constraints, at 20 evaluations a variable. The error is relative to the optimum's size."""

import numpy as np
from pymoo.problems import get_problem

from experiments.peers.suites import coco
from experiments.peers.suites.case import Case, Function, above, best_known, on_box, on_cube

G_SUITE = (4, 6, 7, 8, 9, 10, 12, 24)
# Function and dimension. All nine objectives occur, with 9 constraints at D = 2, 3 at D = 5 and 1 at D = 10.
COCO = ((3, 2), (21, 2), (45, 2), (8, 5), (14, 5), (26, 5), (38, 5), (50, 5), (1, 10), (31, 10))


def _case(name: str, f: Function, dim: int, constraints: int, optimum: float) -> Case:
    score = above(optimum, unit=abs(optimum))
    task = on_cube(f, dim, optimum=optimum, outcome_constraints=constraints)
    return Case(name, task, 20 * dim, score, floor=1e-4, ceiling=100.0)


def _g(number: int) -> Case:
    problem = get_problem(f"g{number}")
    f = on_box(lambda x: np.concatenate(problem.evaluate(x, return_values_of=["F", "G"])), problem.xl, problem.xu)
    return _case(f"g{number}", f, problem.n_var, problem.n_ieq_constr, problem.pareto_front().item())


def coco_name(number: int, dim: int) -> str:
    return f"bbob-constrained-f{number}-d{dim}"


def _coco(number: int, dim: int) -> Case:
    problem, name = coco.first_instance("bbob-constrained", number, dim), coco_name(number, dim)
    f = on_box(lambda x: np.append(problem(x), problem.constraint(x)), -coco.BOUND, coco.BOUND)
    return _case(name, f, dim, problem.number_of_constraints, best_known(name))


def constraints() -> list[Case]:
    return [_g(number) for number in G_SUITE] + [_coco(*which) for which in COCO]
