"""`python -m experiments.paper.control`: what A3's pull towards its GP's minimiser does, into docs/results/paper."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import jgpso
from experiments.paper.tables import INCOMPARABLE, Section, published_errors
from experiments.paper.variants import A3, Control
from experiments.publish import DOCS, lowest_in_row, write
from jgpso.reports import figures, statistics
from jgpso.reports.results import Results

MISSES, GAINS = (2, 3, 6, 19), (1, 10)
BUDGET, REPEATS = 1000, 51


def over_published(runs: pd.DataFrame) -> pd.DataFrame:
    medians = statistics.medians(runs)
    return medians.div(published_errors("median")["A3"][medians.index], axis=0)


def agreement(runs: pd.DataFrame) -> Section:
    ratios = over_published(runs).drop(index=INCOMPARABLE)
    table = pd.DataFrame({"at most twice": (ratios <= 2).sum(), "geometric mean ratio": ratios.apply(stats.gmean)})
    title = "The median error over that published for A3, on the 20 comparable functions"
    return title, table.rename_axis("algorithm").reset_index(), None


def by_function(runs: pd.DataFrame) -> Section:
    medians = statistics.medians(runs)
    table = medians.assign(published=published_errors("median")["A3"]).join(over_published(runs).add_suffix(" ratio"))
    outcomes = statistics.tests(runs, "A3").set_index("problem")["outcome"]
    table["rank-sum test"] = outcomes.map({"win": "A3", "tie": "tie", "loss": "control"})
    table["comparable"] = np.where(table.index.isin(INCOMPARABLE), "no", "yes")
    table = table.rename_axis(index="problem", columns=None).reset_index()
    return f"The median error of {REPEATS} runs", table, lowest_in_row(table[list(medians)])


def other_readings(runs: pd.DataFrame, readings: pd.DataFrame) -> Section:
    both = pd.concat([runs[runs["problem"].isin(readings["problem"])], readings])
    table = over_published(both).T
    table.insert(0, "seeds", both.groupby("algorithm").size() // len(MISSES))
    title = "Other readings of the paper: the median error over the published one"
    return title, table.rename_axis(index="reading", columns=None).reset_index(), None


def _swarm(problem: jgpso.Problem, state: jgpso.State) -> dict[str, jax.Array]:
    x = problem.from_unit(state.search.particles.x)
    radius = jnp.linalg.norm(x - x.mean(axis=0), axis=1).mean()
    return {"error": state.best_value - problem.optimum, "radius of the swarm": radius}


def _pull(problem: jgpso.Problem, state: jgpso.State) -> dict[str, jax.Array]:
    h = jgpso.belief(A3, problem, state).proposal
    return _swarm(problem, state) | {"h": h, "g": state.best_x, "memory": state.search.memory.count}


def traces(problem: jgpso.Problem) -> dict[str, jgpso.Trace]:
    def traced(algorithm: jgpso.Algorithm, record: Callable) -> jgpso.Trace:
        bound = jax.tree_util.Partial(record, problem)  # so that all the functions share one compilation
        return jax.device_get(jgpso.trace(algorithm, problem, jax.random.key(0), BUDGET, REPEATS, record=bound))

    return {"A3": traced(A3, _pull), "control": traced(Control(), _swarm)}


def pull(problem: jgpso.Problem, traced: dict[str, jgpso.Trace]) -> dict[str, float]:
    """Medians over the runs, and over the second half of each."""
    seen, control = (jax.tree.map(lambda leaf: leaf[:, leaf.shape[1] // 2 :], t.records) for t in traced.values())
    at_h = np.asarray(_everywhere(problem, seen["h"])) - problem.optimum
    return {
        "points in the memory": np.median(seen["memory"]),
        "from g to h": np.median(np.linalg.norm(seen["h"] - seen["g"], axis=-1)),
        "error at h over that at g": np.median(at_h / seen["error"]),
        "share of steps with h better than g": np.mean(at_h < seen["error"]),
        "radius of the swarm": np.median(seen["radius of the swarm"]),
        "the control's radius": np.median(control["radius of the swarm"]),
    }


@jax.jit
def _everywhere(problem: jgpso.Problem, points: jax.Array) -> jax.Array:
    return jax.vmap(jax.vmap(problem))(points)


def what_the_pull_does() -> Section:
    numbers, rows = (*MISSES, *GAINS), []
    figure = Figure((15, 5.2), layout="constrained")
    for number, axes in zip(numbers, figure.subplots(2, len(numbers)).T, strict=True):
        traced = traces(problem := jgpso.problems.cec2013(number))
        rows.append({"problem": f"cec2013-f{number}"} | pull(problem, traced))
        shared = traced["control"].records
        shown = {label: t._replace(records={name: t.records[name] for name in shared}) for label, t in traced.items()}
        jgpso.plot_records(shown, log=True, axes=axes)
        axes[0].set_title(f"f{number}")
    figures.save(figure, DOCS / "paper" / "control")
    title = "A3's traces after 500 evaluations: medians, with distances in a box of width 200"
    return title, pd.DataFrame(rows), None


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    control, readings = (Results(f"results/paper/{name}").runs for name in ("control", "readings"))
    sections = agreement(control), by_function(control), what_the_pull_does(), other_readings(control, readings)
    write("paper/control", *sections)
