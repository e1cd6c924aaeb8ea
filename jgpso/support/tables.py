"""Rows and tables that carry names, from whatever library. Workers import this file, so it imports nothing heavy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def by_name(row: Any, names: Sequence[str]) -> dict[Any, Any] | None:
    """A mapping as a dict. So is a Series, named tuple or NumPy record, unless it has none of `names`."""
    if isinstance(row, Mapping):
        return dict(row)
    if isinstance(row, np.void) and row.dtype.names:
        entries = dict(zip(row.dtype.names, row.item(), strict=True))
    elif hasattr(row, "_asdict"):
        entries = row._asdict()
    elif hasattr(row, "items") and getattr(row, "ndim", None) == 1:
        entries = dict(row.items())
    else:
        return None
    return None if entries.keys().isdisjoint(names) else entries


def rows(table: Any, names: Sequence[str]) -> list[Any] | None:
    """The rows of a table, or a single row by name as a list of one. None if `table` carries none of `names`.

    A table is a data frame, a structured array, a mapping of columns, or a list of rows of which some have names.
    """
    if (headings := _headings(table)) is not None:
        return _transposed({name: table[name] for name in names if name in headings}) or None
    if (entries := by_name(table, names)) is not None:
        wanted = {name: entries[name] for name in names if name in entries}
        lengths = {len(entry) if _is_column(entry) else None for entry in wanted.values()}
        return _transposed(wanted) if len(lengths) == 1 and None not in lengths else [entries]
    if isinstance(table, list | tuple) and any(by_name(row, names) is not None for row in table):
        return list(table)
    return None


def has_all(table: Any, names: Sequence[str]) -> bool:
    """Whether a table, or a row by name, carries every one of `names`."""
    first = table[0] if isinstance(table, list) and table else table
    return set(names) <= set(_headings(table) or by_name(first, names) or ())


def is_whole(table: Any, names: Sequence[str]) -> bool:
    """Whether it carries every one of `names`, and is a table: a single row by name is none."""
    if _headings(table) is None and (entries := by_name(table, names)) is not None:
        return all(name in entries and _is_column(entries[name]) for name in names)
    return has_all(table, names)


def apart(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Headings for more columns. One that a table already has gets an underscore at its end."""
    used, headings = set(taken), []
    for name in names:
        while name in used:
            name += "_"
        used.add(name)
        headings.append(name)
    return headings


def _headings(table: Any) -> list[Any] | None:
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names and table.ndim else None
    return list(table.columns) if hasattr(table, "columns") and hasattr(table, "to_numpy") else None


def _is_column(entry: Any) -> bool:
    return isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0


def _transposed(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
