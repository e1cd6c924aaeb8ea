"""A result from stored evaluations, without running anything."""

import os
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.engine.repeats import Repeats
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.space.variables import from_description
from jgpso.blackbox.storage import journal, records

_AMPLE = 100  # evaluations. A budget with this many left keeps as many repeats as any does.


def load(path: str | os.PathLike[str], *, noise: bool | float | None = None, constraints: Any = ()) -> OptimizeResult:
    """The result that a journal or a job's folder holds. It only reads, so the run may still be going on.

    Args:
        path: The `checkpoint` of a call of `minimize`, or the `--out` of a job.
        noise: As for `minimize`. By default it is what the journal records, or False if it records none.
        constraints: The run's cheap constraints, which no journal records.

    Returns:
        What `minimize` returns for these evaluations. They are in the order in which their values arrived. Batches
        are not recorded, so `nit` is 0. The run's `known` points can be `x` only if `path` is a job's folder.

    Example:
        >>> result = jgpso.load("run.jsonl")
        >>> print(result.params, result.fun)
        >>> jgpso.history(result).to_csv("run.csv")
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be that of a journal or of a job's folder; got {path!r}")
    given = Path(path).expanduser()
    if (file := records.file_at(given)) != given and not file.exists():
        raise ValueError(f"{given} has no {file.name}: it is no job's folder, or its job has not begun")
    if (held := records.read(file)).header is None:
        raise ValueError(f"{file} is empty: its run has not begun")
    _, outputs = journal.layout(held.header, str(file))
    bounds, settings = from_description(held.header["variables"]), held.settings
    settings |= {} if noise is None else {"noise": noise}
    spec = Specification(
        bounds, outputs.directions, outputs.limits, constraints, residuals=outputs.residuals, **settings
    )
    known = given / records.KNOWN_IN_A_JOB
    held_here = journal.evaluations(held, str(file), spec.space, spec.outputs)
    return result_of(spec, held_here, known=known if file != given and known.exists() else None)


def result_of(
    spec: Specification, evaluations: Evaluations, budget: int | None = None, known: Any = None
) -> OptimizeResult:
    """Of a run that made these evaluations, in this order. No algorithm is asked for anything."""
    campaign = Campaign(spec, budget or _likely_budget(evaluations), 0, "SPSO", None, known)
    campaign.resume(spec.checked(evaluations))
    return campaign.result("" if budget else f"{len(evaluations.xs)} evaluations are recorded.")


def _likely_budget(evaluations: Evaluations) -> int:
    """Under noise, the budget says how many of the last evaluations are repeats of the recommended point."""
    count = len(evaluations.xs)
    at_the_end = Repeats(count + _AMPLE).at_the_end_of(evaluations.xs)
    is_spent = at_the_end - Repeats(count).reserved in (0, 1) or not at_the_end  # the search's last may be that point
    return max(count, 1) if is_spent else count + _AMPLE
