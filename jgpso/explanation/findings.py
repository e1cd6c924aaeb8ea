"""All that is found out about one output."""

import numpy as np
import pandas as pd

from jgpso.explanation import notes
from jgpso.explanation.importance import total_effects
from jgpso.explanation.model import Model, gathered
from jgpso.explanation.subject import Subject

MOST_OUTPUTS = 4  # that one explanation fits a model to
_FLAT = 0.01  # of a variable's variance. Shares that are rounded to twentieths leave less across their plane.


class Findings:
    """`model` is None if none can be fitted, and `trusted` also if it predicts nothing."""

    def __init__(self, subject: Subject) -> None:
        space, evidence = subject.space, gathered(subject)
        self.subject, self.groups = subject, evidence.groups
        self.model = None if evidence.lack else Model(subject, evidence)
        self.trusted = self.model if self.model and self.model.is_usable else None
        seen = subject.xs[evidence.used]
        varies = np.fmin.reduce(seen, initial=np.inf) < np.fmax.reduce(seen, initial=-np.inf)
        varies &= space.is_free
        self.importance = pd.Series(dtype=float, name="importance")
        if self.trusted:
            effects = total_effects(self.trusted.heights, space, varies)
            self.importance = pd.Series(effects, space.columns, name="importance")
        self.are_tied = _are_tied(seen[:, varies & ~space.is_choice & ~space.is_conditional])
        self.caveats = notes.on_the_model(subject, evidence, self.model, varies, self.are_tied)
        self._others: dict[str, Findings] = {}

    def of(self, output: str) -> "Findings":
        """On any output of the same result."""
        if output != self.subject.output and output not in self._others:
            self._others[output] = Findings(Subject(self.subject.result, output))
        return self._others.get(output, self)

    @property
    def ranked(self) -> list[int]:
        """The variables that are not fixed, the most important first."""
        order = np.argsort(-self.importance.to_numpy(), kind="stable")
        return order[self.subject.space.is_free[order]].tolist()


def _are_tied(xs: np.ndarray) -> bool:
    """Whether the points lie in a plane, but for rounding, although they are enough to span the box."""
    if not 1 < xs.shape[1] < len(xs) / 2:
        return False
    return bool(np.linalg.eigvalsh(np.corrcoef((xs / np.abs(xs).max(axis=0)).T))[0] < _FLAT)
