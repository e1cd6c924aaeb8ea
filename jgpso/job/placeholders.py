"""`{name}` in a command and in templates. What is filled in is never read again, so a label may hold anything.

`texts` has each variable's value as it is to be written, which is empty while the variable is inactive.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from jgpso.support.text import close_matches

_WORD = r"[^\W\d][\w.-]*"
_DOUBLED = rf"\{{(?P<literal>\{{{_WORD}\??\}})\}}"
_FORMAT_REMEDY = 'For fewer digits, give the variable a format, as in format = "12.6e"'
_TYPO = 0.8  # how alike a word in a template and a name must be


def in_template(text: str, texts: Mapping[str, str]) -> str:
    """All other braces stay as they are."""
    return re.sub(_ours(texts), lambda found: texts[found["name"]], text)


def in_argument(text: str, texts: Mapping[str, str]) -> str | None:
    """Here `{{word}}` also stands for `{word}`. None if it has a `{name?}` that is empty, and so is left out."""
    pattern = _in_arguments(texts)
    if any(found["optional"] and not texts[found["name"]] for found in re.finditer(pattern, text)):
        return None
    return re.sub(pattern, lambda found: found["literal"] or texts[found["name"]], text)


def used_by_template(text: str, names: Collection[str]) -> set[str]:
    return {found["name"] for found in re.finditer(_ours(names), text)}


def used_by_argument(text: str, names: Collection[str]) -> set[str]:
    return {found["name"] for found in re.finditer(_in_arguments(names), text) if not found["literal"]}


def check_argument(text: str, names: Collection[str]) -> None:
    """Refuse what was surely meant for a variable and is none. The braces of awk, JSON and shells pass."""
    rest = re.sub(_in_arguments(names), " ", text)
    for found in re.finditer(rf"(?<!\$)\{{\s*({_WORD})(\??)\s*([:!][^{{}}\s]*)?\}}", rest):
        if found[1] in names or found[0] == f"{{{found[1]}{found[2]}}}":
            meant = " or ".join(f"{{{name}{found[2]}}}" for name in close_matches(found[1], names, 0.5) or names)
            remedy = _FORMAT_REMEDY if found[3] else f"For the braces themselves, write {{{{{found[1]}{found[2]}}}}}"
            raise ValueError(f"command has {found[0]}, which is no variable; did you mean {meant}? {remedy}")


def near_misses(text: str, names: Collection[str]) -> Iterator[tuple[int, str, str]]:
    """Braces that stay as they are, yet seem meant for a variable: where each starts, what it is, and the remedy."""
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    inside = rf"(?P<word>(?:{any_name})(?![\w.-])|{_WORD})[ \t]*(?P<rest>[=:!?|,][^{{}}\n]{{0,80}})?"
    meant: dict[str, list[str]] = {}
    for found in re.finditer(rf"(?<!\$)\{{[ \t]*{inside}\}}", text):
        if (word := found["word"]) not in meant:
            meant[word] = [word] if word in names else close_matches(word, names, _TYPO)
        if meant[word] and found[0][1:-1] not in names:
            more = f". {_FORMAT_REMEDY}" if (found["rest"] or "").startswith(":") else ""
            yield found.start(), found[0], f"for the variable's value, write {{{meant[word][0]}}}{more}"


def spelt(value: Any) -> str:
    """As in the job file, and with every digit."""
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _ours(names: Collection[str], after: str = "") -> str:
    """`${name}` is a shell's variable, even if one of ours has that name."""
    return rf"(?<!\$)\{{(?P<name>{'|'.join(map(re.escape, names))}){after}\}}"


def _in_arguments(names: Collection[str]) -> str:
    return _DOUBLED + "|" + _ours(names, r"(?P<optional>\?)?")
