"""Full tables of results. A run's error is the rank of the best entry that it found, where the best of all has 1.

The measured tables are read from the folder that the variable JGPSO_MEASURED names, and left out if they are missing.
"""

import csv
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.peers import tabulate
from experiments.peers.suites.case import Case
from jgpso import Choice, Levels
from jgpso.study.task import Task

SHORT, LONG, LARGE = 50, 80, 2000  # the two budgets, and the entries from which a model's grid gets the longer


class Measured(NamedTuple):
    """The settings' columns come first, but for a heading's column of numbers, and the result follows them."""

    settings: dict[str, type]
    sign: int  # -1 where the result is maximised
    has_headings: bool = False


MEASURED = {
    # Ahneman and others, 2018, as the Olympus project has it
    "buchwald_a": Measured(dict.fromkeys(["halide", "additive", "base", "ligand"], Choice), -1),
    # The next two are from Shields's EDBO project
    "direct_arylation": Measured(
        dict.fromkeys(["base", "ligand", "solvent"], Choice) | dict.fromkeys(["concentration", "heat"], Levels),
        -1,
        True,
    ),
    "suzuki": Measured(dict.fromkeys(["electrophile", "nucleophile", "ligand", "base", "solvent"], Choice), -1, True),
    # The last two are from the Olympus project. Of lnp3's three results, the first is taken.
    "perovskites": Measured(dict.fromkeys(["organic", "cation", "anion"], Choice), 1),
    "lnp3": Measured({"drug": Levels, "lipid": Choice, "solid": Levels, "liquid": Levels, "surfactant": Levels}, -1),
}


def _case(name: str, bounds: dict[str, Any], table: dict[tuple[Any, ...], float], budget: int) -> Case:
    ranked = np.sort(list(table.values()))

    def look_up(**settings: Any) -> float:
        return table[tuple(settings[name] for name in bounds)]

    def rank(values: np.ndarray) -> float:
        """Equal entries share the better rank."""
        return 1 + np.searchsorted(ranked, values.min())

    return Case(name, Task(look_up, bounds), budget, rank, floor=1)


def _tabulated(name: str) -> Case:
    bounds, losses = tabulate.GRIDS[name].bounds, np.loadtxt(tabulate.FOLDER / f"{name}.txt").tolist()
    table = dict(zip(tabulate.entries(bounds), losses, strict=True))
    return _case(name, bounds, table, LONG if len(table) >= LARGE else SHORT)


def measured(path: Path) -> Case:
    settings, sign, has_headings = MEASURED[path.stem]
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row[has_headings:] for row in csv.reader(file)][has_headings:]
    readers = [float if kind is Levels else str for kind in settings.values()]
    table = {
        tuple(read(cell) for read, cell in zip(readers, row, strict=False)): sign * float(row[len(settings)])
        for row in rows
    }
    columns = zip(settings.items(), zip(*table, strict=True), strict=True)
    return _case(path.stem, {name: kind(sorted(set(column))) for (name, kind), column in columns}, table, SHORT)


def tables() -> list[Case]:
    folder = os.environ.get("JGPSO_MEASURED")
    found = [path for name in MEASURED if folder and (path := Path(folder, f"{name}.csv")).exists()]
    if len(found) < len(MEASURED):
        print(
            f"{len(MEASURED) - len(found)} measured tables are not in JGPSO_MEASURED, and are left out", file=sys.stderr
        )
    return [*map(_tabulated, tabulate.GRIDS), *map(measured, found)]
