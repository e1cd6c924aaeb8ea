"""Earlier evaluations, from a pair of points and values, a table or a journal."""

import os
import reprlib
from pathlib import Path
from typing import Any

from jgpso.blackbox.space.specification import Evaluations, Specification
from jgpso.blackbox.storage import journal, records
from jgpso.support import tables


def read_known(spec: Specification, known: Any) -> Evaluations:
    """They may lie outside the bounds."""
    if isinstance(known, str | os.PathLike):
        return _from_journal(spec, Path(known).expanduser())
    known, headings = ([], []) if known is None else known, [*spec.space.columns, *spec.headings]
    if not isinstance(known, tuple) and tables.has_all(known, headings):
        return spec.read("known", known, "known", known, anywhere=True)
    if isinstance(known, list | tuple) and len(known) == 2:
        return spec.read("known[0]", known[0], "known[1]", known[1], anywhere=True)
    if hasattr(known, "columns") or tables.rows(known, headings) is not None:
        lacking = [name for name in headings if not tables.has_all(known, [name])]
        raise ValueError(f"known must have a column for each variable and each output; it lacks {lacking}")
    raise TypeError(f"known must be a pair (xs, values), a table or a journal's path; got {reprlib.repr(known)}")


def _from_journal(spec: Specification, path: Path) -> Evaluations:
    source = f"known journal {path}"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{source} cannot be read: {error.strerror}") from error
    try:
        held = records.parse(content, source)
    except ValueError as error:
        remedy = f". For a table, give pandas.read_csv({str(path)!r})" if path.suffix.lower() == ".csv" else ""
        raise ValueError(f"{error}{remedy}") from None
    return spec.evaluations(*journal.evaluations(held, source, spec.space, spec.outputs))
