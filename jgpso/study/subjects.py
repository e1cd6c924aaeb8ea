"""The entries of a study's `problems`, made into labelled problems."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jgpso import problems
from jgpso.problems import Problem, cec, constrained, tradeoffs
from jgpso.study import entries
from jgpso.study.entries import Settings
from jgpso.study.references import Modules, is_reference
from jgpso.support import checks

Maker = Callable[..., Any]  # a function of the dimension and the settings


def _of_any_dim(problem: Callable[[], Problem]) -> Maker:
    return lambda dim: problem()


_SUITES: dict[str, dict[str, Maker]] = {
    "cec2013": {f"cec2013-f{n}": functools.partial(problems.cec2013, n) for n in range(1, cec.FUNCTIONS + 1)},
    "g-suite": {f"g{n:02}": _of_any_dim(functools.partial(problems.g_suite, n)) for n in constrained.NUMBERS},
    "zdt": {f"zdt{n}": functools.partial(problems.zdt, n) for n in tradeoffs.ZDT},
    "dtlz": {f"dtlz{n}": functools.partial(problems.dtlz, n) for n in tradeoffs.DTLZ},
}
_MAKERS: dict[str, Maker] = {
    **{make.__name__: make for make in (problems.ackley, problems.griewank, problems.rastrigin, problems.rosenbrock)},
    **{name: make for suite in _SUITES.values() for name, make in suite.items()},
}


class Subject(NamedTuple):
    label: str
    name: str
    problem: Problem
    settings: Settings


def subjects(entry: Any, dims: list[int], modules: Modules) -> Iterator[Subject]:
    for name, label, given in entries.labelled("problems", entry):
        name = name if is_reference(name) else checks.one_of("problem", name, [*_SUITES, *_MAKERS])
        if name in _SUITES:
            yield from subjects(given | {"name": list(_SUITES[name]), "label": label}, dims, modules)
            continue
        make = _MAKERS.get(name) or _users_maker(modules.load(name))
        own = list(inspect.signature(make).parameters)[1:]
        given = entries.keyed(f"setting of {name}", given, [*own, "noise", "label"])
        for chosen, places in entries.sweep(given, whole=("shift",)):
            # Labels have always been in lower case, and a folder knows its cells by them.
            lowered = {k: v.lower() if isinstance(v, str) and not is_reference(v) else v for k, v in chosen.items()}
            fixed, swept = entries.parted(lowered, places)
            title = entries.described(label or entries.described(name, fixed), swept)
            for problem in {(made := _made(name, make, dim, chosen, own)).dim: made for dim in dims}.values():
                yield Subject(title, name, problem, chosen)


def _users_maker(found: Any) -> Maker:
    return found if callable(found) and not isinstance(found, Problem) else _of_any_dim(lambda: found)


def _made(name: str, make: Maker, dim: int, settings: Settings, own: list[str]) -> Problem:
    """Any problem takes `noise`, unless its maker has a setting of that name."""
    expected = f"{name} must be a jgpso.Problem, or a function from dim to one"
    try:
        problem = make(dim, **{key: value for key, value in settings.items() if key in own})
    except Exception as error:
        cause = f"{expected}; it raised {type(error).__name__}" if is_reference(name) else name
        raise ValueError(f"{cause}: {error}") from error
    if not isinstance(problem, Problem):
        raise TypeError(f"{expected}; got {problem!r}")
    return problem.with_noise(settings["noise"]) if "noise" in settings and "noise" not in own else problem
