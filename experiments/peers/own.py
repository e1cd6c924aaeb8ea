"""jgpso's side, through its public interface, as entries of a study's `algorithms`."""

from typing import Any

import numpy as np

import jgpso
from experiments.peers import samplers
from experiments.peers.clock import WORKERS, on_the_clock
from jgpso.study.outside import CountedTask, Outside

SERIAL, ASYNCHRONOUS, SAMPLER = "adaptive", f"adaptive, {WORKERS} workers", "adaptive in Optuna"


def asynchronous(task: CountedTask, budget: int, seed: int, name: str = "adaptive", **settings: Any) -> None:
    optimizer = jgpso.Optimizer(task.variables, budget, seed, algorithm=jgpso.algorithm(name, **settings))
    on_the_clock(task, seed, WORKERS, lambda: optimizer.ask(1), lambda xs: optimizer.tell(xs, [task.f(xs[0])]))


def sampler(task: CountedTask, budget: int, seed: int) -> np.ndarray | None:
    noise = {"noise": True} if task.noise else {}
    return samplers.drive(jgpso.optuna.Sampler(seed=seed, budget=budget, **noise), task, seed)


def entry(label: str, **settings: Any) -> dict[str, Any]:
    """`settings` are adaptive's, or those of the algorithm that the label or their `name` gives."""
    if label == ASYNCHRONOUS:
        return {"name": Outside(asynchronous, **settings), "label": label}
    if label == SAMPLER:
        return {"name": Outside(sampler, **settings), "label": label}
    return {"name": label if label in jgpso.algorithm_names() else "adaptive", "label": label} | settings
