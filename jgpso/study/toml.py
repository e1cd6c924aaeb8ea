"""TOML files as people save and paste them."""

import contextlib
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from jgpso.blackbox.storage.files import decode

_STRING = r'"""(?:\\.|[^\\])*?"{3,5}|' r"'''.*?'{3,5}|" r'"(?:\\.|[^"\\\n])*"|' r"'[^'\n]*'"
_FENCE = r"^[^\S\n]*(?:`{3,}|~{3,})[^\S\n]*\w*[^\S\n]*$"
_ODD_SPACE = r"[^\S \t\n]|[\u200b\u2060\ufeff]"
# Strings and comments are matched first, so that what they hold stays as it is.
_DEBRIS = re.compile(rf"(?P<text>{_STRING}|#[^\n]*)|{_FENCE}|{_ODD_SPACE}", re.MULTILINE | re.DOTALL)
_LOOK_ALIKES = dict.fromkeys("“”„‟", '"') | dict.fromkeys("‘’", "'") | dict.fromkeys("−–—", "-")


def read_table(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """The table in a file of any Unicode encoding. `what` names the file in errors, as in "study file".

    A Markdown fence is ignored, and so are no-break and zero-width spaces outside strings.
    """
    try:
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read the {what} {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}: line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8") from error
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    text = _DEBRIS.sub(lambda found: found["text"] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_culprit(text, str(error))}") from error


def _culprit(text: str, message: str) -> str:
    """The line that the parser's message points to, and the character there if it only looks like the right one."""
    if not (place := re.search(r"line (\d+), column (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    if plain := _LOOK_ALIKES.get(character):
        return f": type {plain} in place of the {unicodedata.name(character).lower()} {character}"
    return f": {line.strip()[:80]!r}"
