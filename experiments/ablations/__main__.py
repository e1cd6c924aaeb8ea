"""`python -m experiments.ablations`: the stored ablations as tables, into docs/results."""

from pathlib import Path

import numpy as np
import pandas as pd

from experiments.publish import overview, write
from jgpso.study.reporting import Results

STORE = Path("results/ablations")


def cost_of_each_idea(results: Results) -> pd.DataFrame:
    """The geometric mean error over all runs, relative to the whole algorithm's, with two standard errors."""
    logs = results.runs.assign(log=np.log(results.runs["floored"])).groupby(["algorithm", "problem"], sort=False)["log"]
    by_algorithm = {"level": "algorithm", "sort": False}
    means, variances = logs.mean().groupby(**by_algorithm), (logs.sem() ** 2).groupby(**by_algorithm)
    mean, variance = means.mean(), variances.sum() / variances.size() ** 2
    change, doubt = mean - mean["adaptive"], 2 * np.sqrt(variance + variance["adaptive"])
    table = np.exp(pd.DataFrame({"error ratio": change, "from": change - doubt, "to": change + doubt}))
    return table.drop("adaptive").reset_index()


if __name__ == "__main__":
    sections = []
    for name in ("phi_h", "move", "memory_rule", "particles", "fit"):
        results = Results(STORE / name)
        sections.append((f"{name}: median error", *overview(results, results.records[0]["algorithm"])[1][1:]))
    write("ablations-a3", *sections)
    results = Results(STORE / "adaptive")
    write(
        "ablations-adaptive",
        ("What each idea is worth", cost_of_each_idea(results), None),
        *overview(results, "adaptive"),
    )
