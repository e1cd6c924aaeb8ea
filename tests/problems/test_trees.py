"""Trees as variables."""

import pickle
import runpy
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree

import jgpso
from jgpso import Problem

pytestmark = pytest.mark.usefixtures("float64")
KEY, SWARM = jax.random.key(0), jgpso.algorithm("SPSO", particles=10)
UPPER = {"w": np.arange(1.0, 7).reshape(3, 2), "b": 0.5}


class Pair(NamedTuple):
    first: float
    second: float


def loss(p):
    return jnp.sum((p["w"] - 0.25) ** 2) + p["b"]


def test_a_run_on_a_tree_is_the_run_on_its_flat_vector():
    flat, unflatten = ravel_pytree(UPPER)
    problem = Problem(loss, jax.tree.map(np.negative, UPPER), UPPER)
    runs = jgpso.run(SWARM, problem, KEY, 30, repeats=2)
    expected = jgpso.run(SWARM, Problem(lambda x: loss(unflatten(x)), -flat, flat), KEY, 30, repeats=2)
    np.testing.assert_allclose(runs.best_x, expected.best_x)
    best = problem.unravel(runs.best_x[0])
    assert eqx.tree_equal(best, unflatten(runs.best_x[0])) and problem.ravel(best).tolist() == runs.best_x[0].tolist()
    assert problem(best) == problem(runs.best_x[0].tolist()) == pytest.approx(runs.best_value[0])
    assert jax.tree.map(np.shape, problem.unravel(runs.best_x)) == {"w": (2, 3, 2), "b": (2,)}


@pytest.mark.parametrize(
    ("lower", "upper", "flat", "shapes"),
    [
        (-1, {"a": np.ones(2), "b": [2, 3]}, [[-1] * 4, [1, 1, 2, 3]], {"a": (2,), "b": [(), ()]}),
        (
            {"a": np.zeros(2), "b": -1},
            {"a": 2, "b": (4, 5)},
            [[0, 0, -1, -1], [2, 2, 4, 5]],
            {"a": (2,), "b": ((), ())},
        ),
        ({"a": [0, 1], "b": 0}, {"a": 2, "b": (4, 5)}, [[0, 1, 0, 0], [2, 2, 4, 5]], {"a": [(), ()], "b": ((), ())}),
        ([np.zeros(2), np.ones(2)], 2, [[0, 0, 1, 1], [2] * 4], [(2,), (2,)]),
        (np.eye(2), 2, [[1, 0, 0, 1], [2] * 4], (2, 2)),
        (Pair(np.zeros(2), None), 1, [[0, 0], [1, 1]], Pair((2,), None)),
        # These were accepted before trees were, and give f a vector.
        (Pair(0, 1), Pair(2, 3), [[0, 1], [2, 3]], (2,)),
        (0, (np.float32(2), jnp.array(3.0)), [[0, 0], [2, 3]], (2,)),
        (range(2), pd.Series({"a": 2, "b": 3}), [[0, 1], [2, 3]], (2,)),
    ],
)
def test_what_f_gets(lower, upper, flat, shapes):
    seen = []
    problem = Problem(lambda x: seen.append(jax.tree.map(np.shape, x)) or 0.0, lower, upper)
    problem(problem.lower)
    assert problem.box.tolist() == flat and seen == [shapes]


def test_a_module_keeps_its_functions_under_jit_and_through_a_pickle():
    model = eqx.nn.MLP(2, "scalar", 2, 1, activation=jnp.tanh, key=KEY)
    problem = pickle.loads(cloudpickle.dumps(Problem(lambda net: net(jnp.ones(2)), -9, model)))
    assert problem.dim == 9
    assert jax.jit(lambda problem: problem(problem.upper))(problem) == pytest.approx(model(jnp.ones(2)))


def test_trees_combine_with_noise_labels_and_traced_bounds():
    def f(p):
        return jnp.array([5.0, 1, 3])[p["kind"].astype(int)] + p["x"].sum()

    def best(low):
        problem = Problem(f, {"x": jnp.full(2, low), "kind": 0}, {"x": 9, "kind": 2}, choices={"x": 0, "kind": 3})
        noisy = problem.with_noise(0)
        return noisy.unravel(noisy.lower), noisy(jnp.array([1, low, low]), KEY), noisy.true_outputs(noisy.upper)

    corner, value, truth = jax.vmap(best)(jnp.array([1.0, 2]))
    assert (corner["x"].tolist(), value.tolist(), truth.tolist()) == ([[1, 1], [2, 2]], [3, 5], [21, 21])


@pytest.mark.slow
def test_the_example_holds_the_pendulum_up():
    with jax.enable_x64(False):
        found = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "tune_network.py"))
    assert isinstance(found["best"], eqx.nn.MLP) and found["final"] > 0.7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem(loss, {"a": 0}, {"b": 1}), "trees of one structure; got.*'a'.*'b'"),
        (lambda: Problem(loss, {"a": np.zeros(2)}, {"a": np.ones(3)}), r"upper\['a'\] must .* \(2,\); got .* \(3,\)"),
        (lambda: Problem(loss, {"w": 2 * np.eye(2)[::-1]}, 1), r"lower\['w'\]\[0, 1\] must not exceed.*2.0 and 1.0"),
        (lambda: Problem(loss, 0, {"a": 1, "b": np.inf}), r"upper\['b'\] must be finite; got inf"),
        (lambda: Problem(loss, {"a": "low"}, 1), r"lower\['a'\] must hold numbers; got 'low'"),
        (lambda: Problem(loss, {"a": 0, "g": jnp.sin}, {"a": 1, "g": jnp.cos}), r"lower\['g'\] and .* must agree"),
        (lambda: Problem(loss, {"a": 0, "b": 0}, {"a": 1, "b": None}), "one structure; got 0 beside None"),
        (lambda: Problem(loss, {}, {}), "one number for each variable"),
        (lambda: Problem(loss, 0, UPPER).unravel(np.zeros(6)), r"7 coordinates on its last axis; got shape \(6,\)"),
        (lambda: Problem(loss, 0, UPPER)({"w": 0}), "x must be a tree like the bounds"),
        (lambda: Problem(loss, 0, UPPER, choices={"w": 0, "b": 2.5}), r"choices\['b'\] must be a whole number"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
