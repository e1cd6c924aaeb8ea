"""What a job leaves for its user: a table, the best point, a figure and a few lines."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult

import jgpso
from jgpso.blackbox.storage.files import atomic
from jgpso.blackbox.storage.spreadsheet import csv_bytes
from jgpso.explanation import table as views
from jgpso.job.placeholders import spelt
from jgpso.job.program import Program


def write(result: OptimizeResult, program: Program, out: Path) -> str:
    """Returns the summary."""
    table = jgpso.history(result)
    table.insert(0, _unused("evaluation", table), table.index)
    table[_unused("folder", table)] = folders = program.folders_of(result.xs)
    with atomic(out / "history.csv") as file:
        file.write(csv_bytes(table.reset_index(drop=True)))
    best = _best(result, folders)
    with atomic(out / "best.json") as file:
        file.write(json.dumps(best, indent=2, ensure_ascii=False).encode() + b"\n")
    objectives = list(program.outputs.directions)
    figure = _draw(result, out, several=len(objectives) > 1)
    failed = views.failed(result).sum()
    lines = [f"{result.message} {result.nfev} evaluations, {failed} failed.", *_found(best, objectives, out)]
    return "\n".join([*lines, f"Wrote history.csv, best.json and {figure} in {out}"])


def _best(result: OptimizeResult, folders: list[str]) -> dict[str, Any]:
    def folder_of(x: np.ndarray) -> str | None:
        return next((folders[row] for row in np.flatnonzero((result.xs == x).all(axis=1))), None) or None

    fields = ("success", "message", "nfev", "params", "fun", "fun_sd", "maxcv")
    where = folder_of(result.x) if result.x.ndim == 1 else [folder_of(x) for x in result.x]
    return {name: _plain(result[name]) for name in fields if name in result} | {"folder": where}


def _found(best: dict[str, Any], objectives: list[str], out: Path) -> list[str]:
    if not best["params"]:
        return []
    violation = f", which breaks a constraint by {best['maxcv']:.6g}" if best.get("maxcv") else ""
    if len(objectives) > 1:
        spans = zip(objectives, np.min(best["fun"], axis=0), np.max(best["fun"], axis=0), strict=True)
        lines = [f"  {name} from {low:.6g} to {high:.6g}" for name, low, high in spans]
        return [f"The front has {len(best['params'])} of them{violation}:", *lines]
    spread = f" ± {best['fun_sd']:.2g}" if best.get("fun_sd") is not None else ""
    where = f", in {out / best['folder']}" if best["folder"] else ""
    lines = [f"  {name} = {f'{v:.6g}' if isinstance(v, float) else spelt(v)}" for name, v in best["params"].items()]
    return [f"Best {objectives[0]}: {best['fun']:.6g}{spread}{violation}{where}", *lines]


def _draw(result: OptimizeResult, out: Path, several: bool) -> str:
    figure, name = Figure(layout="constrained"), "front.png" if several else "convergence.png"
    if several:
        jgpso.plot_front(result, figure)
    else:
        jgpso.plot_convergence(result, figure.subplots())
    with warnings.catch_warnings(), atomic(out / name) as file:
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # such a letter is drawn as a box
        figure.savefig(file, format="png", dpi=150)
    return name


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity


def _unused(name: str, table: Any) -> str:
    return _unused(f"{name}_", table) if name in table else name
