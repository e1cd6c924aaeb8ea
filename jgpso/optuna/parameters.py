"""A study's search space, inferred from its trials: each parameter's range, and when the objective asks for it."""

import collections
import itertools
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, check_distribution_compatibility
from optuna.trial import FrozenTrial, TrialState

from jgpso.blackbox.space.variables import Choice, Integer, Real, Variable
from jgpso.support.limits import MAX_LABELS

_RECENT, _RESTLESS = 20, 3  # a range that changed this often in its last uses follows from the trial, not from an edit
_MOST_BRANCHES = 32  # values of a whole number on which other parameters may depend
_OFF_THE_GRID = 1e-6  # steps

When = dict[str, list[int]]  # the indices of other parameters' values


class Parameter(NamedTuple):
    """Labels, steps and whole numbers that `decide` on other parameters are searched by their index."""

    distribution: Any
    when: When
    decides: bool = False

    def variable(self) -> Variable:
        distribution = self.distribution
        if self.decides or self.has_labels:
            return Choice(tuple(range(_count(distribution))), when=self.when)
        if self._has_steps:
            return Integer(0, _count(distribution) - 1, when=self.when)
        family: Any = Real if isinstance(distribution, FloatDistribution) else Integer
        return family(distribution.low, distribution.high, distribution.log, when=self.when)

    def coordinate(self, value: Any) -> float:
        """Infinite for a value between two steps, and for one of another type, as an added trial may have."""
        try:
            number = self.distribution.to_internal_repr(value)
        except ValueError:
            return np.inf
        if not self._has_steps or np.isinf(number):
            return number
        steps = (number - self.distribution.low) / self.distribution.step
        return round(steps) if abs(steps - round(steps)) <= _OFF_THE_GRID else np.inf

    def value(self, coordinate: float) -> Any:
        distribution = self.distribution
        if self._has_steps:  # in decimals, so that three steps of 0.1 are 0.3
            number = Decimal(str(distribution.low)) + int(coordinate) * Decimal(str(distribution.step))
            coordinate = min(float(number), distribution.high)
        return distribution.to_external_repr(float(coordinate))

    @property
    def has_labels(self) -> bool:
        return isinstance(self.distribution, CategoricalDistribution)

    @property
    def _has_steps(self) -> bool:
        """Whole numbers on a log scale always have a step of 1, and keep their scale."""
        return getattr(self.distribution, "step", None) is not None and (self.decides or not self.distribution.log)


class Inference:
    """`parameters` has all that a finished trial asked for. It changes only when a trial contradicts it.

    `asked` has the distributions that the objective was seen to use. They outweigh those of added trials.
    """

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.asked: dict[str, Any] = {}
        self._trials: list[FrozenTrial] = []
        self._ranges: dict[str, _Range] = collections.defaultdict(_Range)
        self._erratic: set[str] = set()  # missing from some trials, for no reason that the other parameters show

    def hear(self, finished: list[FrozenTrial]) -> None:
        self._trials += finished
        for trial in finished:
            for name, distribution in trial.distributions.items():
                if are_compatible(self.asked.get(name, distribution), distribution):
                    self._ranges[name].hear(distribution)
        searched = {name: each.searched for name, each in self._ranges.items() if not each.searched.single()}
        same_ranges = searched == {name: parameter.distribution for name, parameter in self.parameters.items()}
        if not same_ranges or any(map(self._contradicts, finished)):
            self._infer(searched)

    def is_everywhere(self, name: str) -> bool:
        return not self.parameters[name].when and name not in self._erratic

    def is_confirmed(self, name: str) -> bool:
        """Whether the objective was seen to ask for the parameter with the type and the scale that were inferred."""
        return name in self.asked and are_compatible(self.asked[name], self.parameters[name].distribution)

    def _contradicts(self, trial: FrozenTrial) -> bool:
        def holds(parent: str, indices: list[int]) -> bool:
            return parent in trial.params and self.parameters[parent].coordinate(trial.params[parent]) in indices

        for name in self.parameters.keys() - self._erratic:
            expected, asked = all(itertools.starmap(holds, self.parameters[name].when.items())), name in trial.params
            if asked != expected and (asked or trial.state == TrialState.COMPLETE):
                return True
        return False

    def _infer(self, distributions: dict[str, Any]) -> None:
        """A trial that ended early shows what was asked for, but not what would not have been."""
        complete = np.array([trial.state == TrialState.COMPLETE for trial in self._trials])
        asked = {name: np.array([name in trial.params for trial in self._trials]) for name in distributions}
        missing = {name: complete & ~asked[name] for name in distributions}
        conditions: dict[str, When] = {}
        candidates: list[_Candidate] = []
        self._erratic = set()
        # A parameter is missing wherever its parent is, so in this order parents come first and no circle can form.
        for name in sorted(distributions, key=lambda name: missing[name].sum()):
            when = _explained(asked[name], missing[name], candidates)
            conditions[name] = when or {}
            if when is None:
                self._erratic.add(name)
            elif _may_decide(distributions[name]):
                candidates.append(_Candidate.of(name, distributions[name], self._trials))
        parents = {parent for when in conditions.values() for parent in when}
        self.parameters = {name: Parameter(d, conditions[name], name in parents) for name, d in distributions.items()}


