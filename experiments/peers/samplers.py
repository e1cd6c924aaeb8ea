"""Any of Optuna's samplers on any kind of task."""

from typing import Any

import numpy as np

from experiments.peers.clock import on_the_clock
from jgpso.blackbox.space.variables import Choice, Integer, Levels
from jgpso.study.outside import CountedTask


def drive(sampler: Any, task: CountedTask, seed: int, workers: int = 1) -> np.ndarray | None:
    """Under noise, the recommended point is the study's best trial."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, points = optuna.create_study(sampler=sampler, directions=["minimize"] * task.objectives), {}

    def ask() -> Any:
        trial = study.ask()
        points[trial.number] = np.array([_suggested(trial, task.variables, name) for name in task.variables], float)
        return trial

    def finish(trial: Any) -> None:
        objectives, constraints = np.split(np.atleast_1d(task.f(points[trial.number])), [task.objectives])
        for i, value in enumerate(constraints):
            trial.set_constraint(f"g{i:03}", value)
        study.tell(trial, objectives.tolist())

    on_the_clock(task, seed, workers, ask, finish)
    return points[study.best_trial.number] if task.noise else None


def _suggested(trial: Any, variables: dict[str, Any], name: str) -> float:
    """The variable's entry in a vector. Optuna is asked only for active ones, and knows that levels have an order."""
    variable = variables[name]
    for parent, labels in (variable.when or {}).items():
        if _suggested(trial, variables, parent) not in map(variables[parent].index, labels):
            return np.nan
    if isinstance(variable, Choice):
        return trial.suggest_categorical(name, range(len(variable.labels)))
    if isinstance(variable, Levels):
        return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
    if isinstance(variable, Integer):
        return trial.suggest_int(name, variable.low, variable.high, step=variable.step or 1, log=variable.log)
    return trial.suggest_float(name, variable.low, variable.high, step=variable.step, log=variable.log)
