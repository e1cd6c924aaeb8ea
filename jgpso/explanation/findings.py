"""All that is found out about one output."""

import numpy as np
import pandas as pd

from jgpso.explanation import notes
from jgpso.explanation.importance import total_effects
from jgpso.explanation.model import Model, gathered
from jgpso.explanation.subject import Subject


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
        self.caveats = notes.on_the_model(subject, evidence, self.model, varies)

    @property
    def ranked(self) -> list[int]:
        """The variables that are not fixed, the most important first."""
        order = np.argsort(-self.importance.to_numpy(), kind="stable")
        return order[self.subject.space.is_free[order]].tolist()
