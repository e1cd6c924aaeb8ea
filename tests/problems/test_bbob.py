"""bbob against COCO's own program."""

import pickle

import cocoex
import jax
import numpy as np
import pytest

from jgpso.problems import bbob
from jgpso.problems.suites.bbob import minimiser

pytestmark = pytest.mark.usefixtures("float64")
FUNCTIONS = range(1, 25)
evaluate = jax.jit(lambda problem, points: jax.vmap(problem)(points))


@pytest.mark.parametrize("dim", [2, 5, pytest.param(40, marks=pytest.mark.slow)])
def test_values_and_optima_are_those_of_cocoex(dim):
    rng = np.random.default_rng(dim)
    for function in FUNCTIONS:
        for instance in (1, 2, 15, 71, 10**6):
            ours, theirs = bbob(function, dim, instance), cocoex.BareProblem("bbob", function, dim, instance)
            best = minimiser(function, dim, instance)
            near = best + rng.normal(size=(8, dim)) * 0.1 ** np.arange(8)[:, None]
            points = np.vstack([rng.uniform(-5, 5, (12, dim)), rng.uniform(-7, 7, (4, dim)), near, best])
            assert ours.optimum == theirs.best_value()
            np.testing.assert_allclose(best, theirs.best_parameter(), atol=1e-12)
            # Relative to the larger of a value's two terms, which may cancel. f19 takes cosines of up to 1e7.
            rtol, expected = 1e-8 if function == 19 else 1e-9, [theirs(x) for x in points]
            np.testing.assert_allclose(
                evaluate(ours, points), expected, rtol, rtol * abs(ours.optimum), err_msg=f"f{function}, {instance}"
            )


@pytest.mark.slow
def test_beyond_cocoex_the_optimum_is_where_it_should_be_and_nothing_is_lower():
    steps = np.random.default_rng(0).normal(size=(9, 100)) * np.append(0, 0.1 ** np.arange(8))[:, None]
    for function in FUNCTIONS:
        problem, best = bbob(function, 100, 7), minimiser(function, 100, 7)
        errors = evaluate(problem, np.clip(best + steps, -5, 5)) - problem.optimum
        assert abs(errors[0]) < 1e-10 < errors[1] and errors.min() > -1e-10 and np.abs(best).max() <= 5, function


def test_another_instance_or_function_or_a_pickled_copy_compiles_nothing(compilations):
    points = np.zeros((25, 2))
    evaluate(bbob(1, 2), points)
    with compilations() as seen:
        for problem in (bbob(1, 2, 99), bbob(21, 2), pickle.loads(pickle.dumps(bbob(24, 2)))):
            evaluate(problem, points)
    assert seen == []


def test_float32_is_finite_in_the_box():
    points = np.random.default_rng(0).uniform(-5, 5, (25, 2))
    exact = [evaluate(bbob(function, 2), points) for function in FUNCTIONS]
    with jax.enable_x64(False):
        rounded = np.array([evaluate(bbob(function, 2), points) for function in FUNCTIONS])
    assert rounded.dtype == "float32" and np.isfinite(rounded).all()
    assert np.median(np.abs(rounded / exact - 1), axis=1).max() < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((25,), "function must be at most 24; got 25"),
        ((1, 1), "dim must be at least 2; got 1"),
        ((1, 101), "dim must be at most 100; got 101"),
        ((1, 2, 0), "instance must be at least 1; got 0"),
        ((1, 2, [1, 2]), r"instance must be a whole number; got \[1, 2\]"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bbob(*arguments)
