"""Job files. Everything is checked here, before anything runs."""

import stat
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jgpso.blackbox.optimizer import Optimizer
from jgpso.blackbox.space.variables import Choice, Integer, Real, Variable
from jgpso.blackbox.storage.files import encoding_of
from jgpso.blackbox.workers.evaluation import MAX_WORKERS, time_limit
from jgpso.job import placeholders
from jgpso.job.folder import RESERVED, File
from jgpso.study.contenders import one_algorithm
from jgpso.study.entries import keyed
from jgpso.study.toml import read_table
from jgpso.support import checks

_SETTINGS = ("budget", "seed", "algorithm", "noise", "known", "workers", "timeout", "max_time", "patience")
_TABLES = ("variables", "objectives", "outcome_constraints")
_DIRECTIONS = {"min": "min", "minimize": "min", "minimise": "min", "max": "max", "maximize": "max", "maximise": "max"}


class Job(NamedTuple):
    home: Path  # the job file's folder
    command: list[str]
    templates: list[File]
    problem: dict[str, Any]  # the arguments of an `Optimizer`
    workers: int
    timeout: float
    max_time: float | None
    patience: int | None

    def command_for(self, variables: Mapping[str, Any]) -> list[str]:
        filled = [placeholders.in_argument(argument, variables) for argument in self.command]
        return [
            f"{self.home}/{text.removeprefix('./')}" if written.startswith(("./", "../")) else text
            for written, text in zip(self.command, filled, strict=True)
        ]

    def files_for(self, variables: Mapping[str, Any]) -> list[File]:
        return [template._replace(content=_filled(template.content, variables)) for template in self.templates]


def read(path: Path) -> Job:
    table = read_table(path, "job file")
    try:
        return _parse(keyed("key", table, ["command", "templates", *_SETTINGS, *_TABLES]), path.absolute().parent)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _parse(given: dict[str, Any], home: Path) -> Job:
    tables = {key: _table(key, given[key]) for key in _TABLES if key in given}
    for key in ("command", "variables"):
        if key not in given:
            raise ValueError(f"the key {key!r} is missing")
    problem: dict[str, Any] = {
        "bounds": _each("variables", tables, _variable),
        "budget": checks.whole("budget", given.get("budget", 200)),
        "objectives": _each("objectives", tables, _direction) or 1,
        "outcome_constraints": _each("outcome_constraints", tables, _limits) or 0,
    }
    problem |= {key: given[key] for key in ("seed", "noise") if key in given}
    if "algorithm" in given:
        problem["algorithm"] = one_algorithm(given["algorithm"], home)
    if "known" in given:
        problem["known"] = home / _text("known", given["known"])
    Optimizer(**problem)
    return Job(
        home,
        _command(given["command"], problem["bounds"]),
        _templates(given.get("templates", []), home),
        problem,
        checks.whole("workers", given.get("workers", 1), 1, MAX_WORKERS),
        time_limit(given.get("timeout")),
        checks.number("max_time", given["max_time"], 0) if "max_time" in given else None,
        checks.whole("patience", given["patience"]) if "patience" in given else None,
    )


def _table(key: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise TypeError(f"{key} must be a table, [{key}], with a line for each name; got {given!r}")
    if key == "variables" and not given:
        raise ValueError("[variables] must hold at least one variable")
    return given


def _each(key: str, tables: dict[str, dict[str, Any]], make: Callable[[Any], Any]) -> dict[str, Any]:
    made = {}
    for name, entry in tables.get(key, {}).items():
        try:
            made[name] = make(entry)
        except (ValueError, TypeError) as error:
            misplaced = name.casefold() in ("command", "templates", *_SETTINGS) and not isinstance(entry, dict)
            remedy = f". If this is the job's own {name}, move it above the first table" if misplaced else ""
            raise ValueError(f"{name!r} in [{key}]: {error}{remedy}") from error
    return made


def _variable(entry: Any) -> Variable:
    given = keyed("key", entry, ["low", "high", "log", "integer", "choices"]) if isinstance(entry, dict) else {}
    if set(given) == {"choices"}:
        return Choice(given["choices"])
    if "choices" in given or not {"low", "high"} <= set(given):
        raise ValueError(f'write {{ low = 0, high = 1 }} or {{ choices = ["a", "b"] }}; got {entry!r}')
    family: Any = Integer if checks.flag("integer", given.pop("integer", False)) else Real
    return family(**given)


def _direction(entry: Any) -> str:
    return _DIRECTIONS[checks.one_of("direction", entry, _DIRECTIONS)]


def _limits(entry: Any) -> tuple[Any, Any]:
    if not isinstance(entry, dict) or not entry:
        raise ValueError(f"write {{ low = 0 }}, {{ high = 1 }} or both; got {entry!r}")
    given = keyed("key", entry, ["low", "high"])
    return given.get("low"), given.get("high")


def _command(given: Any, names: Mapping[str, Any]) -> list[str]:
    if not isinstance(given, list) or not given:
        example = ", ".join(f'"{word}"' for word in (given.split() if isinstance(given, str) else []) or ["./simulate"])
        raise TypeError(f"command must be a list, since no shell splits it: [{example}]; got {given!r}")
    command = [
        placeholders.spelt(word) if isinstance(word, int | float) else _text("each of command", word) for word in given
    ]
    for argument in command:
        placeholders.check_argument(argument, names)
    return command


def _templates(given: Any, home: Path) -> list[File]:
    templates: dict[Path, File] = {}
    for written in given if isinstance(given, list) else [given]:
        path = Path(_text("each of templates", written))
        name = Path(path.name) if path.is_absolute() or ".." in path.parts else path
        if name in templates or str(name) in RESERVED:
            raise ValueError(f"templates has {written!r}, but an evaluation's folder already gets a {name}")
        try:
            templates[name] = File(
                name, (home / path).read_bytes(), (home / path).stat().st_mode & 0o777 | stat.S_IWUSR
            )
        except OSError as error:
            raise ValueError(f"cannot read the template {home / path}: {error.strerror}") from error
    return list(templates.values())


def _filled(content: bytes, variables: Mapping[str, Any]) -> bytes:
    """Every other byte stays as it is, in any encoding."""
    try:
        encoding = encoding_of(content)
        text = content.decode(encoding)
    except UnicodeDecodeError:
        encoding, text = "utf-8", content.decode("utf-8", "surrogateescape")
    return placeholders.in_template(text, variables).encode(encoding, "surrogateescape")


def _text(name: str, given: Any) -> str:
    if not isinstance(given, str) or "\0" in given:
        raise TypeError(f"{name} must be a string; got {given!r}")
    return given
