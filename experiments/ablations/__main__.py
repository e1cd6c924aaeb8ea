"""`python -m experiments.ablations`: the stored ablations as tables, into docs/results."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.publish import overview, write
from jgpso.study.reporting import Results

STORE = Path("results/ablations")


GROUPS = {"smooth": (2, 3, 4, 5, 6, 10), "separable": (11, 14), "rugged": (7, 12, 13, 15, 16, 18, 19, 27)}


def cost_of_each_idea(results: Results, groups: dict[str, Sequence[int]], budgets: Sequence[int]) -> pd.DataFrame:
    """The geometric mean error over runs, relative to the whole algorithm's. A star marks two standard errors."""
    columns = {}
    for (group, numbers), evaluations in itertools.product(groups.items(), budgets):
        cells = []
        for record in (r for r in results.records if int(r["problem"].split("-f")[1]) in numbers):
            errors = results.folder.array(record, "curve")[:, evaluations - 1] - record["optimum"]
            logs = np.log(np.maximum(errors, results.floor))
            cells.append((record["algorithm"], logs.mean(), logs.var(ddof=1) / len(logs) / len(numbers)))
        means = pd.DataFrame(cells).groupby(0, sort=False).mean()
        change, doubt = means[1] - means[1]["adaptive"], 2 * np.sqrt(means[2] + means[2]["adaptive"])
        ratios = np.exp(change).map("{:.2g}".format) + np.where(change.abs() > doubt, "*", "")
        columns[f"{group}, {evaluations}"] = ratios
    return pd.DataFrame(columns).drop("adaptive").rename_axis("algorithm").reset_index()


if __name__ == "__main__":
    sections = []
    for name in ("phi_h", "move", "memory_rule", "particles", "fit"):
        results = Results(STORE / name)
        sections.append((f"{name}: median error", *overview(results, results.records[0]["algorithm"])[1][1:]))
    write("ablations-a3", *sections)
    ten, two = Results(STORE / "adaptive"), Results(STORE / "adaptive-d2")
    title = "the error without each idea over the error with it, by functions and evaluations"
    write(
        "ablations-adaptive",
        (f"D = 10: {title}", cost_of_each_idea(ten, GROUPS, (300, 500, 1000)), None),
        (f"D = 2: {title}", cost_of_each_idea(two, {"all 28": range(1, 29)}, (50, 100, 200, 400)), None),
    )
