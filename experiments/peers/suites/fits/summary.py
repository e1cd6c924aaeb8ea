"""The table that heads the page of `fits`."""

import numpy as np
import pandas as pd

from experiments.peers import suites
from experiments.peers.suites import fits


def by_regime(runs: pd.DataFrame) -> tuple[str, pd.DataFrame, None]:
    """Means of logarithms over all runs, since a median hides how often a run ends in the wrong minimum."""
    logs = np.log(runs["score"].astype(float)).groupby([runs["problem"], runs["optimiser"]]).mean().unstack()
    logs, rows = logs.dropna(), []
    for regime in fits.BUDGETS:
        for part, cases in (("for tuning", suites.for_tuning("fits")), ("held out", suites.held_out("fits"))):
            chosen = logs.filter([case.name for case in cases if fits.regime(case) == regime], axis=0)
            peer = chosen.drop(columns="adaptive").mean().idxmin()
            gaps = chosen["adaptive"] - chosen[peer]
            versus = {"adaptive over the best peer": np.exp(gaps.mean()), "standard error, factor": np.exp(gaps.sem())}
            rows.append({"evaluations": regime, "problems": f"{len(chosen)} {part}", **np.exp(chosen.mean()), **versus})
    return "Geometric mean of the error over all runs, in each regime", pd.DataFrame(rows), None
