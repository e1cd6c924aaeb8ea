"""The checkpoint: an append-only file of JSON lines. docs/formats.md defines the format."""

import contextlib
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.outputs import Outputs
from jgpso.blackbox.space.variables import Choice, Variable, from_description, typed
from jgpso.blackbox.storage import records
from jgpso.blackbox.storage.files import exclusive, make_folder
from jgpso.blackbox.workers.objective import Outcome


class Journal:
    """`xs` and `values` are what the file held when it was opened. New lines follow its own order and encoding."""

    def __init__(self, file: Any, source: str, space: Space, outputs: Outputs) -> None:
        self._file, self._space, self._outputs = file, space, outputs
        file.seek(0)
        self._held = held = records.parse(file.read(), source)
        header = held.header or _header(space, outputs)
        self._its_space, self._its_outputs = _layout(header, source)
        _check_same_problem(source, self._its_space, self._its_outputs, space, outputs)
        self.xs, self.values = evaluations(held._replace(header=header), source, space, outputs)
        for row in np.flatnonzero(~space.holds(self.xs)):
            raise records.damaged(held.records[row].line, source)
        # Only now is the file known to be ours to change.
        if held.intact < file.tell():
            file.truncate(held.intact)
        if held.open_line:
            self._write("")
        if held.header is None:
            self._write(json.dumps(header))

    def record(self, x: np.ndarray, outcome: Outcome) -> None:
        point = dict(zip(self._space.columns, x.tolist(), strict=True))
        for name, variable in zip(self._space.columns, self._space.variables, strict=True):
            if isinstance(variable, Choice):
                point[name] = variable.labels[int(point[name])]
        row = np.broadcast_to(outcome.value, len(self._outputs.names)).tolist()
        values = [row[self._outputs.names.index(name)] for name in self._its_outputs.names]
        values = [value if math.isfinite(value) else str(value) for value in values]  # JSON has no NaN
        entry = {"x": [point[name] for name in self._its_space.columns], "value": values if values[1:] else values[0]}
        self._write(json.dumps(entry | ({"error": outcome.error} if outcome.error else {})))

    def _write(self, line: str) -> None:
        content, end = (line + self._held.line_end).encode(self._held.encoding), self._file.seek(0, os.SEEK_END)
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError:
            self._file.truncate(end)  # half a line must not end up in the middle of the file
            raise
        os.fsync(self._file.fileno())


@contextlib.contextmanager
def opened(checkpoint: Any, space: Space, outputs: Outputs) -> Iterator[Journal]:
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path; got {checkpoint!r}")
    path = Path(checkpoint).expanduser()
    with contextlib.ExitStack() as stack:
        try:
            make_folder(path.parent)
            file = stack.enter_context(exclusive(path, f"checkpoint {path} is in use by another run"))
        except OSError as error:
            raise ValueError(f"checkpoint {path} cannot be written: {error.strerror}") from error
        yield Journal(file, f"checkpoint {path}", space, outputs)


def evaluations(held: records.Held, source: str, space: Space, outputs: Outputs) -> tuple[np.ndarray, np.ndarray]:
    """A journal's points and values in the order of `space` and `outputs`, whose bounds and limits may be others."""
    xs, values = np.empty((len(held.records), len(space.low))), np.empty((len(held.records), len(outputs.names)))
    if held.header is None:
        return xs, values
    its_space, its_outputs = _layout(held.header, source)
    if _by_name(its_space, its_space.is_choice) != _by_name(space, space.is_choice):
        raise ValueError(f"{source} has other variables: {its_space.described()}, not {space.described()}")
    if not set(outputs.names) <= set(its_outputs.names):
        raise ValueError(f"{source} has other outputs: {list(its_outputs.names)}, not {list(outputs.names)}")
    variables = [its_space.columns.index(name) for name in space.columns]
    columns = [its_outputs.names.index(name) for name in outputs.names]
    for row, record in enumerate(held.records):
        if not _is_sound(record, its_space, its_outputs):
            raise records.damaged(record.line, source)
        xs[row] = [
            points.index(source, name, variable, record.x[i]) if isinstance(variable, Choice) else record.x[i]
            for i, name, variable in zip(variables, space.columns, space.variables, strict=True)
        ]
        values[row] = [record.value[i] for i in columns]
    return points.read(space, source, xs, anywhere=True), values


def _header(space: Space, outputs: Outputs) -> dict[str, Any]:
    """Version 1 wherever it can say it all, so that release 0.2 reads those journals too."""
    header = {"format": records.FORMAT, "version": 1, "variables": space.described()}
    return header if outputs.plain and space.plain else header | {"version": 2, "outputs": outputs.described()}


def _layout(header: dict[str, Any], source: str) -> tuple[Space, Outputs]:
    try:
        space = Space(from_description(header["variables"]))
        return space, Outputs() if header["version"] == 1 else Outputs.from_description(header["outputs"])
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(f"{source} has a damaged first line; it was left as it is") from error


def _check_same_problem(source: str, its_space: Space, its_outputs: Outputs, space: Space, outputs: Outputs) -> None:
    remedy = "It was left as it is. To build on it, pass it as known, with a new checkpoint"
    its, ours = _by_name(its_space, its_space.variables), _by_name(space, space.variables)
    for name in its | ours:
        if _unordered(its.get(name)) != _unordered(ours.get(name)):
            there, here = (variables.get(name, "missing") for variables in (its, ours))
            raise ValueError(f"{source} is from other bounds: variable {name!r} is {there} in it, not {here}. {remedy}")
    if (its_outputs.directions, its_outputs.limits) != (outputs.directions, outputs.limits):
        raise ValueError(f"{source} has other outputs: {its_outputs.described()}, not {outputs.described()}. {remedy}")


def _by_name(space: Space, traits: Iterable[Any]) -> dict[Any, Any]:
    """A trait of each variable, in a form that compares equal whatever the order of their names."""
    return dict(zip(space.names or range(len(space.low)), traits, strict=True))


def _unordered(variable: Variable | None) -> Any:
    return set(map(typed, variable.labels)) if isinstance(variable, Choice) else variable


def _is_sound(record: records.Record, space: Space, outputs: Outputs) -> bool:
    def fits(variable: Variable, entry: Any, whole: bool) -> bool:
        if isinstance(variable, Choice):
            return variable.index(entry) is not None
        return type(entry) in (int, float) and abs(entry) <= sys.float_info.max and not (whole and entry % 1)

    shaped = len(record.x) == len(space.low) and len(record.value) == len(outputs.names)
    return shaped and all(map(fits, space.variables, record.x, space.is_whole))
