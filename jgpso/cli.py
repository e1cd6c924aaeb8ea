"""The `jgpso` command. JAX is imported only by the commands that need it, once its environment is set."""

import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from typer import Argument, Option

import jgpso
from jgpso.support.compiling import compilation_cache

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer(
    help="Minimise a program, or compare particle swarms that a Gaussian process directs.",
    add_completion=False,
    rich_markup_mode=None,
)
COMPARED = ("SPSO2011", "SPSO", "A3", "A3-hypersphere", "adaptive")


@app.command()
def minimize(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A TOML job file.")],
    out: Annotated[Path, Option(help="The job's folder. The same command resumes from it.")],
    workers: Annotated[int | None, Option(help="Run this many programs at once. [default: the job file's]")] = None,
) -> int:
    """Optimise a program in any language."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # any accelerator is the program's
    from jgpso.job import runner

    summary, status = runner.run(file, out, workers, environment=context.obj)
    print(summary)
    return status


@app.command()
def run(
    algorithm: Annotated[list[str] | None, Option(help=f"Repeat for more. [default: {', '.join(COMPARED)}]")] = None,
    problem: Annotated[str, Option(help="As in a study file: ackley, g06, zdt1, module:name.")] = "cec2013-f10",
    noise: Annotated[float | None, Option(help="Add normal noise of this standard deviation.")] = None,
    dim: int = 10,
    budget: Annotated[int, Option(help="Evaluations in each run.")] = 1000,
    repeats: int = 51,
    seed: int = 0,
    out: Annotated[Path | None, Option(help="[default: a folder under results/, named after the settings]")] = None,
) -> int:
    """Compare algorithms on one problem: a table, runs.csv and a convergence plot."""
    from jgpso.reports import comparison

    entry, name = (problem, problem) if noise is None else ({"name": problem, "noise": noise}, f"{problem}-n{noise:g}")
    out = out or Path("results") / re.sub(r"[^\w.-]+", "-", f"{name}-d{dim}-b{budget}-r{repeats}-s{seed}")
    sizes = {"dim": dim, "budget": budget, "repeats": repeats, "seed": seed}
    source = {"algorithms": algorithm or COMPARED, "problems": entry, **sizes}
    status = _study(source, out)
    if shown := comparison.compare(source, out):
        print(shown.heading)
        _show(shown.table)
        print(f"Wrote {' and '.join(map(str, shown.written))}")
    return status


@app.command()
def study(
    file: Annotated[Path, Argument(help="A TOML study file.")],
    out: Annotated[Path, Option(help="The study's folder. What it already holds is not run again.")],
    workers: Annotated[int | None, Option(help="Run cells in this many local processes.")] = None,
    scheduler: Annotated[str | None, Option(help="Run cells on the Dask cluster at this address.")] = None,
) -> int:
    """Run every algorithm of a study file on every problem."""
    return _study(file, out, workers=workers, scheduler=scheduler)


@app.command()
def report(
    folder: Annotated[Path, Argument(help="A study's folder.")],
    out: Annotated[Path | None, Option(help="[default: FOLDER/report]")] = None,
    reference: Annotated[str | None, Option(help="Tested against the others. [default: the best by mean rank]")] = None,
    algorithm: Annotated[list[str] | None, Option(help="Report only these labels.")] = None,
    problem: Annotated[list[str] | None, Option(help="Report only these labels.")] = None,
    floor: Annotated[float, Option(help="Smaller errors count as equal.")] = 1e-8,
) -> int:
    """Write tables and figures from stored runs."""
    _show(jgpso.report(folder, out, reference=reference, algorithms=algorithm, problems=problem, floor=floor))
    print(f"Wrote tables and figures to {out or folder / 'report'}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 if a cell failed or a job found nothing, 2 for bad input, 130 after Ctrl-C."""
    environment = dict(os.environ)  # the user's own, without what jgpso sets for itself
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal's encoding may lack a label's letters
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        compilation_cache.use()
        return int(app(args=arguments or ["--help"], prog_name="jgpso", obj=environment, standalone_mode=False) or 0)
    except (ValueError, TypeError, OSError) as error:
        message = str(error)
    except Exception as error:
        if not hasattr(error, "format_message"):  # the parser's errors; their class differs between typer's releases
            raise
        message = error.format_message()
    print(f"jgpso: {' '.join(message.split())}", file=sys.stderr)
    return 2


def _study(source: Any, out: Path, **where: Any) -> int:
    result = jgpso.run_study(source, out, progress=True, **where)
    for failure in result.failures:
        print(f"jgpso: {failure}", file=sys.stderr)
    if result.failures:
        print(f"jgpso: the tracebacks are in {out / 'failures.txt'}", file=sys.stderr)
    print(f"Cells in {out}: {result.computed} run, {result.reused} already there, {len(result.failures)} failed")
    return 1 if result.failures else 0


def _show(frame: "pd.DataFrame") -> None:
    from jgpso.reports.tables import shown

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in frame:
        table.add_column(name, justify="left" if name in ("algorithm", "problem") else "right")
    for row in frame.itertuples(index=False):
        table.add_row(*(shown(value, 3) for value in row))
    # A narrow terminal wraps lines, which is better than cutting digits off.
    Console(markup=False, highlight=False, emoji=False, width=1000).print(table)
