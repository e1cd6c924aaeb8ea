"""A campaign through a sheet, against an `Optimizer` that gets the same batches and keeps its state.

    python -m experiments.by_hand FOLDER

FOLDER holds measured tables of reactions; docs/benchmarks.md gives their sources. A run's score is the rank of the best
entry that it found. Between rounds the sheet's rows are shuffled.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jgpso
from jgpso.blackbox.space.description import Description
from jgpso.job.file import Plan
from jgpso.sheet.suggest import suggest

# Each file's first column numbers its entries, or else it has no header. Its last column is the yield.
TABLES = {"direct_arylation": {"index_col": 0}, "suzuki": {"index_col": 0}, "buchwald_a": {"header": None}}


class Measured:
    def __init__(self, path: Path) -> None:
        table = pd.read_csv(path, **TABLES[path.stem]).rename(columns=str)
        settings, self.yields = table.iloc[:, :-1], table.iloc[:, -1].to_numpy()
        self.bounds = {
            name: (jgpso.Levels if column.dtype.kind in "if" else jgpso.Choice)(column.unique().tolist())
            for name, column in settings.items()
        }
        self._entries = dict(zip(settings.itertuples(index=False, name=None), self.yields.tolist(), strict=True))

    def at(self, cells: list) -> float:
        variables = zip(self.bounds.values(), cells, strict=True)
        point = (float(cell) if isinstance(variable, jgpso.Levels) else cell for variable, cell in variables)
        return self._entries.get(tuple(point), np.nan)

    def rank(self, found: list[float]) -> int:
        return int((self.yields > np.nanmax(found)).sum()) + 1


def through_an_optimizer(table: Measured, problem: dict, batch: int) -> int:
    optimizer = jgpso.Optimizer(**problem)
    while len(xs := optimizer.ask(batch)):
        optimizer.tell(xs, [table.at(list(point.values())) for point in optimizer.params(xs)])
    return table.rank(optimizer.result().funs)


def through_a_sheet(table: Measured, problem: dict, batch: int) -> int:
    rng, plan = np.random.default_rng(problem["seed"]), Plan(problem["budget"], problem["seed"], "adaptive")
    description = Description(problem["bounds"], problem["objectives"])
    with tempfile.TemporaryDirectory() as folder:
        sheet = Path(folder) / "sheet.csv"
        for _ in range(problem["budget"] // batch):
            suggest(description, plan, sheet, batch)
            with sheet.open(newline="") as file:
                headings, *rows = csv.reader(file)
            rows = [[*rows[i][:-1], table.at(rows[i][:-1])] for i in rng.permutation(len(rows))]
            with sheet.open("w", newline="") as file:
                csv.writer(file).writerows([headings, *rows])
    assert len({tuple(row[:-1]) for row in rows}) == problem["budget"]
    return table.rank([row[-1] for row in rows])


def line(name: str, logs: np.ndarray) -> str:
    """`logs` has a row for each run: the logarithms of the ranks through the sheet and through the optimiser."""
    (sheet, optimizer), gaps = np.exp(logs.mean(axis=0)), logs[:, 0] - logs[:, 1]
    ratio, error = sheet / optimizer, gaps.std(ddof=1) / np.sqrt(len(gaps))
    return f"| {name} | {sheet:.1f} | {optimizer:.1f} | {ratio:.2f} ± {ratio * error:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    for name, default in {"seeds": 20, "first-seed": 0, "budget": 52, "batch": 4}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    if given.budget % given.batch:
        parser.error("--budget must be a multiple of --batch")
    if not (paths := [path for name in TABLES if (path := given.folder / f"{name}.csv").exists()]):
        parser.error(f"{given.folder} has none of {', '.join(f'{name}.csv' for name in TABLES)}")
    print("| table | `suggest` | `Optimizer` | ratio |\n|---|---|---|---|")
    everything = []
    for path in paths:
        table, ranks = Measured(path), []
        for seed in range(given.first_seed, given.first_seed + given.seeds):
            problem = {"bounds": table.bounds, "objectives": {"yield": "max"}, "budget": given.budget, "seed": seed}
            ranks.append([run(table, problem, given.batch) for run in (through_a_sheet, through_an_optimizer)])
        print(line(path.stem, np.log(ranks)), flush=True)
        everything += ranks
    print(line("all", np.log(everything)))


if __name__ == "__main__":
    main()
