"""adaptive with one idea turned off at a time, on problems of the peer benchmark."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.peers import trial

STORE = Path("results/ablations/adaptive")
SEEDS, SEED = 20, 2  # the benchmark reports other runs

WITHOUT: dict[str, dict[str, Any]] = {
    "the swarm's move": {"omega": 0, "phi_p": 0, "phi_g": 0, "phi_h": 0},
    "the metric": {"metric_rate": 0},
    "the quadratic terms": {"quadratic": False},
    "the separable term": {"separable": False},
    "the warp": {"warp": False},
    "the scales": {"relevance": 0},
    "the wide view": {"wide": 0},
    "the thorough fit": {"fit_steps": 1},
    "screening": {"candidates": 1},
    "kicks": {"kick": 0},
    "probes": {"probes": 0},
    "the jump": {"jump": False},
    "scouts": {"scouts": 0},
    "restarts": {"start_over": False},
    "diving": {"diving": False},
    "the knowledge gradient": {"knowledge": False},
}
_LATE = (
    "the swarm's move",
    "the metric",
    "the quadratic terms",
    "the warp",
    "screening",
    "kicks",
    "the jump",
    "scouts",
)
_EARLY = ("the separable term", "the scales", "the wide view", "the thorough fit", "probes")
_SHARED = ("the swarm's move", "the warp", "the wide view", "kicks", "probes", "the jump")


class Group(NamedTuple):
    suite: str
    problems: list[str]
    ideas: tuple[str, ...]  # those that have time to act there


def _cec(*numbers: int) -> list[str]:
    return [f"cec2013-f{number}" for number in numbers]


PLAIN = {
    "smooth": Group("cec2013-d10", _cec(2, 4, 5), _LATE),
    "separable": Group("cec2013-d10", _cec(11, 14), _LATE),
    "rugged": Group("cec2013-d10", _cec(12, 15, 19), _LATE),
    "all of CEC2013": Group("cec2013-d10", ["*"], ("the swarm's move", "the warp", "kicks")),
    "rugged, D = 2": Group("cec2013-d2", _cec(12, 15, 19), ("the swarm's move", "restarts")),
    "rugged, D = 30": Group("cec2013-d30", _cec(12, 19), ("the swarm's move",)),
    "smooth, D = 20": Group("bbob-d20", ["*f8", "*f10", "*f14"], ("the swarm's move", "kicks")),
    "32 workers": Group("clock", _cec(4, 19), ("the swarm's move", "kicks")),
    "short runs": Group("few", ["bbob-f[2-5]-d5", "bbob-f1?-d5", "levy*", "svr-tuning"], ("the swarm's move", *_EARLY)),
    "all short runs": Group("few", ["*"], ("the warp", "kicks")),
    "ellipsoid, D = 30": Group("wide", ["ellipsoid*30"], _EARLY),
    "6 of 50 matter": Group("idle", ["bowl6-idle-d50"], ("the wide view", "probes")),
}
OTHER_KINDS = {
    "constraints": Group("constraints", ["g8", "*-f21-d2", "*-f14-d5"], _SHARED),
    "noise": Group("noise", ["branin*", "bowl-d2*", "bbob-f14-d2*"], (*_SHARED, "the knowledge gradient")),
    "labels": Group("labels", ["interact-r2-c1", "move-r4-c2", "cost-r4-c2"], _SHARED),
    "objectives": Group("objectives", ["dtlz2-d5-m3", "crash*", "surfaces-b*"], _SHARED),
    "tables": Group("tables", ["svr-diabetes", "network-diabetes"], (*_SHARED, "diving")),
    "designs": Group("designs", ["coil-spring", "series-system"], (*_SHARED, "diving")),
    "all designs": Group("designs", ["*"], ("diving",)),
    "conditions": Group("conditions", ["tree"], _SHARED),
    "100 variables": Group("many", ["path-d100"], ("the warp", "the wide view", "probes", "the jump")),
    "200 variables": Group("many", ["arm-d200"], ("the jump",)),
    "least squares": Group("fits", ["ringing*", "cycles*", "chirp*"], ("restarts",)),
}


def log_errors(group: Group, idea: str | None) -> pd.DataFrame:
    """A row for each seed and a column for each problem. It runs what is missing."""
    out, problems = (
        STORE / (idea or "whole").replace(" ", "-").replace("'", ""),
        trial.chosen(group.suite, group.problems),
    )
    trial.run(out, group.suite, problems, SEEDS, SEED, **WITHOUT[idea] if idea else {})
    (found,) = trial.log_errors(out, group.suite).values()
    return found[problems]


def table(groups: dict[str, Group]) -> pd.DataFrame:
    """A star marks a ratio whose logarithm is more than two standard errors from 0."""

    def cell(group: Group, idea: str) -> str:
        if idea not in group.ideas:
            return ""
        difference, error = trial.difference(log_errors(group, None), log_errors(group, idea))
        return f"{float(f'{np.exp(difference):.2g}'):g}" + "*" * int(abs(difference) > 2 * error)

    ideas = [idea for idea in WITHOUT if any(idea in group.ideas for group in groups.values())]
    return pd.DataFrame([{"without": idea} | {title: cell(groups[title], idea) for title in groups} for idea in ideas])
