"""Reading a journal, however it was saved again. docs/formats.md defines the format."""

import codecs
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from jgpso.blackbox.storage.files import encoding_of

FORMAT, VERSION = "jgpso-journal", 2

_OPENING = json.dumps({"format": FORMAT})[:-1]
_BLANK = re.compile(r"[\s\ufeff]*")
_LINE_END = re.compile(r"\r\n?|\n")
_CLOSED = re.compile(r'"value".*}|}\s*$')
_NOT_FINITE = ("nan", "inf", "-inf")  # JSON has no numbers for these
_decode_at = json.JSONDecoder().raw_decode


class Record(NamedTuple):
    line: int
    x: list[Any]
    value: list[float]
    error: str | None


class Held(NamedTuple):
    header: dict[str, Any] | None  # None in an empty file
    records: list[Record]
    intact: int  # bytes. What follows them was torn as it was written.
    encoding: str
    line_end: str
    open_line: bool  # whether the intact part lacks its last line end


def read(path: Path) -> Held:
    return parse(path.read_bytes(), str(path))


def parse(content: bytes, source: str) -> Held:
    """Every entry is read, or the whole is refused. Only a last one that was never finished is left out."""
    encoding = encoding_of(content)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(content)  # the last character may be torn
    except UnicodeDecodeError:
        raise ValueError(f"{source} is not a jgpso journal in UTF-8, 16 or 32; it was left as it is") from None
    header, records, line, start, end = None, [], 1, 0, 0
    while (following := _after_blanks(text, end)) < len(text):
        line, start = line + len(_LINE_END.findall(text, start, following)), following
        try:
            entry, end = _decode_at(text, start)
        except (ValueError, RecursionError):
            if _is_torn(text[start:], is_header=header is None):
                text = text[:start]
                break
            entry = None
        if header is None:
            header = _header(entry, text[start:], source)
        else:
            records.append(_record(entry, line, source))
    if content and not text and not _is_torn(content.decode("latin-1"), is_header=True):
        raise ValueError(f"{source} is not a jgpso journal; it was left as it is")
    line_end = found.group() if (found := _LINE_END.search(text)) else "\n"
    open_line = header is not None and not text.endswith(("\n", "\r"))
    return Held(header, records, len(text.encode(encoding)), encoding, line_end, open_line)


def damaged(line: int, source: str) -> ValueError:
    return ValueError(f"line {line} of {source} is damaged; mend or delete that line")


def _after_blanks(text: str, position: int) -> int:
    blanks = _BLANK.match(text, position)
    assert blanks is not None
    return blanks.end()


def _is_torn(tail: str, is_header: bool) -> bool:
    """Whether this is the start of one entry and no more. After a power cut, zeros may stand for the rest."""
    written, opening = tail.rstrip("\0"), _OPENING if is_header else "{"
    # We write printable ASCII. Anything else may hide whole entries, as UTF-16 does that has lost one byte.
    if not opening.startswith(written[: len(opening)]) or not (written.isascii() and written.isprintable()):
        return False
    records = max(len(re.findall(rf'"{key}"\s*:', written)) for key in ("x", "value"))
    return records == 0 if is_header else records <= 1 and not _CLOSED.search(written)


def _header(entry: Any, text: str, source: str) -> dict[str, Any]:
    if not isinstance(entry, dict) or entry.get("format") != FORMAT:
        foreign = f"is not a jgpso journal, which starts with {_OPENING} and has one JSON object to a line"
        what = "has a damaged first line" if text.startswith(_OPENING) else foreign
        raise ValueError(f"{source} {what}; it was left as it is")
    if type(entry.get("version")) not in (int, float) or entry["version"] % 1:
        raise ValueError(f"{source} has a damaged first line; it was left as it is")
    if not 1 <= entry["version"] <= VERSION:
        raise ValueError(f"{source} has format version {entry['version']}; upgrade jgpso to read it")
    return entry


def _record(entry: Any, line: int, source: str) -> Record:
    if not isinstance(entry, dict) or not isinstance(entry.get("x"), list) or "value" not in entry:
        raise damaged(line, source)
    values = entry["value"] if isinstance(entry["value"], list) else [entry["value"]]
    if not all(type(value) in (int, float) or value in _NOT_FINITE for value in values):
        raise damaged(line, source)
    return Record(line, entry["x"], [float(str(value)) for value in values], entry.get("error"))
