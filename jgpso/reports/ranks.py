"""All algorithms over all problems at once: Friedman's test, and Nemenyi's critical difference of mean ranks."""

import math
import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jgpso.reports.figures import AS_TEXT
from jgpso.reports.statistics import LEVEL


class Friedman(NamedTuple):
    ranks: pd.Series  # each algorithm's mean, from the best on
    problems: int
    statistic: float  # chi-squared, corrected for ties
    p: float
    critical_difference: float

    def table(self) -> pd.DataFrame:
        sizes = {"algorithms": len(self.ranks), "problems": self.problems}
        found = {"chi-squared": self.statistic, "p": self.p, "critical difference": self.critical_difference}
        return pd.DataFrame([sizes | found])

    def groups(self) -> list[tuple[int, int]]:
        """The first and last place of each longest stretch of algorithms that cannot be told apart."""
        if self.p >= LEVEL:  # the pairs may be compared only once the test has found some difference
            return [(0, len(self.ranks) - 1)]
        ranks = self.ranks.to_numpy()
        ends = np.searchsorted(ranks, ranks + self.critical_difference) - 1
        return [(i, int(end)) for i, end in enumerate(ends) if end > i and (i == 0 or end > ends[i - 1])]


def friedman(scores: pd.DataFrame) -> Friedman | None:
    """From problems down and algorithms across, on the problems that all have. None without two of each."""
    ranks = scores.dropna().rank(axis=1)
    problems, algorithms = ranks.shape
    if min(problems, algorithms) < 2:
        return None
    centred = ranks.to_numpy() - (algorithms + 1) / 2
    spread = np.square(centred).sum()
    statistic = float((algorithms - 1) * np.square(centred.sum(axis=0)).sum() / spread) if spread else 0.0
    quantile = stats.studentized_range.ppf(1 - LEVEL, algorithms, np.inf) / math.sqrt(2)
    difference = float(quantile) * math.sqrt(algorithms * (algorithms + 1) / (6 * problems))
    p = float(stats.chi2.sf(statistic, algorithms - 1))
    return Friedman(ranks.mean().sort_values(kind="stable"), problems, statistic, p, difference)


def diagram(test: Friedman) -> Figure:
    """Mean ranks on a line, with a bar that joins each group of algorithms that cannot be told apart."""
    count, groups, ranks = len(test.ranks), test.groups(), test.ranks.to_numpy()
    labels = [textwrap.fill(f"{label} ({rank:.2f})", 36) for label, rank in test.ranks.items()]
    pitch, left = max(label.count("\n") + 1 for label in labels), math.ceil(count / 2)
    first = 1 + 0.5 * len(groups)  # the depth of the first label, in lines of text
    depth = first + pitch * (left - 0.5)
    figure = Figure((9, 1.3 + 0.24 * depth), layout="constrained")
    axes = figure.add_subplot(xlim=(1, count), ylim=(depth, 0), yticks=[], xticks=range(1, count + 1, 1 + count // 20))
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    for place, (label, rank) in enumerate(zip(labels, ranks, strict=True)):
        side, row = (-1, place) if place < left else (1, count - 1 - place)
        x, y = (count + 1) / 2 + side * 0.53 * (count - 1), first + pitch * row
        axes.plot([rank, rank, x], [0, y, y], color="black", linewidth=0.8, clip_on=False)
        axes.text(x + side * 0.01 * (count - 1), y, label, ha="right" if side < 0 else "left", va="center", **AS_TEXT)
    for row, ends in enumerate(groups, 1):
        axes.plot(ranks[list(ends)], [0.5 * row] * 2, "o-", color="#D55E00", linewidth=3, markersize=3, clip_on=False)
    axes.set_title(
        f"mean rank on {test.problems} problems; Friedman's p = {test.p:.2g}\n"
        f"bars join those that do not differ at the level {LEVEL}; critical difference {test.critical_difference:.2f}",
        fontsize=10,
    )
    return figure
