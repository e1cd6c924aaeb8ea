"""jgpso as a sampler for Optuna. It needs the extra `optuna`."""

import math
import secrets
import statistics
import threading
import zlib
from typing import Any

import numpy as np

from jgpso import loop
from jgpso.algorithms import table
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.space.variables import Choice, Integer, Real, Variable
from jgpso.problems.kind import MAX_OBJECTIVES
from jgpso.support import checks

try:
    from optuna import Study
    from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.search_space import IntersectionSearchSpace
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError("jgpso.optuna needs Optuna: install jgpso with its extra [optuna]") from error

__all__ = ["Sampler"]

SearchSpace = dict[str, BaseDistribution]


class Sampler(BaseSampler):
    """Proposes the parameters that all completed trials share. Optuna's `RandomSampler` draws the others.

    It needs nothing but the study's trials, so a study may be resumed, or shared by threads and processes.

    Args:
        seed: One seed gives the same trials in a serial study. None draws a seed.
        budget: About how many trials the study will have. The search goes on beyond it.
        algorithm: As for `minimize`.
        noise: As for `minimize`.
    """

    def __init__(
        self,
        seed: int | None = 0,
        budget: int = 200,
        *,
        algorithm: Algorithm | str = table.DEFAULT,
        noise: bool | float = False,
    ) -> None:
        self._seed = secrets.randbits(32) if seed is None else checks.whole("seed", seed, 0, checks.MAX_SEED)
        self._budget = checks.whole("budget", budget, 1, loop.MAX_BUDGET)
        self._algorithm, self._noise = algorithm, noise
        self._campaign([Real(0, 1)], 1, 0, self._budget, 0)  # refuses bad ones now, and not in the second trial
        self._lock = threading.Lock()
        self._shared: dict[Any, IntersectionSearchSpace] = {}
        self._searches: dict[Any, _Search] = {}

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> SearchSpace:
        checks.whole("the number of directions", len(study.directions), 1, MAX_OBJECTIVES)
        with self._lock:
            key = _identity(study, study.get_trials(deepcopy=False))
            shared = self._shared.setdefault(key, IntersectionSearchSpace()).calculate(study)
        return {name: distribution for name, distribution in shared.items() if not distribution.single()}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: SearchSpace) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            key = _identity(study, trials := study.get_trials(deepcopy=False))
            search = self._searches.pop(key, None)  # one that an error leaves half told is not kept
            if search is None or not search.fits(search_space, trials):
                search = self._new_search(study, trial, search_space, trials)
            search.catch_up(trials)
            params = search.propose(trial)
            self._searches[key] = search
        return params or {name: self.sample_independent(study, trial, name, d) for name, d in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        sampler = RandomSampler(self._seed_for(trial, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def __getstate__(self) -> dict[str, Any]:
        return {"seed": self._seed, "budget": self._budget, "algorithm": self._algorithm, "noise": self._noise}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Sampler.__init__(self, **state)

    def _new_search(self, study: Study, trial: FrozenTrial, space: SearchSpace, trials: list[FrozenTrial]) -> "_Search":
        variables, constraints = [_variable(*each) for each in space.items()], _constraint_names(trials)
        budget = self._budget if len(trials) <= self._budget else min(2 * len(trials), loop.MAX_BUDGET)
        # Processes that share a study start at different trials, and so propose different points.
        campaign = self._campaign(variables, len(study.directions), len(constraints), budget, self._seed_for(trial, ""))
        return _Search(campaign, space, study.directions, constraints)

    def _campaign(self, bounds: list[Variable], objectives: int, constraints: int, budget: int, seed: int) -> Campaign:
        spec = Specification(bounds, objectives, constraints, (), self._noise)
        return Campaign(spec, budget, seed, self._algorithm, None, None)

    def _seed_for(self, trial: FrozenTrial, name: str) -> int:
        entropy = [self._seed, trial.number, zlib.crc32(name.encode(errors="replace"))]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])


class _Search:
    """A campaign, and what it has heard of the study. Each trial has at most one row of its ledger."""

    def __init__(
        self, campaign: Campaign, space: SearchSpace, directions: list[StudyDirection], constraints: list[str]
    ) -> None:
        self._campaign, self._space, self._constraints = campaign, dict(space), constraints
        self._signs = np.array([-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in directions])
        self._told: set[int] = set()  # the trials' numbers
        self._rows: dict[int, int] = {}  # of the trials that are awaited

    def fits(self, space: SearchSpace, trials: list[FrozenTrial]) -> bool:
        has_room, new = len(trials) <= self._campaign.budget, _constraint_names(self._untold(trials))
        return has_room and space == self._space and set(new) <= set(self._constraints)

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        campaign, finished = self._campaign, []
        for trial in self._untold(trials):
            x = self._point(trial)
            if trial.state.is_finished():
                self._told.add(trial.number)
                if x is not None:
                    finished.append((x, self._outputs(trial, trials), self._rows.pop(trial.number, None)))
            elif x is not None and trial.number not in self._rows:
                self._rows[trial.number] = campaign.ledger.rows
                campaign.expect(x[None])
        if finished:
            xs, values, rows = zip(*finished, strict=True)
            campaign.tell(campaign.spec.evaluations(np.array(xs), np.array(values, float)), list(rows))

    def propose(self, trial: FrozenTrial) -> dict[str, Any]:
        """Nothing, once every point has been tried."""
        for x in self._campaign.more(1):
            self._rows[trial.number] = self._campaign.ledger.rows - 1
            return {name: _parameter(d, value) for (name, d), value in zip(self._space.items(), x, strict=True)}
        return {}

    def _untold(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        return [trial for trial in trials if trial.number not in self._told]

    def _point(self, trial: FrozenTrial) -> np.ndarray | None:
        """None if it has no place in the space. A trial that ended early stands for the point that it was given."""
        row = self._rows.get(trial.number)
        x = np.full(len(self._space), np.nan) if row is None else self._campaign.ledger.at([row]).xs[0]
        for i, (name, distribution) in enumerate(self._space.items()):
            if trial.distributions.get(name) == distribution:
                x[i] = _coordinate(distribution, trial.params[name])
        return x if self._campaign.spec.space.holds(x[None]).item() else None

    def _outputs(self, trial: FrozenTrial, trials: list[FrozenTrial]) -> list[float]:
        """The objectives to minimise, then the constraints. To Optuna, one that a trial has not set is met."""
        constraints = trial.constraints
        if trial.state == TrialState.COMPLETE:
            return [*self._signs * trial.values, *(constraints.get(name, 0) for name in self._constraints)]
        if trial.state == TrialState.PRUNED and trial.last_step is not None:
            # An early value is no final one, but the trial was pruned for being worse than most.
            finals = [self._signs[0] * other.value for other in trials if other.state == TrialState.COMPLETE]
            last = self._signs[0] * trial.intermediate_values[trial.last_step]
            value = np.maximum(last, statistics.median_high(finals or [math.nan]))
            return [value, *(constraints.get(name, math.nan) for name in self._constraints)]
        return [math.nan] * (len(self._signs) + len(self._constraints))


def _identity(study: Study, trials: list[FrozenTrial]) -> Any:
    """A name alone may be used again, and Hyperband shows a sampler each of its brackets as a study."""
    return study.study_name, *((first.number, first.datetime_start) for first in trials[:1])


def _constraint_names(trials: list[FrozenTrial]) -> list[str]:
    return sorted({name for trial in trials if trial.state == TrialState.COMPLETE for name in trial.constraints})


def _variable(name: str, distribution: Any) -> Variable:
    """Labels and steps are searched by their index."""
    try:
        if isinstance(distribution, CategoricalDistribution):
            return Choice(tuple(range(len(distribution.choices))))
        if _has_steps(distribution):
            return Integer(0, round((distribution.high - distribution.low) / distribution.step))
        family: Any = Real if isinstance(distribution, FloatDistribution) else Integer
        return family(distribution.low, distribution.high, distribution.log)
    except ValueError as error:
        raise ValueError(f"jgpso cannot search the parameter {name!r}: {error}") from error


def _coordinate(distribution: Any, parameter: Any) -> float:
    value = distribution.to_internal_repr(parameter)
    return round((value - distribution.low) / distribution.step) if _has_steps(distribution) else value


def _parameter(distribution: Any, coordinate: float) -> Any:
    if _has_steps(distribution):
        coordinate = min(distribution.low + coordinate * distribution.step, distribution.high)
    return distribution.to_external_repr(float(coordinate))


def _has_steps(distribution: Any) -> bool:
    """Whole numbers on a log scale always have a step of 1, and keep their scale."""
    return getattr(distribution, "step", None) is not None and not distribution.log
