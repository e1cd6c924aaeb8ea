"""What a folder remembers of a task, and the sign in which a maximised one is shown."""

import dataclasses
import functools
import json
import types

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jgpso
from jgpso import Outside, Task
from jgpso.reports import figures, reporting, statistics
from jgpso.study.fingerprints import fingerprint

BOX = [(0, 1), (0, 1)]


def visit(task, budget, seed, at=0.1):
    for share in (0.5, 1):
        task.f([share * at, 0])
    return [at, 0]


def run(out, *tasks, **settings):
    problems = [{"name": task, "label": f"task {i}"} for i, task in enumerate(tasks)]
    algorithm = {"name": Outside(visit), "label": "visit", **settings}
    return jgpso.run_study({"algorithms": algorithm, "problems": problems, "budget": 2, "repeats": 1}, out)


def slope(**keywords):
    return Task(lambda x, *_: x[0], BOX, **keywords)


def noisy(noise):
    return slope(noise=noise, truth=lambda x: x[0])


def below(limit):
    return slope(constraints=NonlinearConstraint(lambda x: x @ x - limit, -np.inf, 0))


def long(n):
    """Its `repr` leaves the middle out."""
    return np.where(np.arange(9999) == 5000, n, 0.5)


CHANGES = {
    "a number among args": (lambda n: slope(args=n), "other args"),
    "an array among args": (lambda n: slope(args=(long(n),)), "other args"),
    "a linear constraint": (lambda n: slope(constraints=LinearConstraint([1, 1], ub=n)), "other constraints"),
    "a constraint's function": (below, "other constraints"),
    "a new constraint": (lambda n: slope() if n == 1 else below(1), "other constraints"),
    "known values": (lambda n: slope(known=([[0.5, 0.5]], [n])), "other known"),
    "new known points": (lambda n: slope(known=None if n == 1 else ([[0.5, 0.5]], [n])), "other known"),
    "stated noise": (lambda n: noisy(n / 10), "noise = 0.1, not 0.2"),
    "added noise": (lambda n: slope().with_noise(n / 10), "added noise = 0.1, not 0.2"),
    "a NumPy number": (lambda n: slope(patience=np.int64(n)), "patience = 1, not 2"),
    "a time limit": (lambda n: slope(max_time=100 * n), "max_time = 100, not 200"),
    "a maximum": (lambda n: slope(optimum=n, objectives={"gain": "max"}), "optimum = 1.0, not 2.0"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_folder_resumes_with_an_equal_task_and_refuses_another(change, tmp_path):
    make, said = CHANGES[change]
    assert run(tmp_path, make(1)) == (1, 0, [])
    assert run(tmp_path, make(1)) == (0, 1, [])
    with pytest.raises(ValueError, match=f"holds 'visit' on 'task 0' with {said}; choose another folder"):
        run(tmp_path, make(2))


def test_known_counts_by_what_its_file_holds(tmp_path):
    (path := tmp_path / "earlier.csv").write_text("x0,x1,value\n0.5,0.5,1\n")
    run(tmp_path / "out", task := slope(known=path))
    assert run(tmp_path / "out", slope(known=([[0.5, 0.5]], [1]))) == (0, 1, [])
    path.write_text("x0,x1,value\n0.5,0.5,2\n")
    with pytest.raises(ValueError, match="other known"):
        run(tmp_path / "out", task)


def test_what_changes_no_result_does_not_stop_a_folder(tmp_path):
    run(tmp_path, slope(constraints=LinearConstraint([1, 1], ub=1)))
    respelt = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    assert run(tmp_path, slope(constraints=respelt, on_error="skip", progress=True)) == (0, 1, [])


def test_a_fit_takes_absolute_sigma_which_changes_no_cell(tmp_path):
    run(tmp_path, Task(np.copy, BOX, residuals=True))
    assert run(tmp_path, Task(np.copy, BOX, residuals=True, absolute_sigma=True)) == (0, 1, [])
    with pytest.raises(ValueError, match="needs residuals=True"):
        slope(absolute_sigma=True)


def test_an_outside_search_gets_masked_and_complex_residuals_as_minimize_does(tmp_path):
    masked, wholly = ([np.ma.array([3, 9], mask=[all_of_it, True])] for all_of_it in (False, True))
    run(tmp_path, *(Task(lambda x, r: r, BOX, residuals=True, args=(r,)) for r in (masked, wholly, [3 + 4j])))
    assert jgpso.load_runs(tmp_path)["best"].tolist() == [9, np.inf, 25]


def test_an_f_that_writes_to_its_args_resumes(tmp_path):
    task = Task(lambda x, log: log.append(x) or x[0], BOX, args=([],))
    run(tmp_path, task)
    assert run(tmp_path, task) == (0, 1, [])


class Model:
    def __init__(self, rate):
        self.rate, self.itself, self._handle = rate, [self, self], object()


@dataclasses.dataclass
class Settings:
    weights: np.ndarray


@pytest.mark.parametrize(
    "make",
    [
        str,
        long,
        Model,
        jax.random.key,
        lambda n: jax.device_put(long(n)),
        lambda n: np.ma.masked_equal([1.0, 2.0], n),
        lambda n: np.array(["a", "b" * n]),
        lambda n: pd.DataFrame({"name": "a", "value": long(n)}),
        lambda n: sparse.csr_array([[0, n]]),
        lambda n: Settings(long(n)),
        lambda n: types.SimpleNamespace(weights=long(n)),
        lambda n: {"rate": n, "rng": np.random.default_rng()},
        lambda n: [np.sin, np.cos][n - 1],
        lambda n: functools.partial(lambda x, power: x**power, power=n),
    ],
)
def test_a_fingerprint_follows_the_content(make):
    assert fingerprint(make(1)) == fingerprint(make(1))
    assert fingerprint(make(1)) != fingerprint(make(2))


def test_a_fingerprint_is_the_same_on_other_machines_and_in_later_releases():
    data = np.exp(np.linspace(0, 1, 9))
    assert fingerprint(np.nextafter(data, 9)) == fingerprint(data)
    assert fingerprint(({"b", "a", "c"}, {"k": None}, np.arange(3.0), Model(2))) == "c7b7bc63ae598899"


def gain(**keywords):
    return Task(lambda x: 100 * x[0], BOX, objectives={"gain": "max"}, **keywords)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Two searches end at gains of 30 and 90. Then the same with an optimum of 100, and a task that is minimised."""
    out = tmp_path_factory.mktemp("mixed")
    run(out, gain(), gain(optimum=100), slope(), at=[0.3, 0.9])
    return out


def test_the_runs_have_the_users_sign_beside_the_stored_one(mixed):
    for runs in (jgpso.load_runs(mixed), pd.read_csv(mixed / "runs.csv")):
        assert runs["value"].tolist() == [30, 90, 30, 90, 0.15, 0.45]
        assert runs["best"].tolist() == [-30, -90, -30, -90, 0.15, 0.45]
        assert runs["negated"].tolist() == [True] * 4 + [False] * 2


def test_tables_have_the_users_sign_and_mark_the_highest(mixed, tmp_path):
    standings = reporting.write_tables(reporting.Results(mixed), tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary["median"].tolist() == [30, 90, 70, 10, 0.15, 0.45]
    assert summary["better is"].tolist() == ["higher"] * 2 + ["lower"] * 4
    assert "| 1 | **90** | **90** | **90** | **90** |" in (tmp_path / "summary.md").read_text()
    assert standings["mean rank"].tolist() == pytest.approx([5 / 3, 4 / 3])


def test_the_least_and_the_greatest_of_maximised_values_keep_their_meaning():
    scores = [1.0, 5.0, 2.0, 3.0]  # of values from -5 to -1, and from -3 to -2
    columns = {"problem": "p", "algorithm": list("aabb"), "score": scores, "floored": scores, "sign": -1, "seconds": 1}
    table, bold = statistics.summary(runs := pd.DataFrame(columns))
    assert table[["min", "max"]].to_numpy().tolist() == [[-5, -1], [-3, -2]]
    assert bold[["min", "max", "sd"]].to_numpy().tolist() == [[False, True, False], [True, False, True]]
    assert statistics.standings(runs, statistics.tests(runs, "a"), "a")["geometric mean"].isna().all()


def test_figures_have_the_users_sign(mixed):
    results = reporting.Results(mixed, problems="task 0")
    (axes,) = figures.convergence(results.convergence(), results.styles()).axes
    assert [line.get_ydata().tolist() for line in axes.lines] == [[15, 30], [45, 90]]
    assert axes.get_ylabel() == "best value (maximised)"
    ((setting, runs),) = results.sweeps()
    assert figures.sweep(runs, setting).axes[0].lines[0].get_ydata().tolist() == [30, 90]


def test_a_front_is_drawn_in_the_users_signs(tmp_path):
    run(tmp_path, Task(lambda x: [x[0], 100 * x[0]], BOX, objectives={"cost": "min", "gain": "max"}), at=0.9)
    results = reporting.Results(tmp_path)
    (axes,) = figures.fronts(results.fronts(), results.styles()).axes
    assert [sorted(line.get_ydata()) for line in axes.lines] == [[45, 90]] * 2
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("objective 1", "objective 2 (maximised)")


def test_an_export_says_that_it_maximises_unless_it_holds_errors(mixed, tmp_path):
    _, home = jgpso.export(mixed, tmp_path, "ioh")
    indices = [json.loads(path.read_text()) for path in sorted(home.glob("*.json"))]
    assert [index["maximization"] for index in indices] == [True, False, False]
    assert [index["scenarios"][0]["runs"][0]["best"]["y"] for index in indices] == [90, 10, 0.45]
    assert (home / indices[0]["scenarios"][0]["path"]).read_text().splitlines()[1:] == ["1 45.0", "2 90.0"]


def test_a_maximum_that_is_too_low_is_told(tmp_path):
    run(tmp_path, gain(optimum=50), at=0.9)
    with pytest.warns(UserWarning, match="1 runs ended above the stated optimum"):
        reporting.Results(tmp_path)
