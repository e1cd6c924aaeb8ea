"""The chosen cells of a study's folder, as the scores, curves and fronts that a report shows."""

import os
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jgpso.reports import curves, figures
from jgpso.study.store import Folder, Record, has_fronts, kind_of, lowest
from jgpso.support import checks

FLOOR = 1e-8  # as in the CEC competitions, smaller errors count as solved


class Results:
    """A score is the error where the optimum is known, and the best value elsewhere.

    With several objectives it is the share of the hypervolume that is missing. Without a feasible point it is +inf.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        algorithms: Iterable[str] | None = None,
        problems: Iterable[str] | None = None,
        floor: float = FLOOR,
    ) -> None:
        self.folder, self.floor = Folder(folder), checks.number("floor", floor, low=0)
        self.records = _chosen(_chosen(self.folder.records(), "algorithm", algorithms), "problem", problems)
        if not self.records:
            raise ValueError(f"{folder} holds no finished cell to report on")
        self._varying = [key for key in ("dim", "budget") if len({record[key] for record in self.records}) > 1]
        self._mixed = len(set(map(_release, self.records))) > 1
        self.runs = pd.concat(map(self._runs_of, self.records), ignore_index=True)

    def title(self, record: Record) -> str:
        return ", ".join([record["problem"], *(f"{key} {record[key]}" for key in self._varying)])

    def convergence(self) -> list[curves.Convergence]:
        def reduced(record: Record) -> curves.Convergence:
            evaluations, values = self.folder.curve(record)
            scores = self._floored(record, values - (lowest(record) or 0))
            are_errors = lowest(record) is not None and not has_fronts(record)  # any share would reach most targets
            seconds = float(np.median(self.folder.array(record, "seconds")))
            curve = curves.reduce(self.title(record), record["algorithm"], scores, seconds, are_errors, evaluations)
            feasible = curve.feasible if kind_of(record)["constraints"] else None
            return curve._replace(measure=_measure(record), feasible=feasible)

        return [reduced(record) for record in self.records]

    def fronts(self) -> list[curves.TypicalFront]:
        """For each cell with several objectives, the front of its median run."""

        def typical(record: Record) -> curves.TypicalFront:
            scores = self.folder.best(record)
            front = self.folder.array(record, "front_values")[np.argsort(scores)[len(scores) // 2]]
            best_known = self.folder.yardstick(record).front
            return curves.TypicalFront(
                self.title(record), record["algorithm"], front[np.isfinite(front[:, 0])], best_known
            )

        return [typical(record) for record in self._with_fronts()]

    def hypervolumes(self) -> pd.DataFrame | None:
        """The problem, algorithm, hypervolume and best known hypervolume of each run with several objectives."""

        def of(record: Record) -> pd.DataFrame:
            yardstick = self.folder.yardstick(record)
            volumes = yardstick.volumes(self.folder.array(record, "front_values"))
            names = {"problem": self.title(record), "algorithm": record["algorithm"]}
            return pd.DataFrame(names | {"hypervolume": volumes, "best known": yardstick.whole})

        return pd.concat(map(of, self._with_fronts()), ignore_index=True) if self._with_fronts() else None

    def sweeps(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each swept setting and its runs. A line holds the cells that differ in that setting alone."""
        for setting in dict.fromkeys(key for record in self.records for key in record["swept"]):
            cells = []
            for record in (record for record in self.records if setting in record["swept"]):
                others = (f"{key}={value}" for key, value in record["swept"].items() if key != setting)
                runs = self._runs_of(record).assign(line=" ".join([record["series"], *others]))
                cells.append(runs.assign(value=pd.Series(record["swept"][setting], runs.index, dtype=object)))
            yield setting, pd.concat(cells, ignore_index=True)

    def styles(self) -> figures.Styles:
        return figures.styles(self.runs["algorithm"].unique())

    def _with_fronts(self) -> list[Record]:
        return [record for record in self.records if has_fronts(record)]

    def _floored(self, record: Record, scores: np.ndarray) -> np.ndarray:
        return scores if lowest(record) is None else np.maximum(scores, self.floor)

    def _runs_of(self, record: Record) -> pd.DataFrame:
        scores = self.folder.best(record) - (lowest(record) or 0)
        columns = {"problem": self.title(record), "algorithm": record["algorithm"], "score": scores}
        columns |= {"floored": self._floored(record, scores), "seconds": self.folder.array(record, "seconds")}
        if kind_of(record)["constraints"]:
            columns["feasible"] = np.isfinite(scores).astype(float)
        if self._mixed:
            columns["release"] = _release(record)
        return pd.DataFrame(columns)


def label_of(what: str, given: str, labels: Iterable[str]) -> str:
    """Labels may differ in letter case alone, so an exact match comes first."""
    return given if given in (labels := list(labels)) else checks.one_of(what, given, labels)


def _chosen(records: list[Record], key: str, wanted: Iterable[str] | None) -> list[Record]:
    if not wanted:
        return records
    held = dict.fromkeys(record[key] for record in records)
    labels = {label_of(key, label, held) for label in ([wanted] if isinstance(wanted, str) else wanted)}
    return [record for record in records if record[key] in labels]


def _release(record: Record) -> str:
    precision = record.get("precision", "float64")
    return record["versions"]["jgpso"] + ("" if precision == "float64" else f" in {precision}")


def _measure(record: Record) -> str:
    kind = kind_of(record)
    measure = "missing hypervolume" if kind["objectives"] > 1 else "best value" if lowest(record) is None else "error"
    if kind["noisy"]:
        return f"{'true' if kind['truth'] else 'estimated'} {measure.removeprefix('best ')}"
    return measure
