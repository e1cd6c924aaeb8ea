"""Choosing a folder's cells by their labels, and pooling the instances of a function."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from jgpso.study.store import Folder, Record, has_fronts
from jgpso.support import checks
from jgpso.support.warning import warn

Key = TypeVar("Key", bound=Hashable)


def chosen(folder: Folder, algorithms: Iterable[str] | None, problems: Iterable[str] | None) -> list[Record]:
    """A function's label chooses all its instances."""
    records = _having(folder.records(), "algorithm", algorithms, lambda record: [record["algorithm"]])
    if not (records := _having(records, "problem", problems, lambda record: [record["problem"], function_of(record)])):
        raise ValueError(f"{folder.path} holds no finished cell")
    return records


def function_of(record: Record) -> str:
    """The problem's label without its instance. Only errors can be pooled, so that takes an optimum."""
    has_errors = record["optimum"] is not None and not has_fronts(record)
    return record["function" if has_errors and "function" in record else "problem"]


def instance_of(record: Record) -> Any:
    """A maker's default instance is taken to be the first."""
    return record["problem_settings"].get("instance", 1)


def pooled(records: list[Record], key: Callable[[Record], Key]) -> dict[Key, list[Record]]:
    """The cells of each key, with each instance once in a dimension."""
    pools: dict[Key, dict[Any, Record]] = {}
    for record in records:
        pools.setdefault(key(record), {}).setdefault((record["dim"], instance_of(record)), record)
    if twice := len(records) - sum(map(len, pools.values())):
        warn(f"{twice} cells repeat an instance that the study has under another label, and were left out")
    return {name: list(cells.values()) for name, cells in pools.items()}


def label_of(what: str, given: str, labels: Iterable[str]) -> str:
    """Labels may differ in letter case alone, so an exact match comes first."""
    return given if given in (labels := list(labels)) else checks.one_of(what, given, labels)


def _having(
    records: list[Record], what: str, wanted: Iterable[str] | None, labels_of: Callable[[Record], list[str]]
) -> list[Record]:
    if not wanted:
        return records
    held = dict.fromkeys(label for record in records for label in labels_of(record))
    labels = {label_of(what, label, held) for label in ([wanted] if isinstance(wanted, str) else wanted)}
    return [record for record in records if labels.intersection(labels_of(record))]
