"""How far a run has come, kept up at a cost that does not grow with its length."""

import math

import numpy as np


class BestSoFar:
    """The feasible front of what was seen, which with one objective is the best value, or else the least violation."""

    def __init__(self, objectives: int) -> None:
        self.front, self.violation = np.empty((0, objectives)), math.inf
        self.idle = 0  # evaluations since either improved

    def hear(self, scores: np.ndarray) -> None:
        for objectives, violation in zip(scores[:, :-1], scores[:, -1], strict=True):
            joins = violation == 0 and not (self.front <= objectives).all(axis=1).any()
            if joins:
                self.front = np.vstack([self.front[~(objectives <= self.front).all(axis=1)], objectives])
            self.idle = 0 if joins or violation < self.violation else self.idle + 1
            self.violation = min(violation, self.violation)
