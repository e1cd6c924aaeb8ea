"""An algorithm's settings as a run has them: with every default and every size filled in."""

from typing import Any

from jgpso.algorithms import settings, table
from jgpso.algorithms.wrapper import Wrapper
from jgpso.problems.kind import Kind
from jgpso.study import entries
from jgpso.study.contenders import Contender
from jgpso.study.entries import Settings
from jgpso.study.outside import Outside
from jgpso.support.fields import Configurable


def resolved(contender: Contender, kind: Kind, dim: int, budget: int) -> Settings:
    """It refuses a problem past the algorithm's limits."""
    if isinstance(algorithm := contender.algorithm, Outside):
        return contender.settings
    sized = table.suited(algorithm, kind, dim, budget)
    while type(sized) is not type(algorithm) and isinstance(sized, Wrapper):  # which suits it to the kind
        sized = sized.base
    return contender.settings | _settings_of(sized, contender.settings)


def _settings_of(part: Any, spelt: Settings) -> Settings:
    return {key: _value(value, spelt.get(key, "default")) for key, value in settings.values(part).items()}


def _value(value: Any, spelt: Any) -> Any:
    """A function or a kernel has no plain form, and keeps its spelling in the file."""
    if entries.is_plain(value):
        return value
    if not isinstance(value, Configurable):
        return spelt
    given = spelt if isinstance(spelt, dict) else {} if spelt == "default" else {"name": spelt}
    return {"name": given.get("name", type(value).__name__)} | _settings_of(value, given)
