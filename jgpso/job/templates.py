"""The files that each evaluation's folder gets, with its values filled in."""

import stat
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from jgpso.blackbox.storage.files import encoding_of
from jgpso.job import placeholders
from jgpso.job.folder import RESERVED, File
from jgpso.support.text import counted


def read(paths: Iterable[str], home: Path) -> list[File]:
    templates: dict[Path, File] = {}
    for written in paths:
        path = Path(written)
        name = Path(path.name) if path.is_absolute() or ".." in path.parts else path
        if name in templates or str(name) in RESERVED:
            raise ValueError(f"templates has {written!r}, but an evaluation's folder already gets a {name}")
        try:
            content, mode = (home / path).read_bytes(), (home / path).stat().st_mode
        except OSError as error:
            raise ValueError(f"cannot read the template {home / path}: {error.strerror}") from error
        templates[name] = File(name, content, mode & 0o777 | stat.S_IWUSR)
    return list(templates.values())


def filled(template: File, texts: Mapping[str, str]) -> File:
    """Every other byte stays as it is, in any encoding."""
    text, encoding = _decoded(template)
    return template._replace(content=placeholders.in_template(text, texts).encode(encoding, "surrogateescape"))


def used(template: File, names: Collection[str]) -> set[str]:
    return placeholders.used_by_template(_decoded(template)[0], names)


def slips(template: File, names: Collection[str]) -> Iterator[str]:
    """A sentence for each spelling that seems meant for a variable, and is not filled in."""
    text = _decoded(template)[0].replace("\r\n", "\n").replace("\r", "\n")
    starts: dict[tuple[str, str], list[int]] = {}
    for start, braces, remedy in placeholders.near_misses(text, names):
        starts.setdefault((braces, remedy), []).append(start)
    for (braces, remedy), (first, *others) in starts.items():
        line, more = text.count("\n", 0, first) + 1, f" and in {counted(len(others), 'more place')}" if others else ""
        yield f"{braces} in line {line} of the template {template.name}{more} is not filled in; {remedy}"


def _decoded(template: File) -> tuple[str, str]:
    try:
        encoding = encoding_of(template.content)
        return template.content.decode(encoding), encoding
    except UnicodeDecodeError:
        return template.content.decode("utf-8", "surrogateescape"), "utf-8"
