"""All that a user says of the problem, checked, and its evaluations in the forms that the other parts take."""

from typing import Any, NamedTuple

import numpy as np

from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.cheap.constraints import Constraints
from jgpso.blackbox.space.cheap.region import Region
from jgpso.blackbox.space.outputs import Outputs
from jgpso.problems.kind import MAX_CONSTRAINTS, Kind
from jgpso.support import checks, tables

_HUGE = 1e300  # an infinite margin is no failure


class Evaluations(NamedTuple):
    xs: np.ndarray
    values: np.ndarray  # a row for each point, as f returned it
    breach: np.ndarray  # of the cheap constraints

    def only(self, rows: Any) -> "Evaluations":
        return Evaluations(*(column[rows] for column in self))

    def then(self, others: "Evaluations") -> "Evaluations":
        return Evaluations(*map(np.concatenate, zip(self, others, strict=True)))


class Specification:
    def __init__(self, bounds: Any, objectives: Any, outcome_constraints: Any, constraints: Any, noise: Any) -> None:
        self.space, self.outputs = Space(bounds), Outputs(objectives, outcome_constraints)
        self.headings = tables.apart(self.outputs.names, self.space.columns)  # of the outputs, in a table
        is_switch = noise is None or isinstance(noise, bool | np.bool_)
        self.noise = bool(noise) if is_switch else checks.number("noise, unless True or False,", noise, 0)
        self.stated_noise = None if is_switch or not self.noise else self.noise
        self.constraints = Constraints(self.space, constraints)
        self.region = Region(self.space, self.constraints)
        self._handed_on = min(self.region.count, MAX_CONSTRAINTS - self.outputs.constraints)

    def kind(self, with_cheap: bool) -> Kind:
        """An algorithm also hears the cheap inequalities, so that it can aim at their boundary."""
        constraints = self.outputs.constraints + with_cheap * self._handed_on
        return Kind(self.outputs.objectives, constraints, bool(self.noise), self.region.cube.choices, self.stated_noise)

    def read(self, name: str, xs: Any, values_name: str, values: Any, anywhere: bool = False) -> Evaluations:
        """Users' points and outputs, in any of their forms."""
        rows = points.read(self.space, name, xs, anywhere)
        outputs = self.outputs.read(values_name, values, len(rows), self.headings)
        if len(rows) != len(outputs):
            raise ValueError(f"{name} and {values_name} must have one length; got {len(rows)} and {len(outputs)}")
        return self.evaluations(rows, outputs)

    def evaluations(self, xs: np.ndarray, values: np.ndarray) -> Evaluations:
        """A point outside the bounds has an infinite breach, and the cheap constraints never see it."""
        breach = np.where(self.space.holds(xs), 0, np.inf)
        for row in np.flatnonzero(breach == 0) if self.constraints else ():
            breach[row] = min(self.constraints.violation(xs[row]), _HUGE)
        return Evaluations(xs, values, breach)

    def in_cube(self, evaluations: Evaluations) -> np.ndarray:
        """Which points have a place in the cube. Any other would lend its value to a point that it is not."""
        placed = evaluations.breach == 0
        for row in np.flatnonzero(~placed) if self.constraints else ():
            placed[row] = self.region.spans(evaluations.xs[row])
        return placed

    def scores(self, evaluations: Evaluations) -> np.ndarray:
        """The objectives to minimise, then the largest violation of any constraint. A failed point is all +inf."""
        standard, objectives = self.outputs.standard(evaluations.values), self.outputs.objectives
        violation = np.maximum(standard[:, objectives:].max(axis=1, initial=0), evaluations.breach)
        return np.column_stack([standard[:, :objectives], np.where(np.isfinite(standard[:, 0]), violation, np.inf)])

    def for_algorithm(self, evaluations: Evaluations) -> tuple[np.ndarray, np.ndarray]:
        """The points in the cube and their values, for `kind(with_cheap=True)`."""
        values = self.outputs.standard(evaluations.values)
        if room := self._handed_on:
            excess = np.array([self.region.excess(x) for x in evaluations.xs]).reshape(len(values), self.region.count)
            # Past the limit, the last constraint stands for all the rest.
            excess = np.column_stack([excess[:, : room - 1], excess[:, room - 1 :].max(axis=1)])
            values = np.hstack([values, np.clip(excess, -_HUGE, _HUGE)])
        return self.region.to_unit(evaluations.xs), values[:, 0] if values.shape[1] == 1 else values
