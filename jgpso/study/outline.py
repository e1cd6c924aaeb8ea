"""A study's keys and sizes. They are checked without JAX, so that a slip in them is refused at once."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jgpso.study.entries import keyed, listed, sizes
from jgpso.study.toml import read_table
from jgpso.support import checks

DEFAULTS = {"dim": 10, "budget": 1000, "repeats": 51, "seed": 0}
PER_VARIABLE = "budget_per_variable"

Source = str | os.PathLike[str] | Mapping[str, Any]


class Outline(NamedTuple):
    algorithms: list[Any]  # entries, as they were written
    problems: list[Any]
    dims: list[int]
    budgets: list[int]
    per_variable: bool  # whether the budgets are to be multiplied by each problem's dimension
    repeats: int
    seed: int


def outline(source: Source) -> Outline:
    """Of a TOML file, or of a dict with the same keys."""
    table = source if isinstance(source, Mapping) else read_table(source, "study file")
    with blamed(source):
        given = keyed("key", table, ["algorithms", "problems", *DEFAULTS, PER_VARIABLE])
        for key in (key for key in ("algorithms", "problems") if key not in given):
            raise ValueError(f"the key {key!r} is missing")
        if (per_variable := PER_VARIABLE in given) and "budget" in given:
            raise ValueError(
                f"give budget or {PER_VARIABLE}, not both; got {given['budget']} and {given[PER_VARIABLE]}"
            )
        given, budget = DEFAULTS | given, PER_VARIABLE if per_variable else "budget"
        return Outline(
            listed("algorithms", given["algorithms"]),
            listed("problems", given["problems"]),
            sizes("dim", given["dim"]),
            sizes(budget, given[budget]),
            per_variable,
            checks.whole("repeats", given["repeats"]),
            checks.whole("seed", given["seed"], 0, checks.MAX_SEED),
        )


@contextlib.contextmanager
def blamed(source: Source) -> Iterator[None]:
    """A refusal of what a file holds names the file."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if isinstance(source, Mapping):
            raise
        raise ValueError(f"{Path(source)}: {error}") from error
