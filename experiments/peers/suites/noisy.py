"""bbob and some smooth functions with noise, scored by the true value at the recommended point."""

import dataclasses

import numpy as np

from experiments.peers.suites import classics, coco
from experiments.peers.suites.case import Case, fixed_rng

BUDGETS = {2: 60, 3: 80, 4: 100, 5: 100, 10: 150}
# Function, dimension and noise. Each of bbob's five groups meets each kind of noise.
PROBLEMS = (
    (1, 10, "added"), (2, 2, "multiplied"), (3, 2, "heavy"), (1, 5, "heavy"),
    (6, 2, "added"), (7, 5, "multiplied"), (8, 2, "heavy"), (9, 5, "multiplied"),
    (10, 2, "added"), (13, 5, "added"), (14, 10, "heavy"), (14, 2, "multiplied"),
    (15, 2, "added"), (17, 5, "heavy"), (18, 2, "multiplied"),
    (20, 2, "heavy"), (21, 5, "added"), (22, 5, "multiplied"),
)  # fmt: skip


def _case(function: classics.Classic, kind: str) -> Case:
    dim = function.dim
    sample = [function.f(u) for u in fixed_rng("noise").random((1000, dim))]
    # The functions' scales differ by many orders of magnitude, so the noise follows the error of a good random point.
    scale = 0.2 * (np.quantile(sample, 0.05) - function.optimum)
    noises = {
        "added": lambda value, rng: value + scale * rng.normal(),
        "multiplied": lambda value, rng: function.optimum + (value - function.optimum) * rng.lognormal(sigma=0.3),
        "heavy": lambda value, rng: value + scale / 2 * rng.standard_t(2),
    }
    case = function.case(BUDGETS[dim])
    return dataclasses.replace(case, name=f"{case.name}-{kind}", task=case.task.with_noise(noises[kind]))


def noise() -> list[Case]:
    smooth = [(classics.branin(), "added"), (classics.hartmann(3), "added"), (classics.bowl(4), "added")]
    smooth += [(classics.bowl(2), "heavy"), (classics.trid(4), "heavy"), (classics.bowl(3), "heavy")]
    return [_case(coco.bbob(number, dim), kind) for number, dim, kind in PROBLEMS] + [_case(*each) for each in smooth]
