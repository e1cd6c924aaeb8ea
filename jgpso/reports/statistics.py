"""Statistics of runs, given as a table with the columns problem, algorithm and score. Lower is better.

`floored` is the score with errors below the floor raised to it. Every comparison uses that. A run without a feasible
point scores +inf, and so ranks last. The columns `feasible`, `evaluations` and `release` are summed up too, where runs
have them. Where the column `sign` is -1, the score is a maximised value, negated.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

LEVEL = 0.05
TIE = 0.02  # medians within this fraction of each other are a tie
FIVE = {"min": "min", "median": "median", "mean": "mean", "max": "max", "sd": "std"}


def summary(runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The five statistics of each cell in the user's sign, and which of them are the best for their problem."""
    sign = runs.get("sign", 1)
    signed = runs.assign(score=sign * runs["score"], floored=sign * runs["floored"], sign=sign)
    cells = signed.groupby(["problem", "algorithm"], sort=False)
    table, signs = cells["score"].agg(runs="size", **FIVE), cells["sign"].first()
    if (signs < 0).any():
        table["better is"] = np.where(signs < 0, "higher", "lower")
    table = table.assign(**_notes(runs, ["problem", "algorithm"])).reset_index()
    compared = cells["floored"].agg(**FIVE)
    compared = compared.mul(signs, axis=0).assign(sd=compared["sd"])
    best = (compared == compared.groupby(level="problem").transform("min")) & np.isfinite(compared)
    return table, best.reset_index(drop=True)


def hypervolumes(runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `summary`, for runs with the columns `hypervolume`, of which higher is better, and `best known`."""
    table, _ = summary(runs.assign(score=runs["hypervolume"], floored=runs["hypervolume"]))
    table["best known"] = runs.groupby(["problem", "algorithm"], sort=False)["best known"].first().to_numpy()
    compared = table[["min", "median", "mean", "max"]]
    return table, (compared == compared.groupby(table["problem"]).transform("max")) & (compared > 0)


def areas(runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean and deviation of each cell's column `area`, and which means are the highest for their problem."""
    cells = runs.groupby(["problem", "algorithm"], sort=False)["area"]
    table = cells.agg(runs="size", mean="mean", sd="std").reset_index()
    highest = table.groupby("problem")["mean"].transform("max")
    return table, ((table["mean"] == highest) & (highest > 0)).to_frame("mean")


def _notes(runs: pd.DataFrame, by: list[str]) -> dict[str, pd.Series]:
    """The share of each group's runs that became feasible, their mean evaluations, and the releases that made them."""
    ways: dict[str, Any] = {"feasible": "mean", "evaluations": "mean", "release": lambda of: ", ".join(sorted(set(of)))}
    return {name: runs.groupby(by, sort=False)[name].agg(way) for name, way in ways.items() if name in runs}


def medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Problems down and algorithms across."""
    table = runs.groupby(["problem", "algorithm"])["floored"].median().unstack()
    return table.reindex(index=runs["problem"].unique(), columns=runs["algorithm"].unique())


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)]


def tests(runs: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The reference against each rival on each problem. Holm's correction runs over one rival's problems."""
    samples = {cell: group.to_numpy() for cell, group in runs.groupby(["problem", "algorithm"], sort=False)["floored"]}
    rows = [
        (problem, reference, rival, *_tested(samples[problem, reference], theirs))
        for (problem, rival), theirs in samples.items()
        if rival != reference and (problem, reference) in samples
    ]
    table = pd.DataFrame(rows, columns=["problem", "reference", "rival", "t-test p", "rank-sum p", "A12"])
    table.insert(5, "Holm p", table.groupby("rival")["rank-sum p"].transform(lambda p: holm(p.to_numpy(float))))
    table["outcome"] = np.where(table["Holm p"] < LEVEL, np.where(table["A12"] > 0.5, "win", "loss"), "tie")
    return table


def _tested(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """Welch's test that our mean is lower, the two-sided rank-sum test, and Vargha and Delaney's effect size.

    That is the chance that a run of ours is better than one of theirs, with a tie counted as a half.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # samples without spread give NaN
        t_test = stats.ttest_ind(ours, theirs, equal_var=False, alternative="less")
        rank_sum = stats.mannwhitneyu(ours, theirs)
    effect = 1 - rank_sum.statistic / (len(ours) * len(theirs))
    return float(t_test.pvalue), float(np.nan_to_num(rank_sum.pvalue, nan=1)), float(effect)


def mean_ranks(runs: pd.DataFrame) -> pd.Series:
    """By the median, over the problems on which every algorithm ran."""
    return medians(runs).dropna().rank(axis=1).mean()


def standings(
    runs: pd.DataFrame, tested: pd.DataFrame, reference: str, areas: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Each algorithm's overall figures on the problems that all have, and the reference's record against it.

    `areas` is the table that the function of that name gives.
    """
    table = medians(runs)
    complete = table.dropna()
    maximised = complete.index.isin(runs.query("sign < 0")["problem"] if "sign" in runs else [])
    alike = runs[runs["problem"].isin(complete.index)]
    notes = _notes(runs, ["algorithm"]) | _notes(alike.filter(["algorithm", "feasible"]), ["algorithm"])
    if areas is not None:
        notes = {"mean area": areas[areas["problem"].isin(complete.index)].groupby("algorithm")["mean"].mean()} | notes
    scope = {"problems that all have": f"{len(complete)} of {len(table)}"} if len(complete) < len(table) else {}
    lead = table.sub(table[reference], axis=0)
    margin = TIE * np.minimum(table.abs(), table[[reference]].abs().to_numpy())
    wins, losses = (lead > margin).sum(), (lead < -margin).sum()
    shared = (table.notna() & table[[reference]].notna().to_numpy()).sum()
    significant = [tested[tested["outcome"] == each]["rival"].value_counts() for each in ("win", "tie", "loss")]

    def record(*counts: pd.Series) -> list[str]:
        return [" : ".join(str(c.get(rival, 0)) for c in counts) if rival != reference else "" for rival in table]

    overall = {
        **scope,
        "mean rank": mean_ranks(runs),
        "geometric mean": np.exp(np.log(complete.where((complete > 0) & ~maximised[:, None])).mean(skipna=False)),
        "seconds a run": alike.groupby("algorithm")["seconds"].median(),
        **notes,
        f"{reference} wins : ties : loses, by median": record(wins, shared - wins - losses, losses),
        "by rank-sum test": record(*significant),
    }
    return pd.DataFrame(overall, index=table.columns).rename_axis("algorithm").reset_index()
