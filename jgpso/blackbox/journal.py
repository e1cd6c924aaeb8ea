"""The checkpoint: an append-only file of JSON lines. docs/formats.md defines the format."""

import codecs
import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jgpso.blackbox.files import exclusive
from jgpso.blackbox.objective import Outcome
from jgpso.blackbox.variables import Space

FORMAT, VERSION = "jgpso-journal", 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class Journal:
    """`xs` and `values` are what the file held when it was opened."""

    def __init__(self, file: Any, path: Path, space: Space) -> None:
        self._file, self._path, self._space = file, path, space
        file.seek(0)
        self._check_opening(file.read(len(codecs.BOM_UTF8 + _OPENING)))
        file.seek(0)
        content = file.read()
        *lines, tail = content.removeprefix(codecs.BOM_UTF8).split(b"\n")
        torn = _parsed(tail) is None
        lines += [] if torn else [tail]
        if lines:
            self._check_header(_parsed(lines[0]))
        records = [self._record(number, line) for number, line in enumerate(lines[1:], 2) if line.strip()]
        self.xs = np.array([x for x, _ in records]).reshape(-1, len(space.low))
        self.values = np.array([value for _, value in records])
        # Only now is the file known to be ours to change.
        if torn:
            file.truncate(len(content) - len(tail))
        else:
            self._write(b"\n")
        if not lines:
            self._write_line({"format": FORMAT, "version": VERSION, "variables": space.described()})

    def record(self, x: np.ndarray, outcome: Outcome) -> None:
        value = outcome.value if math.isfinite(outcome.value) else str(outcome.value)  # JSON has no NaN
        self._write_line({"x": x.tolist(), "value": value} | ({"error": outcome.error} if outcome.error else {}))

    def _write_line(self, entry: dict[str, Any]) -> None:
        self._write(json.dumps(entry).encode() + b"\n")

    def _write(self, content: bytes) -> None:
        end = self._file.seek(0, os.SEEK_END)
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError:
            self._file.truncate(end)  # half a line must not end up in the middle of the file
            raise
        os.fsync(self._file.fileno())

    def _check_opening(self, opening: bytes) -> None:
        """A file that ends inside its first words was torn as it was made."""
        if not _OPENING.startswith(opening.removeprefix(codecs.BOM_UTF8)[: len(_OPENING)]):
            raise ValueError(f"checkpoint {self._path} is not a jgpso journal in UTF-8; it was left as it is")

    def _check_header(self, header: dict[str, Any] | None) -> None:
        if header is None or "version" not in header:
            raise ValueError(f"checkpoint {self._path} has a damaged first line; it was left as it is")
        if header["version"] != VERSION:
            raise ValueError(
                f"checkpoint {self._path} has format version {header['version']}; upgrade jgpso to read it"
            )
        held, wanted = header.get("variables"), self._space.described()
        if held != wanted:
            raise ValueError(f"checkpoint {self._path} is from other bounds: {held}, not {wanted}")

    def _record(self, number: int, line: bytes) -> tuple[np.ndarray, float]:
        try:
            entry = json.loads(line)
            (x,) = self._space.points("x", entry["x"])
            return x, float(entry["value"])
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(
                f"line {number} of checkpoint {self._path} is damaged; mend or delete that line"
            ) from error


@contextlib.contextmanager
def opened(checkpoint: Any, space: Space) -> Iterator[Journal]:
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path; got {checkpoint!r}")
    path = Path(checkpoint).expanduser()
    with contextlib.ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(exclusive(path, f"checkpoint {path} is in use by another run"))
        except OSError as error:
            raise ValueError(f"checkpoint {path} cannot be written: {error.strerror}") from error
        yield Journal(file, path, space)


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None
