"""What the entries of a study's two lists share: names, keys, sweeps and labels."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jgpso.support import checks

Settings = dict[str, Any]  # plain values, and tables of them with a name
Place = tuple[str, ...]  # the keys that lead to a setting

_LONGEST_LABEL = 200


def keyed(what: str, given: Mapping[str, Any], names: Iterable[str]) -> Settings:
    """The table with its keys spelt as `names` spell them."""
    names, spelt = list(names), {}
    for key, value in given.items():
        if (name := checks.one_of(what, key, names)) in spelt:
            raise ValueError(f"the {what} {name!r} is given twice")
        spelt[name] = value
    return spelt


def listed(key: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError(f"{key} must not be an empty list")
    return values


def sizes(key: str, value: Any) -> list[int]:
    """One whole number or a list of them, each once."""
    return list(dict.fromkeys(checks.whole(key, each) for each in listed(key, value)))


def taken(given: Settings, key: str) -> Any:
    """Remove this key, in any letter case, and return its value or None."""
    values = [given.pop(spelling) for spelling in list(given) if _same(spelling, key)]
    if len(values) > 1:
        raise ValueError(f"the key {key!r} is given twice")
    return values[0] if values else None


def named(what: str, entry: Any) -> tuple[str, Settings]:
    given = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    if not isinstance(name := taken(given, "name"), str):
        raise TypeError(f"{what} must be a name, or a table with one name; got {entry!r}")
    return name.strip(), given


def labelled(key: str, entry: Any, objects: tuple[type, ...]) -> Iterator[tuple[Any, str | None, Settings]]:
    """The name, label and settings of an entry, or of each if it has a list of names.

    In a study that is a dict, one of the `objects` may stand for its name, if it has a label.
    """
    given = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    label = None if (label := taken(given, "label")) is None else _checked_label(label)
    if isinstance(found := taken(given, "name"), objects):
        if label is None:
            example = "{'name': ..., 'label': 'mine'}"
            raise TypeError(f"an object among {key} needs a label, as in {example}; got a {type(found).__name__}")
        yield found, label, given
        return
    names = listed("name", found)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"each of {key} must be a name, or a table with one name; got {entry!r}")
    for name in map(str.strip, names):
        yield name, f"{label} {name}" if label and len(names) > 1 else label, dict(given)


def sweep(given: Any, place: Place = (), whole: tuple[str, ...] = ()) -> Iterator[tuple[Any, list[Place]]]:
    """Each combination of the lists at any depth, with their places. Lists under the keys `whole` are single values."""
    if isinstance(given, Mapping):
        for parts in itertools.product(*(sweep(value, (*place, key), whole) for key, value in given.items())):
            chosen = {key: value for key, (value, _) in zip(given, parts, strict=True)}
            yield chosen, [swept for _, places in parts for swept in places]
        return
    key, is_list = ".".join(place), isinstance(given, list | tuple)
    if is_list and key not in whole:
        for each in listed(key, given):
            if isinstance(each, list | tuple):
                raise TypeError(f"{key} must not be a list of lists; got {given!r}")
            yield from ((value, [place]) for value, _ in sweep(each, place, whole))
    elif all(map(is_plain, listed(key, given))):
        yield given, []
    else:
        raise TypeError(f'{key} must be a number, true, false, a name, "module:name" or a table; got {given!r}')


def parted(settings: Settings, places: list[Place]) -> tuple[Settings, Settings]:
    """The fixed settings, and the swept ones by their dotted keys, as `settings` spells them."""
    fixed: Settings = {}
    swept: Settings = {}
    for key, value in settings.items():
        below = [place[1:] for place in places if _same(place[0], key)]
        if () in below:
            swept[key] = value
        elif below:
            rest, inner = parted(value, below)
            fixed |= {key: rest} if rest else {}
            swept |= {f"{key}.{path}": each for path, each in inner.items()}
        else:
            fixed[key] = value
    return fixed, swept


def described(name: str, settings: Settings) -> str:
    return " ".join([name, *(f"{key}={shown(value)}" for key, value in settings.items())])


def shown(value: Any) -> str:
    if isinstance(value, dict):
        inner = ", ".join(f"{key}={shown(each)}" for key, each in value.items() if key != "name")
        return value.get("name", "") + (f"({inner})" if inner else "")
    return value if isinstance(value, str) else re.sub(r"\.0$", "", str(value).lower())


def is_plain(value: Any) -> bool:
    return value is None or isinstance(value, bool | int | float | str)


def _same(spelling: Any, key: str) -> bool:
    return str(spelling).strip().casefold() == key.strip().casefold()


def _checked_label(label: Any) -> str:
    if not isinstance(label, str) or not label.strip() or not label.isprintable() or len(label) > _LONGEST_LABEL:
        raise ValueError(f"label must be one line of 1 to {_LONGEST_LABEL} printable characters; got {label!r}")
    return label.strip()
