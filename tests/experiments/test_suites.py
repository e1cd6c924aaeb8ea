"""The problems of the suites with tables, designs, conditions and many variables are what they claim to be."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize

from experiments.peers import runs, suites, tabulate
from experiments.peers.optimisers import PEERS
from experiments.peers.suites import conditions, designs, surfaces, tables
from jgpso.blackbox.space.box import Space


@pytest.mark.parametrize("case", suites.cases("designs"), ids=lambda case: case.name)
def test_a_design_has_its_published_optimum(case):
    design, space = designs.DESIGNS[case.name], case.task.spec.space
    best = np.array(design.best, float)
    value, *constraints = design.f(best)
    assert space.holds(best) and value == pytest.approx(design.optimum, rel=1e-5) and max(constraints) < 1e-5
    # Nothing better lies near it: by the real variables, or by one step of another.
    real = ~space.is_discrete

    def scaled(part):
        return np.divide(
            design.f(best * np.exp(np.eye(len(best))[:, real] @ part)), [value, *np.ones(len(constraints))]
        )

    if real.any():
        box = np.log(np.maximum([space.low, space.high], 1e-9)[:, real] / best[real]).T
        met = {"type": "ineq", "fun": lambda part: -scaled(part)[1:]}
        found = optimize.minimize(lambda part: scaled(part)[0], np.zeros(real.sum()), bounds=box, constraints=met)
        assert found.fun > 1 - 1e-4
    steps = np.diag(space.cells(best))
    beside = space.from_unit(space.to_unit(best) + np.vstack([steps, -steps]))
    assert case.error([design.f(x) for x in beside]) > -1e-5


@pytest.mark.parametrize("name", tabulate.GRIDS)
def test_a_table_holds_what_its_model_gives(name):
    (case,) = [case for case in suites.cases("tables") if case.name == name]
    entries = tabulate.entries(bounds := tabulate.GRIDS[name].bounds)
    stored = np.array([case.task.f(**dict(zip(bounds, entry, strict=True))) for entry in entries])
    assert 5 <= len(bounds) <= 9 and case.error(stored[:, None]) == 1
    assert case.error([np.median(stored)]) == 1 + np.sum(stored < np.median(stored))
    assert tabulate.loss_of(name, entries[stored.argmin()]) == pytest.approx(stored.min(), rel=0.02)


def test_a_measured_table_is_read_with_its_levels_and_its_sign(tmp_path):
    rows = [f"{i},b,{ligand},s,0.1,{heat},{i}" for i, (ligand, heat) in enumerate([("p", 105), ("p", 90), ("q", 90)])]
    (path := tmp_path / "direct_arylation.csv").write_text("\n".join(["entry,and so on", *rows]))
    case = tables.measured(path)
    value = case.task.f(base="b", ligand="p", solvent="s", concentration=0.1, heat=90)
    assert case.task.bounds["heat"].values == (90, 105) and value == -1 and case.error([value]) == 2


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (conditions.tree, {"side": 0, "leaf0": 0}),
        (conditions.models, {"model": "d"}),
        (
            conditions.solver,
            {"method": "gmres", "restart": 40, "preconditioner": "multigrid", "sweeps": 2, "smoother": "sor"},
        ),
        (conditions.stages, {"on0": True, "on1": False, "on2": True, "on3": True, "on4": False}),
        (conditions.peaks, {"count": 3}),
        (conditions.functions, {"function": "b"}),
    ],
)
def test_a_conditional_problem_has_its_stated_optimum(make, labels):
    f, bounds, optimum = make()
    space, rng = Space(bounds), np.random.default_rng(0)
    fixed = [
        bounds[name].index(labels[name]) if name in labels and space.is_choice[i] else labels.get(name, np.nan)
        for i, name in enumerate(bounds)
    ]
    is_fixed, place = ~np.isnan(fixed), space.to_unit(np.array(fixed, float))

    def in_branch(u):
        return f(**space.keywords(space.from_unit(np.where(is_fixed, place, u))))

    starts = sorted(rng.random((40, space.dim)), key=in_branch)[:12]
    found = (optimize.minimize(in_branch, start, bounds=[(0, 1)] * space.dim).fun for start in starts)
    assert next(value for value in found if value < optimum + 1e-5) > optimum - 1e-9
    assert min(f(**space.keywords(x)) for x in space.from_unit(rng.random((100, space.dim)))) > optimum


@pytest.mark.parametrize("case", suites.cases("many"), ids=lambda case: case.name)
def test_a_problem_of_many_variables_is_coupled_and_not_quadratic(case):
    f, (x, a, b) = case.task.f, np.random.default_rng(0).uniform(-0.2, 0.2, (3, case.dim))
    a, b = np.where(np.arange(case.dim) % 2, [a, 0 * b], [0 * a, b])
    assert f(x) > 0 and abs(f(x + a + b) - f(x + a) - f(x + b) + f(x)) > 1e-6 * f(x)
    assert abs(np.diff([f(x + step * a) for step in range(4)], 3).item()) > 1e-6 * f(x)


@pytest.mark.parametrize("name", surfaces.PROBLEMS)
def test_a_surfaces_front_lies_on_the_faces(name):
    points = surfaces.pareto_set(*surfaces.PROBLEMS[name])
    assert np.median(np.isin(points, (0, 1)).sum(axis=1)) >= 3


def test_cobyla_solves_a_small_design(tmp_path):
    (case,) = [
        dataclasses.replace(case, budget=120) for case in suites.cases("designs") if case.name == "concrete-beam"
    ]
    (run,) = runs.measure(PEERS["COBYLA"].entry("COBYLA"), [case], 1, tmp_path, tolerance=runs.PEERS_TOLERANCE)
    assert -1e-5 < run.error < 0.03
