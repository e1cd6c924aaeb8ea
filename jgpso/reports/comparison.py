"""What `jgpso run` shows of the study that it has just run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jgpso.reports import figures, statistics
from jgpso.reports.results import Results
from jgpso.study import file
from jgpso.study.store import Folder


class Comparison(NamedTuple):
    heading: str
    table: pd.DataFrame
    written: list[Path]


def compare(study: Mapping[str, Any], out: Path) -> Comparison | None:
    """Summarise and draw the study's cells in `out`, or return None if all failed. The folder may hold more."""
    asked = file.read(study).record()
    held = [
        r for r in Folder(out).records() if r["algorithm"] in asked["algorithms"] and r["problem"] in asked["problems"]
    ]
    if not held:
        return None
    results = Results(out, {record["algorithm"] for record in held}, {record["problem"] for record in held})
    table = statistics.summary(results.runs)[0].drop(columns="runs")
    for column in ("compile", "run"):
        seconds = [sum(record[f"{column}_seconds"] for record in pool) for pool in results.pools.values()]
        table[f"{column} s"] = [round(each, 2) for each in seconds]
    first, curves, style = results.records[0], results.convergence(), results.styles()
    drawn = {"convergence": figures.convergence(curves, style)}
    if fronts := results.fronts():
        drawn["fronts"] = figures.fronts(fronts, style)
    for name, figure in drawn.items():
        figures.save(figure, out / name)
    alone = table["problem"].nunique() == 1
    subject = f"{first['problem']}, D = {first['dim']}" if alone else "each problem"
    sizes = f"after {first['budget']} evaluations, over {first['repeats']} runs"
    return Comparison(
        f"{curves[0].measure.capitalize()} on {subject}, {sizes}",
        table.drop(columns="problem") if alone else table,
        [out / "runs.csv", *(out / f"{name}.png" for name in drawn)],
    )
