"""Measures of whole runs: when they reach target errors, and the area over their convergence curves."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jgpso.reports.tables import shown
from jgpso.support import checks

TARGETS = np.array([float(f"{target:.15g}") for target in np.logspace(-8, 4, 61)])  # errors, five to a decade
_SHOWN = 7  # targets in a table for a page


def checked_targets(targets: Iterable[float] | float | None) -> np.ndarray:
    """From the lowest up."""
    if targets is None:
        return TARGETS
    given: Any = list(targets) if np.iterable(targets) and not isinstance(targets, str) else [targets]
    errors = np.unique([checks.number("each of targets", each) for each in given])
    if not len(errors) or errors[0] <= 0:
        raise ValueError(f"targets must be one or more errors above 0; got {given}")
    return errors


def hitting_times(errors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each run and target, the first evaluation after which the error is at most the target, or else +inf."""
    lowest = np.minimum.accumulate(errors, axis=1)
    before = np.array([np.searchsorted(-run, -targets) for run in lowest])
    return np.where(before < errors.shape[1], before + 1, np.inf)


def expected_running_times(times: np.ndarray, spent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each target, all runs' evaluations until they reach it or end, over the number that do; and that number."""
    successes = np.isfinite(times).sum(axis=0)
    total = np.where(np.isfinite(times), times, spent[:, None]).sum(axis=0)
    return np.divide(total, successes, out=np.full(len(total), np.inf), where=successes > 0), successes


def areas(errors: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The area over each run's curve of log errors, between the lowest and the highest target, as a share of the box.

    1 is a run that starts at the lowest target, and 0 one that never gets below the highest.
    """
    low, high = targets[0], targets[-1]
    if low == high:
        return (errors <= low).mean(axis=1)
    return np.log(high / np.clip(errors, low, high)).mean(axis=1) / np.log(high / low)


def running_times_by_target(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A column for each of a few evenly spaced targets, with the successes in brackets, and which times are lowest."""
    targets, cell = table["target"].unique(), ["problem", "algorithm"]
    few = table[table["target"].isin(targets[np.linspace(0, len(targets) - 1, _SHOWN).round().astype(int)])]
    lowest = few.groupby(["problem", "target"])["ERT"].transform("min")
    texts = [f"{shown(row.ERT)} ({row.successes}/{row.runs})" for row in few.itertuples()]
    few = few.assign(text=texts, best=(few["ERT"] == lowest) & (few["successes"] > 0))
    rows, headings = pd.MultiIndex.from_frame(few[cell].drop_duplicates()), few["target"].unique()
    wide, bold = (
        few.pivot(index=cell, columns="target", values=name).loc[rows, headings].rename(columns=shown)
        for name in ("text", "best")
    )
    return wide.rename_axis(columns=None).reset_index(), bold.reset_index(drop=True)
