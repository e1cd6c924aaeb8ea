"""One CSV row for each run. The peers' files are committed, so that they run once."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from experiments.peers import suites
from experiments.peers.suites.case import DATA

RESULTS = Path("results/peers")


class Run(NamedTuple):
    optimiser: str
    problem: str
    budget: int
    seed: int
    error: float  # neither floored nor capped
    seconds: float  # of processor time, without f's
    versions: str


def peers_file(suite: str) -> Path:
    return DATA / f"{suite}.csv"


def own_file(suite: str) -> Path:
    return RESULTS / f"{suite}.csv"


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path) if path.exists() else pd.DataFrame(columns=Run._fields)


def add(path: Path, runs: Iterable[Run]) -> None:
    """They replace what the file holds of the same optimiser on the same problem."""
    runs = list(runs)
    cells = {run[:3] for run in runs}
    kept = [Run(*row) for row in read(path).itertuples(index=False) if row[:3] not in cells]
    rounded = [run._replace(error=f"{run.error:.6g}", seconds=f"{run.seconds:.3g}") for run in kept + runs]
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rounded, columns=Run._fields).to_csv(path, index=False, lineterminator="\n")


def runs(suite: str, *paths: Path) -> pd.DataFrame:
    """The runs of the suite as it is today, with the errors floored and capped in a column `score`."""
    cases = {(case.name, case.budget): case for case in suites.cases(suite)}
    rows = [Run(*row) for path in paths for row in read(path).itertuples(index=False)]
    rows = [run for run in rows if (run.problem, run.budget) in cases]
    scores = [cases[run.problem, run.budget].clipped(run.error) for run in rows]
    return pd.DataFrame(rows, columns=Run._fields).assign(score=scores)


def medians(suite: str, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each problem and a column for each optimiser, by default the peers. NaN where one has not run."""
    table = runs(suite, peers_file(suite)) if table is None else table
    found = table.groupby(["problem", "optimiser"])["score"].median().unstack()
    return found.reindex(index=[case.name for case in suites.cases(suite)], columns=table["optimiser"].unique())