class _Range:
    """The newest distribution of a parameter. If that keeps changing, one that spans them all."""

    def __init__(self) -> None:
        self.searched: Any = None
        self._recent: collections.deque[Any] = collections.deque(maxlen=_RECENT)
        self._span: Any = None

    def hear(self, distribution: Any) -> None:
        if self._span is not None and not are_compatible(self._span, distribution):
            self._span = None
            self._recent.clear()
        self._recent.append(distribution)
        if distribution == self._span == self.searched:
            return
        self._span = distribution if self._span is None else _spanning(self._span, distribution)
        changes = sum(before != after for before, after in itertools.pairwise(self._recent))
        self.searched = self._span if changes >= _RESTLESS else distribution


class _Candidate(NamedTuple):
    """A parameter on which others may depend, with the index of its value in each trial, or NaN."""

    name: str
    size: int
    is_ordered: bool
    indices: np.ndarray

    @staticmethod
    def of(name: str, distribution: Any, trials: Iterable[FrozenTrial]) -> "_Candidate":
        index = Parameter(distribution, {}, decides=True).coordinate
        indices = np.array([index(trial.params[name]) if name in trial.params else np.nan for trial in trials], float)
        return _Candidate(name, _count(distribution), not isinstance(distribution, CategoricalDistribution), indices)

    def allowed(self, asked: np.ndarray, missing: np.ndarray) -> list[int]:
        """The indices with which a parameter may be asked for. One that was never tried counts among them."""
        with_it = set(self.indices[asked].tolist())
        without = set(self.indices[missing & np.isfinite(self.indices)].tolist()) - with_it
        if not self.is_ordered:
            return [index for index in range(self.size) if index not in without]
        below = max((index for index in without if index < min(with_it)), default=-1)
        above = min((index for index in without if index > max(with_it)), default=self.size)
        return [index for index in range(self.size) if below < index < above]


def are_compatible(one: Any, other: Any) -> bool:
    """Whether Optuna lets one parameter have both distributions: of one type and scale, or with the same labels."""
    try:
        check_distribution_compatibility(one, other)
    except ValueError:
        return False
    return True


def is_value_of(distribution: Any, value: Any) -> bool:
    try:
        return distribution._contains(distribution.to_internal_repr(value))  # as Optuna's own samplers ask
    except ValueError:
        return False


def _explained(asked: np.ndarray, missing: np.ndarray, candidates: list[_Candidate]) -> When | None:
    """Few conditions that hold wherever a parameter was asked for, and fail wherever it is missing. None if none do."""
    when: When = {}
    while missing.any():
        usable = [each for each in candidates if each.name not in when and not np.isnan(each.indices[asked]).any()]
        options = [(each, each.allowed(asked, missing)) for each in usable]
        left = [missing & np.isin(each.indices, allowed) for each, allowed in options]
        # Among equals, a few labels are the likeliest cause.
        ranks = [(rest.sum(), each.is_ordered, each.size) for each, rest in zip(usable, left, strict=True)]
        if not ranks or min(ranks)[0] == missing.sum():
            return None
        best = ranks.index(min(ranks))
        when[usable[best].name], missing = options[best][1], left[best]
    return when if all(when.values()) else None


def _may_decide(distribution: Any) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return _count(distribution) <= MAX_LABELS
    return not isinstance(distribution, FloatDistribution) and _count(distribution) <= _MOST_BRANCHES


def _count(distribution: Any) -> int:
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    return round((distribution.high - distribution.low) / distribution.step) + 1


def _spanning(older: Any, newer: Any) -> Any:
    """On the newer one's steps. The two are compatible."""
    if isinstance(newer, CategoricalDistribution):
        return newer
    low, high = min(older.low, newer.low), max(older.high, newer.high)
    if newer.step is not None:
        start, step = Decimal(str(newer.low)), Decimal(str(newer.step))
        low, high = (type(newer.low)(start + (Decimal(str(end)) - start) // step * step) for end in (low, high))
    return type(newer)(low, high, log=newer.log, step=newer.step)
