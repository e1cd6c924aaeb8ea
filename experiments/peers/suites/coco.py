"""COCO's problems, on [-5, 5]^D."""

from typing import Any

import cocoex

from experiments.peers.suites.case import on_box
from experiments.peers.suites.classics import Classic

BOUND = 5.0


def bbob(number: int, dim: int, instance: int = 1) -> Classic:
    problem = cocoex.BareProblem("bbob", number, dim, instance)
    return Classic(f"bbob-f{number}", on_box(problem, -BOUND, BOUND), dim, problem.best_value())


def first_instance(suite: str, number: int, dim: int) -> Any:
    return cocoex.Suite(suite, "instances:1", f"dimensions:{dim} function_indices:{number}").get_problem(0)
