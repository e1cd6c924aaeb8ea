"""A study's runs in the formats of COCO and of IOHprofiler, for cocopp, IOHanalyzer and iohinspector."""

import collections
import itertools
import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jgpso.reports.cells import chosen, function_of, instance_of, pooled
from jgpso.study.store import Folder, Record, has_fronts, kind_of, sign_of_best
from jgpso.support import checks
from jgpso.support.warning import warn

_MARK = ".jgpso-export"  # in a folder that the next export may replace
_FIRST_OTHER = 1001  # IOH's number for the first problem that is not bbob's
_WORST = sys.float_info.max


class _Run(NamedTuple):
    instance: int
    optimum: float
    evaluations: list[int]  # the first, those that changed the error, and the last
    errors: list[float]
    x: list[float]


class _Function(NamedTuple):
    number: int
    name: str
    runs: dict[int, list[_Run]]  # by dimension
    sign: int  # -1 if its errors are maximised values, negated, for lack of an optimum


class _Format(NamedTuple):
    holds: Callable[[Record], bool]
    what: str
    write: Callable[[Path, str, _Function], None]


def export(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    format: str = "coco",
    *,
    algorithms: Iterable[str] | None = None,
    problems: Iterable[str] | None = None,
) -> list[Path]:
    """Write a study's runs for another tool to analyse, and return the folder of each algorithm.

    Args:
        folder: A study's folder.
        out: Where each algorithm gets a folder. An earlier export of it is replaced.
        format: "coco", for cocopp, takes bbob's functions without noise. "ioh", for IOHanalyzer and iohinspector,
            takes every problem with one objective. A warning counts the cells that are left out.
        algorithms, problems: Labels to export; by default all.

    Example:
        >>> folders = jgpso.export("results/mine", "exdata", "coco")  # doctest: +SKIP
        >>> cocopp.main([str(folder) for folder in folders])  # doctest: +SKIP
    """
    store, form = Folder(folder), _FORMATS[format := checks.one_of("format", format, _FORMATS)]
    everything = chosen(store, algorithms, problems)
    if not (records := list(filter(form.holds, everything))):
        raise ValueError(f"the format {format!r} takes {form.what}, and none of the {len(everything)} cells is that")
    if left_out := len(everything) - len(records):
        warn(f"{left_out} of {len(everything)} cells were left out: the format {format!r} takes {form.what}")
    pools = pooled(records, lambda record: (record["algorithm"], record["budget"], _name(record)))
    records = [record for pool in pools.values() for record in pool]
    entrants = _by_entrant(records, "budget_per_variable" in store.manifest())
    homes, numbers, unbounded = _homes(Path(out), entrants), _numbers(records), 0
    for label, home in homes.items():
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        (home / _MARK).touch()
        for function in _functions(store, entrants[label], numbers):
            form.write(home, label, function)
            unbounded += sum(_WORST in run.errors for runs in function.runs.values() for run in runs)
    if unbounded:
        warn(f"{unbounded} runs lack a feasible value at some point; there they hold the worst float, ±{_WORST:.1e}")
    return list(homes.values())


def _by_entrant(records: list[Record], per_variable: bool) -> dict[str, list[Record]]:
    """Neither format has a budget, so an algorithm at several is several algorithms."""
    sizes = {(function_of(record), record["dim"], record["budget"]) for record in records}
    several, entrants = len({size[:2] for size in sizes}) < len(sizes), collections.defaultdict(list)
    for record in records:
        budget = f"{record['budget'] / record['dim']:g}D" if per_variable else record["budget"]
        entrants[f"{record['algorithm']} budget={budget}" if several else record["algorithm"]].append(record)
    return entrants


