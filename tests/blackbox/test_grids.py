"""Variables with a step, and levels."""

import itertools
import json
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import jgpso
from jgpso import Choice, Integer, Levels, Real
from jgpso.blackbox.space import points
from jgpso.blackbox.space.box import Space
from jgpso.blackbox.space.variables import from_description

SWARM = jgpso.algorithm("SPSO", particles=8)


def values_of(variable):
    space = Space([variable])
    return [space.keywords(x)["x0"] for x in space.every_point()]


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 0.5, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (Real(-0.3, 0.35, step=0.3), [-0.3, 0.0, 0.3]),
        (Real(0, 1, step=1 / 3), [0.0, 1 / 3, 2 / 3, 1.0]),
        (Real(0, math.pi, step=math.pi / 2), [0.0, math.pi / 2, math.pi]),
        (Real(1e-30, 3e-30, step=1e-30), [1e-30, 2e-30, 3e-30]),
        (Real(-1.5e308, 1.5e308, step=1e308), [-1.5e308, -0.5e308, 0.5e308, 1.5e308]),
        (Integer(3, 30, step=8), [3, 11, 19, 27]),
        (Levels([100, 0.5, np.int32(8), -2]), [-2, 0.5, 8, 100]),
        (Levels([7]), [7]),
    ],
)
def test_a_grid_holds_the_numbers_that_one_would_type(variable, values):
    assert [(type(v), v) for v in values_of(variable)] == [(type(v), v) for v in values]


def test_random_decimal_grids_agree_with_decimal_arithmetic_and_every_value_is_as_likely():
    rng = np.random.default_rng(0)
    for _ in range(100):
        low, step = (
            Decimal(int(n)).scaleb(int(rng.integers(-6, 2))) for n in (rng.integers(-999, 999), rng.integers(1, 99))
        )
        count = int(rng.integers(2, 30))
        high = low + (count - 1 + Decimal(int(rng.integers(2))) / 2) * step
        space = Space([Real(float(low), float(high), step=float(step))])
        xs = space.from_unit((np.arange(3 * count)[:, None] + 0.5) / (3 * count))
        assert xs.ravel().tolist() == [float(low + k * step) for k in range(count) for _ in range(3)]
        assert space.holds(xs).all() and space.grids == (count,)
        np.testing.assert_allclose(space.to_unit(xs[::3]).ravel(), (np.arange(count) + 0.5) / count, atol=1e-6)


def test_an_algorithm_hears_of_even_grids_only():
    bounds = [Integer(1, 9), Integer(1, 9, log=True), Integer(0, 10**6), Levels([1, 10, 11]), Choice(["a", "b"])]
    space = Space([*bounds, Integer(4, 4), (0, 1)])
    assert space.grids == (9, 0, 0, 3, 0, 0) and space.choices == (0, 0, 0, 0, 2, 0)


def test_a_small_space_is_evaluated_once_and_a_vector_holds_the_numbers():
    bounds = [Real(20, 26, step=2.5), Levels([64, 8, 100]), Integer(0, 20, step=8)]
    result = jgpso.minimize(lambda x: np.abs(x - [22.5, 64, 16]).sum(), bounds, 100, algorithm=SWARM)
    assert sorted(map(tuple, result.xs)) == list(itertools.product([20, 22.5, 25], [8, 64, 100], [0, 8, 16]))
    assert result.x.tolist() == [22.5, 64, 16] and "Every point" in result.message


@pytest.mark.parametrize(
    ("variable", "given", "taken"),
    [
        (Real(0, 1, step=0.1), 0.1 + 0.2, 0.3),
        (Real(0, 1, step=0.1), np.float32(0.7), 0.7),
        (Real(0, 1, step=1 / 3), 0.333, 1 / 3),
        (Real(0, 1, step=1e-7), np.float32(0.7), 0.7),
        (Levels([1e-5, 1e-3, 0.1]), np.float32(1e-3), 1e-3),
    ],
)
def test_a_rounded_value_counts_as_the_grids(variable, given, taken):
    assert points.read(Space([variable]), "xs", [given]).item() == taken


