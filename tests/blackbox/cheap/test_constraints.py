"""Cheap constraints: f is never called where one is broken, and their boundary is reached precisely."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jgpso
from jgpso import Choice, Integer, Levels, Real
from jgpso.blackbox.space.cheap.projection import projected
from jgpso.blackbox.space.cheap.repair import Repair
from jgpso.blackbox.space.description import Description

SWARM = jgpso.algorithm("SPSO", particles=8)
BOX = [(-1, 1)] * 3
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.25)


def minimize(f, bounds, constraints, budget=64, **keywords):
    return jgpso.minimize(f, bounds, budget, algorithm=SWARM, constraints=constraints, **keywords)


def parts(bounds, constraints):
    region = Description(bounds, 1, 0, constraints, False).region
    return region, Repair(region, 0, [])


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1, 1], lb=1),
        [LinearConstraint(sparse.csr_array([[-1.0, -1, -1]]), ub=-1)],
        NonlinearConstraint(lambda x: 1e12 * (x.sum() - 1), 0, np.inf),
        ({"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (1,)},),
        {"type": "ineq", "fun": lambda x: 1 if x.sum() >= 1 else -1},
        {"type": "ineq", "fun": lambda x: np.sqrt(x.sum() - 1)},
    ],
)
def test_f_is_never_called_where_a_constraint_is_broken(constraints):
    result = minimize(lambda x: x @ x, BOX, constraints)
    assert (result.xs.sum(axis=1) >= 1).all() and len(np.unique(result.xs, axis=0)) == 64
    assert result.fun < 1 / 3 + 0.02 and result.maxcv == 0 and result.x.sum() < 1 + 1e-9


@pytest.mark.slow
def test_adaptive_reaches_an_optimum_on_a_curved_boundary():
    result = jgpso.minimize(lambda x: x @ [1, 2, 2], BOX, 100, constraints=BALL)
    assert (np.sum(result.xs**2, axis=1) <= 0.25).all() and result.fun < -1.5 + 1e-8


@pytest.mark.parametrize("distance", [1e-12, 1e-6, 0.3])
def test_a_point_is_moved_to_the_nearest_one_that_is_strictly_feasible(distance):
    region, repair = parts(BOX, BALL)
    for direction in np.random.default_rng(0).normal(size=(10, 3)):
        on_the_ball = direction / np.linalg.norm(direction) / 2
        x = region.from_unit(repair.nearest(region.to_unit(on_the_ball * (1 + distance))))
        assert 0.25 - 1e-11 < x @ x <= 0.25 and np.abs(x - on_the_ball).max() < 1e-5 * distance + 1e-11


@pytest.mark.parametrize(
    ("constraints", "share"),
    [
        (LinearConstraint([[1, 1, 1, 1]], 1, 1), Real(1e-6, 1, log=True)),
        (LinearConstraint([[1, 1, 1, 1], [2, 2, 2, 2]], [1, 2], [1, 2]), (0, 1000)),
        ({"type": "eq", "fun": lambda x: sum(x) - 1}, (0, 1)),
    ],
)
def test_shares_sum_to_one(constraints, share):
    result = minimize(lambda x: np.sum((x - [0, 0.2, 0.3, 0.5]) ** 2), [share] * 4, constraints)
    assert np.abs(result.xs.sum(axis=1) - 1).max() < 1e-9 and result.xs.min() >= 0 and result.fun < 0.1
    assert result.feasible.all()


def test_the_first_sample_is_spread_over_a_tiny_region():
    """A share of a uniform point of this simplex follows Beta(1, 11). The nearest points would lie on its faces."""
    region, repair = parts([(0, 1)] * 12, LinearConstraint(np.ones(12), 1, 1))
    rng = np.random.default_rng(0)
    shares = np.array([region.from_unit(repair.scattered(rng)) for _ in range(24)])
    levels = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(np.quantile(shares, levels), 1 - (1 - levels) ** (1 / 11), rtol=0.4)


@pytest.mark.parametrize(
    ("bounds", "constraints"),
    [
        (BOX, NonlinearConstraint(lambda x: np.sum((x - 0.4) ** 2), 0, 1e-8)),
        (BOX, NonlinearConstraint(lambda x: x @ x, 0.5 - 1e-6, 0.5 + 1e-6)),
        ([Integer(0, 100)] * 8, {"type": "ineq", "fun": lambda x: 20 - np.abs(x - 30).sum()}),
        (
            [Integer(0, 9), (0, 9), Choice(["p", "q", "r"])],
            {"type": "ineq", "fun": lambda x: [1, 4, 9][int(x[2])] - x[0] - x[1]},
        ),
        (
            [(0, 1), (0, 1), (1e6, 1e6 + 1)],
            [LinearConstraint([1, 1, 0], 2, 2), LinearConstraint([0, 0, 1], ub=1e6 + 0.3)],
        ),
    ],
)
def test_awkward_regions(bounds, constraints):
    region, repair = parts(bounds, constraints)
    for unit in np.random.default_rng(0).random((5, region.cube.dim)):
        assert region.constraints.violation(region.from_unit(repair.nearest(unit))) == 0


def test_a_finite_region_is_paid_for_once():
    result = minimize(lambda x: -x @ [1, 2, 3], [Integer(0, 20)] * 3, {"type": "ineq", "fun": lambda x: 3 - x.sum()})
    assert result.nfev == len(np.unique(result.xs, axis=0)) == 20 and result.x.tolist() == [0, 0, 3]
    assert "Every point that could be found to meet the constraints" in result.message


def test_more_inequalities_than_an_algorithm_can_hear_are_all_met():
    normals = np.random.default_rng(0).normal(size=(130, 3))
    spec = Description(BOX, 1, 2, LinearConstraint(normals, ub=1), False)
    xs = np.random.default_rng(1).uniform(-1, 1, (50, 3))
    _, values = spec.for_algorithm(spec.evaluations(xs, -np.ones((50, 3))))
    assert values.shape == (50, 101) and spec.kind(with_cheap=True).constraints == 100
    np.testing.assert_array_equal((values <= 0).all(axis=1), (xs @ normals.T <= 1).all(axis=1))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (LinearConstraint([1, 1, 0], 20), r"no point in the bounds was found.*Loosen them, or give a feasible x0"),
        ([LinearConstraint([1, 0, 1], 0, 0), LinearConstraint([1, 0, 1], 1, 1)], "no point in the bounds was found"),
        (
            NonlinearConstraint(lambda x: x[0] ** 2, 0.5, 0.5),
            r"constraints\[0\] is an equality that is not linear.*; solve",
        ),
        (LinearConstraint([1, 1, 1], 1, 1), "equality on variable x1.*compute one variable from the others"),
        ({"type": "eq", "fun": lambda x: x[1] - 2}, "equality on variable x1"),
        (LinearConstraint([1, 1], 0), "a finite column for each of 3 variables"),
        (NonlinearConstraint(np.sin, [0, 0], 1), "limits for its 3 values"),
        (NonlinearConstraint(np.sum, 1, 0), "lb at most ub"),
        ({"type": "ineq", "fun": lambda x: x[0] > 0}, "must return real numbers; it returned np.False_"),
        ({"type": "less", "fun": sum}, r"unknown type of constraints\[0\] 'less'"),
        ([sum], r"constraints\[0\] must be a LinearConstraint"),
    ],
)
def test_bad_constraints_are_refused_before_any_evaluation(constraints, message, monkeypatch):
    monkeypatch.setattr("jgpso.blackbox.space.cheap.repair._GENERATIONS", 10)
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(lambda x: pytest.fail("f was called"), [(-1, 1), Integer(0, 5), (-1, 1)], constraints)


def test_an_x0_that_breaks_constraints_is_moved_and_such_known_points_are_never_the_result():
    known = [[0.9, 0, 0], [7, 0, 0]], [-9, -9]
    moved = pytest.warns(UserWarning, match=r"x0 \[0.0, 1.0, 0.0\] breaks constraints; it was moved")
    with pytest.warns(UserWarning, match="cannot be the result"), moved:
        result = minimize(np.sum, BOX, BALL, 16, x0=[0, 1, 0], known=known, target=-5)
    np.testing.assert_allclose(result.xs[0], [0, 0.5, 0], atol=1e-6)
    assert result.fun == result.funs.min() and result.nfev == 16
    with pytest.warns(UserWarning, match="it was moved"):
        optimizer = jgpso.Optimizer(
            [(0, 1)] * 4, algorithm=SWARM, x0=[0.5] * 4, constraints=LinearConstraint([1] * 4, 1, 1)
        )
    np.testing.assert_allclose(optimizer.ask()[0], 0.25)


@pytest.mark.parametrize(("rounded", "warned"), [(lambda xs: xs.round(3), 1), (lambda xs: xs.astype(np.float32), 0)])
def test_a_point_that_is_rounded_past_a_constraint_counts_as_the_one_that_was_asked(rounded, warned, recwarn):
    constraints = [LinearConstraint([1] * 4, 1, 1), LinearConstraint([3, 0, 0, 0], lb=1)]
    optimizer = jgpso.Optimizer([(0, 1)] * 4, 40, algorithm=SWARM, constraints=constraints)
    while len(xs := optimizer.ask()):
        optimizer.tell(rounded(xs), xs[:, 0])
    result = optimizer.result()
    assert ["rounded past a constraint" in str(warning.message) for warning in recwarn] == [True] * warned
    assert result.feasible.all() and np.abs(result.xs.sum(axis=1) - 1).max() < 1e-9 and 1 / 3 <= result.fun < 0.34


def test_a_told_point_off_an_equality_lends_its_value_to_no_other():
    def search(*told):
        optimizer = jgpso.Optimizer([(0, 1)] * 4, algorithm=SWARM, constraints=LinearConstraint([1] * 4, 1, 1))
        optimizer.tell(optimizer.ask(), np.arange(8))
        optimizer.tell(*told)
        return optimizer.ask()

    with pytest.warns(UserWarning, match="set aside"):
        np.testing.assert_array_equal(search([0.1] * 4, -99), search([], []))
    assert not np.array_equal(search([0.25] * 4, -99), search([], []))


def test_an_error_in_a_constraint_says_what_it_was_called_with():
    with pytest.raises(IndexError, match="gets the vector, also with named bounds"):
        jgpso.Optimizer({"a": (0, 1)}, constraints={"type": "ineq", "fun": lambda x: x["a"]})


def test_constraints_get_the_vector_and_survive_a_pickle():
    def drive(optimizer, between):
        while len(xs := (optimizer := between(optimizer)).ask()):
            optimizer.tell(optimizer.params(xs), xs.sum(axis=1))
        return optimizer.result().xs

    def fresh():
        constraints = {"type": "ineq", "fun": lambda x: 0.25 - x @ x}
        return jgpso.Optimizer(dict.fromkeys("abc", (-1, 1)), 24, algorithm=SWARM, constraints=constraints)

    xs = drive(fresh(), lambda optimizer: pickle.loads(pickle.dumps(optimizer)))
    np.testing.assert_array_equal(xs, drive(fresh(), lambda optimizer: optimizer))
    assert (np.sum(xs**2, axis=1) <= 0.25).all()


def test_the_scipy_method_honours_constraints():
    options = {"maxfev": 64, "algorithm": SWARM}
    result = optimize.minimize(
        np.sum, [0] * 3, method=jgpso.scipy_method, bounds=BOX, constraints=BALL, options=options
    )
    assert result.x @ result.x <= 0.25 and result.fun < -0.85


@pytest.mark.parametrize("listed", [dict.values, lambda named: iter(named.values()), lambda named: {*named.values()}])
def test_constraints_come_in_any_collection(listed):
    region, _ = parts(BOX, listed({"ball": BALL, "half": LinearConstraint([1, 0, 0], lb=0)}))
    assert [region.constraints.violation(np.array([x, 0, 0])) for x in (-0.25, 0.25, 1)] == [0.25, 0, 0.75]


@pytest.mark.parametrize(
    "constraint", [LinearConstraint([1, 1, 0], ub=100), {"type": "ineq", "fun": lambda x: 100 - x[0] - x[1]}]
)
def test_a_constraint_on_a_choice_of_numbers_gets_a_warning_that_names_levels(constraint):
    with pytest.warns(UserWarning, match=r"sees the index.*\(2: \['a', 'b'\]\).*jgpso.Levels") as caught:
        parts(dict.fromkeys("abc", Choice([8, 16, 128])), constraint)
    assert len(caught) == 1
    parts({"a": Choice(["8", "16"]), "b": Choice([0, 1, 2]), "c": Choice([8, 16])}, constraint)
    result = minimize(lambda x: -x.sum(), [Levels([8, 16, 128])] * 3, constraint)
    assert result.x.tolist() == [16, 16, 128] and result.nfev == 12


def test_shares_on_a_grid_sum_to_one():
    result = minimize(lambda x: x[0], [Real(0, 1, step=0.2)] * 3, LinearConstraint([1, 1, 1], 1, 1))
    expected = [(a / 5, b / 5, (5 - a - b) / 5) for a in range(6) for b in range(6 - a)]
    assert sorted(map(tuple, result.xs)) == expected


def test_a_narrowed_grid_keeps_its_values():
    region, _ = parts([Real(0.1, 99, step=0.3), Levels([1, 2, 4, 8, 16])], LinearConstraint([1, 1], ub=2.2))
    assert region.cube.high.tolist() == [1.3, 4] and region.cube.grids == (5, 3)


@pytest.mark.parametrize("constraint", ["ball", "sum"])
def test_a_point_of_many_variables_is_moved_to_the_nearest_feasible_one(constraint):
    target = np.random.default_rng(0).random(150)
    if constraint == "ball":
        given, nearest = NonlinearConstraint(lambda x: x @ x, -np.inf, 4), 2 * target / np.linalg.norm(target)
    else:
        level = optimize.brentq(lambda level: np.maximum(target - level, 0).sum() - 10, 0, 1)
        given, nearest = LinearConstraint(np.ones(150), ub=10), np.maximum(target - level, 0)
    region = Description([(0, 1)] * 150, 1, 0, given, False).region
    x = region.from_unit(projected(region, region.to_unit(target)))
    assert region.constraints.violation(x) == 0 and np.abs(x - nearest).max() < 1e-3


def test_the_box_of_many_variables_is_narrowed_too():
    region = Description([(0, 100)] * 150, 1, 0, LinearConstraint(np.ones(150), 1, 1), False).region
    assert region.cube.dim == 149 and 1 <= region.cube.high.max() < 1.02