def _homes(out: Path, labels: Iterable[str]) -> dict[str, Path]:
    """Labels are any text, and a file system may ignore letter case."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"out must be a folder; {out} is a file")
    homes, seen = {}, collections.Counter[str]()
    for label in labels:
        name = re.sub(r"[^A-Za-z0-9]+", "-", label)[:80].strip("-") or "algorithm"
        seen[name.lower()] += 1
        homes[label] = home = out / (name if seen[name.lower()] == 1 else f"{name}_{seen[name.lower()]}")
        if home.exists() and not (home / _MARK).exists():
            raise ValueError(f"{home} exists, and is not an export of jgpso's; choose another out")
    return homes


def _bbob_number(record: Record) -> int | None:
    found = re.fullmatch(r"bbob-f(\d+)", record["problem_name"])
    return int(found[1]) if found and not kind_of(record)["noisy"] else None


def _name(record: Record) -> str:
    return record["problem_name"] if _bbob_number(record) else function_of(record)


def _numbers(records: list[Record]) -> dict[str, int]:
    others = dict.fromkeys(_name(record) for record in records if not _bbob_number(record))
    bbob = {_name(record): number for record in records if (number := _bbob_number(record))}
    return bbob | {name: number for number, name in enumerate(others, _FIRST_OTHER)}


def _functions(store: Folder, records: list[Record], numbers: dict[str, int]) -> Iterator[_Function]:
    for name, cells in itertools.groupby(sorted(records, key=_name), _name):
        runs: dict[int, list[_Run]] = collections.defaultdict(list)
        for record in cells:
            runs[record["dim"]] += _runs(store, record)
        yield _Function(numbers[name], name, runs, sign_of_best(record) if record["optimum"] is None else 1)


def _runs(store: Folder, record: Record) -> Iterator[_Run]:
    optimum, instance = record["optimum"] or 0.0, instance_of(record)
    (_, curves), points = store.curve(record), store.array(record, "best_x")
    for curve, spent, x in zip(curves, store.spent(record), points, strict=True):
        errors = np.minimum(curve[: max(spent, 1)] - optimum, _WORST)
        kept = np.union1d(np.flatnonzero(errors[1:] != errors[:-1]) + 1, [0, len(errors) - 1])
        number = instance if isinstance(instance, int) else 1
        yield _Run(number, optimum, (kept + 1).tolist(), errors[kept].tolist(), x.tolist())


def _write_coco(home: Path, label: str, function: _Function) -> None:
    """An index, and for each dimension the runs twice: cocopp aligns .dat by targets and .tdat by evaluations."""
    (home / f"data_f{function.number}").mkdir()
    name, index = label.replace("'", "\N{RIGHT SINGLE QUOTATION MARK}").replace("\\", "/"), []  # it is read as Python
    for dim, runs in function.runs.items():
        path = f"data_f{function.number}/bbobexp_f{function.number}_DIM{dim}"
        text = "".join(line for run in runs for line in _coco_lines(run))
        for suffix in (".dat", ".tdat"):
            (home / f"{path}{suffix}").write_text(text, encoding="utf-8")
        index += [
            f"suite = 'bbob', funcId = {function.number}, DIM = {dim}, Precision = 1.000e-08, algId = '{name}', "
            "logger = 'bbob', data_format = 'bbob-new2'",
            "% exported by jgpso",
            ", ".join([f"{path}.dat", *(f"{r.instance}:{r.evaluations[-1]}|{max(r.errors[-1], 0):.1e}" for r in runs)]),
        ]
    (home / f"bbobexp_f{function.number}.info").write_text("\n".join(index) + "\n", encoding="utf-8")


def _coco_lines(run: _Run) -> Iterator[str]:
    yield (
        f"% f evaluations | g evaluations | best noise-free fitness - Fopt ({run.optimum:.12e}) + sum g_i+ | "
        "measured fitness | best measured fitness or single-digit g-values | x1 | x2...\n"
    )
    for evaluation, error in zip(run.evaluations, run.errors, strict=True):
        value = f"{error + run.optimum:+.9e}"
        yield f"{evaluation} 0 {max(error, 0):+.16e} {value} {value}\n"


def _write_ioh(home: Path, label: str, function: _Function) -> None:
    """As IOH does for bbob, `raw_y` is the error where the optimum is known. Else it has the user's sign."""
    (home / f"data_f{function.number}").mkdir()
    scenarios = []
    for dim, minimised in function.runs.items():
        runs = [run._replace(errors=[function.sign * error for error in run.errors]) for run in minimised]
        path = f"data_f{function.number}/IOHprofiler_f{function.number}_DIM{dim}.dat"
        (home / path).write_text("".join(line for run in runs for line in _ioh_lines(run)), encoding="utf-8")
        scenarios.append({"dimension": dim, "path": path, "runs": list(map(_ioh_summary, runs))})
    index = {
        "version": "0.3.5",  # of IOHexperimenter, whose layout this is
        "suite": "BBOB" if function.number < _FIRST_OTHER else "jgpso",
        "function_id": function.number,
        "function_name": function.name,
        "maximization": function.sign < 0,
        "algorithm": {"name": label, "info": "exported by jgpso"},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": scenarios,
    }
    (home / f"IOHprofiler_f{function.number}.json").write_text(json.dumps(index), encoding="utf-8")


def _ioh_lines(run: _Run) -> Iterator[str]:
    yield "evaluations raw_y\n"
    yield from (f"{evaluation} {error!r}\n" for evaluation, error in zip(run.evaluations, run.errors, strict=True))


def _ioh_summary(run: _Run) -> Record:
    x = [value if np.isfinite(value) else None for value in run.x]
    best = {"evals": run.evaluations[run.errors.index(run.errors[-1])], "y": run.errors[-1], "x": x}
    return {"instance": run.instance, "evals": run.evaluations[-1], "best": best}


_FORMATS = {
    "coco": _Format(lambda record: bool(_bbob_number(record)), "bbob's functions without noise", _write_coco),
    "ioh": _Format(lambda record: not has_fronts(record), "problems with one objective", _write_ioh),
}