@pytest.mark.parametrize(
    ("variable", "given"),
    [(Real(0, 1, step=0.1), 0.25), (Real(0, 1, step=0.3), 1), (Integer(0, 16, step=8), 4), (Levels([8, 16]), 8.5)],
)
def test_a_value_off_the_grid_is_refused_unless_it_is_an_earlier_evaluation(variable, given):
    space = Space([variable])
    with pytest.raises(ValueError, match=f"xs has {float(given)} for variable 0, which is {type(variable).__name__}"):
        points.read(space, "xs", [given])
    known = points.read(space, "known", [given], anywhere=True)
    assert known.item() == given and not space.holds(known).item()


def test_a_number_between_two_levels_lies_between_them_in_the_cube():
    rng = np.random.default_rng(0)
    levels = [np.sort(rng.normal(size=count)) for count in range(2, 20)]
    xs = np.column_stack([np.append(rng.uniform(each[0], each[-1], 30), each[[0, -1]]) for each in levels])
    ranks = [(np.interp(x, each, range(len(each))) + 0.5) / len(each) for x, each in zip(xs.T, levels, strict=True)]
    np.testing.assert_allclose(Space([Levels(each) for each in levels]).to_unit(xs).T, ranks)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(1, 9, log=True, step=2), "step does not combine with log; got step=2.0"),
        (lambda: Integer(1, 9, log=True, step=2), "step does not combine with log"),
        (lambda: Real(0, 1, step=0), "step must be above 0; got 0"),
        (lambda: Real(0, 1, step=np.nan), "step must be finite"),
        (lambda: Real(0, 1, step=1e-17), "step is too fine"),
        (lambda: Integer(0, 9, step=1.5), "step must be a whole number; got 1.5"),
        (lambda: Levels([8, 16, 8.0]), "levels must differ; got 8 more than once"),
        (lambda: Levels([]), "at least one number"),
        (lambda: Levels(8), "must be a list of numbers"),
        (lambda: Levels(["8", "16"]), "must be numbers; got '8'. For labels, use Choice"),
        (lambda: Levels([True, 2]), "must be numbers; got True"),
        (lambda: Levels([1, np.inf]), "must be finite; got inf"),
        (lambda: Levels([2**53 + 1]), "must be at most"),
    ],
)
def test_bad_grids_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_step_that_fixes_its_variable_gets_a_warning():
    with pytest.warns(UserWarning, match=r"step is longer than the range of 1 of the variables.*\['heat'\]"):
        assert Space({"heat": Real(0, 1, step=5), "x": (0, 1)}).dim == 1


def test_variables_survive_their_stored_form_which_needs_version_3():
    model = {"model": Choice(["svm", None, 1])}
    for variable in (
        Real(0, 1, step=0.1),
        Integer(0, 9, step=3),
        Levels([1, 2.0]),
        Choice([1], when={"model": [None]}),
    ):
        space = Space(model | {"v": variable})
        again = from_description(json.loads(json.dumps(space.described())))
        assert again == model | {"v": variable} and repr(again["v"]) == repr(variable) and space.version == 3
    assert Space(model).version == 2 and Space([Integer(0, 9, step=1)]).version == 1


def test_variables_that_release_0_3_pickled_still_work():
    old = pickle.loads((Path(__file__).parents[1] / "data" / "variables-0.3.pickle").read_bytes())
    new = [Real(1e-3, 1, log=True), Integer(1, 9), Choice(["a", None])]
    assert (
        old == new and list(map(hash, old)) == list(map(hash, new)) and Space(old).described() == Space(new).described()
    )
    assert (
        repr(old)
        == "[Real(low=0.001, high=1.0, log=True), Integer(low=1, high=9, log=False), Choice(labels=('a', None))]"
    )


def test_a_rounding_applies_to_proposed_values():
    space = Space([Real(0, 1).rounded_by(lambda value: round(value, 1)), (0, 1)])
    assert space.from_unit(np.array([0.26, 0.26])).tolist() == [0.3, 0.26]


def test_a_space_is_read_without_jax_scipy_or_pandas():
    script = (
        "import sys, jgpso; from jgpso.blackbox.space import box, points; "
        "points.read_one(box.Space({'a': jgpso.Levels([1, 2])}), 'x0', {'a': 1}); "
        "assert not {'jax', 'scipy', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
