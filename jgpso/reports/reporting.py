"""Tables and figures from a study's folder."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jgpso.reports import anytime, figures, ranks, statistics, tables
from jgpso.reports.cells import label_of
from jgpso.reports.results import FLOOR, Results

# Those that only some reports have. One from an earlier call would pass for a part of this one.
_OCCASIONAL = re.compile(
    r"(ert|area|friedman|hypervolume)\.(md|tex|csv)|(targets|critical-difference|feasibility|fronts|sweep-.*)\.(png|pdf)"
)


def report(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    reference: str | None = None,
    algorithms: Iterable[str] | None = None,
    problems: Iterable[str] | None = None,
    floor: float = FLOOR,
    targets: Iterable[float] | None = None,
) -> pd.DataFrame:
    """Write a study's tables, as Markdown, LaTeX and CSV, and its figures, as PNG and PDF.

    The tables are each cell's summary, tests with effect sizes, standings, expected running times, areas over the
    convergence curves and Friedman's test. The instances of one function are pooled.

    Args:
        folder: A study's folder, from any release.
        out: Where to write; by default `folder/report`.
        reference: The algorithm that is tested against each other one; by default that of the best mean rank.
        algorithms, problems: Labels to report on; by default all.
        floor: In comparisons and figures, smaller errors count as this.
        targets: The errors that runs are to reach; by default from 1e4 to 1e-8, five to a decade. The highest and the
            lowest also bound the area.

    Returns:
        The standings: a row for each algorithm, with its mean rank, the geometric mean of its median errors, its time,
        its mean area, and the reference's wins, ties and losses against it.

    Example:
        >>> jgpso.report("results/mine", reference="adaptive", targets=[10, 1, 0.1])  # doctest: +SKIP
    """
    results = Results(folder, algorithms, problems, floor, targets)
    if reference is not None:
        reference = label_of("reference", reference, results.runs["algorithm"].unique())
    target = Path(folder) / "report" if out is None else Path(out)
    if target.exists() and not target.is_dir():
        raise ValueError(f"out must be a folder; {target} is a file")
    for stale in (path for path in target.glob("*") if out is None and _OCCASIONAL.fullmatch(path.name)):
        stale.unlink()
    standings = write_tables(results, target, reference)
    for name, figure in _figures(results):
        if figure is not None:
            figures.save(figure, target / name)
    return standings


def write_tables(results: Results, target: Path, reference: str | None = None) -> pd.DataFrame:
    runs, areas = results.runs, None
    if reference is None:
        reference = str(statistics.mean_ranks(runs).fillna(np.inf).idxmin())
    tested = statistics.tests(runs, reference)
    target.mkdir(parents=True, exist_ok=True)
    tables.write(target / "summary", *statistics.summary(runs))
    tables.write(target / "tests", tested, tested[["t-test p", "Holm p"]] < statistics.LEVEL)
    if (times := results.running_times()) is not None:
        tables.write(target / "ert", *anytime.running_times_by_target(times), full=times)
    if (each := results.areas()) is not None:
        areas, highest = statistics.areas(each)
        tables.write(target / "area", areas, highest)
    if friedman := ranks.friedman(statistics.medians(runs)):
        tables.write(target / "friedman", friedman.table())
    if (volumes := results.hypervolumes()) is not None:
        tables.write(target / "hypervolume", *statistics.hypervolumes(volumes))
    standings = statistics.standings(runs, tested, reference, areas)
    tables.write(target / "standings", standings, standings[["mean rank"]] == standings["mean rank"].min())
    return standings


def _figures(results: Results) -> Iterator[tuple[str, Figure | None]]:
    convergence, style = results.convergence(), results.styles()
    yield "convergence", figures.convergence(convergence, style)
    yield "convergence-time", figures.convergence(convergence, style, against_time=True)
    yield "targets", figures.targets(convergence, style, results.targets)
    if friedman := ranks.friedman(statistics.medians(results.runs)):
        yield "critical-difference", ranks.diagram(friedman)
    if constrained := [curve for curve in convergence if curve.feasible is not None]:
        yield "feasibility", figures.feasibility(constrained, style)
    if fronts := results.fronts():
        yield "fronts", figures.fronts(fronts, style)
    for setting, runs in results.sweeps():
        yield "sweep-" + re.sub(r"\W", "-", setting), figures.sweep(runs, setting)
