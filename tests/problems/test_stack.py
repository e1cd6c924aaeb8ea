import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jgpso
from jgpso.problems import Problem, ackley, bbob, rosenbrock, stack, zdt

pytestmark = pytest.mark.usefixtures("float64")
KEY, SWARM, X = jax.random.key(0), jgpso.algorithm("SPSO", particles=10), np.array([0.3, 0.6])


def power(exponent, scale, x):
    return scale * jnp.sum(jnp.stack([x] * exponent).prod(axis=0))


def network(seed):
    return Problem(eqx.nn.MLP(2, "scalar", 3, 1, key=jax.random.key(seed)), 0, [1, 1])


def test_a_vmap_over_a_stack_makes_each_problems_own_runs():
    given = [bbob(8, 2, 1), bbob(8, 2, 2), bbob(21, 2, 1)]
    stacked = stack(given)
    traced = jax.vmap(lambda problem: jgpso.trace(SWARM, problem, KEY, 30))(stacked)
    assert stacked.optimum.tolist() == [problem.optimum for problem in given] and stacked.lower.shape == (3, 2)
    for problem, xs, values in zip(given, traced.xs[:, 0], traced.values[:, 0], strict=True):
        np.testing.assert_allclose(values, jax.vmap(problem)(xs), rtol=1e-12)


def test_a_stack_computes_only_its_own_formulas():
    spheres = jax.make_jaxpr(jax.vmap(lambda problem: problem(X)))(stack(bbob(1, 2, i) for i in (1, 2)))
    assert " cos " not in str(spheres) and " cos " in str(jax.make_jaxpr(bbob(1, 2))(X))


@pytest.mark.parametrize(
    "make",
    [
        lambda: [ackley(2), Problem(jnp.sum, [0, 0], [1, 2], 0), rosenbrock(2, shift=True)],
        lambda: [Problem(Partial(power, n, scale), 0, [1, 1]) for n, scale in [(2, 1.0), (3, 1.0), (2, 5.0)]],
        lambda: [network(0), network(1)],
        lambda: [zdt(1, 2), Problem(lambda x: (x[0], [1 - x[0]]), 0, [1, 1], [[0, 1], [1, 0]], objectives=2)],
        lambda: [ackley(2).with_noise(0.1), rosenbrock(2).with_noise(2)],
        lambda: [Problem(lambda p, k=k: p["a"] - k * p["b"], 0, {"a": 1, "b": 1}) for k in (1, 2)],
    ],
    ids=["functions", "static numbers", "modules", "fronts", "noise", "trees"],
)
def test_any_problems_of_one_shape_stack(make):
    given = make()
    values, uppers = jax.jit(jax.vmap(lambda problem: (problem(X, KEY), problem.upper)))(stack(given))
    np.testing.assert_allclose(values, [problem(X, KEY) for problem in given])
    np.testing.assert_array_equal(uppers, [problem.upper for problem in given])


def test_an_optimum_that_some_problems_lack_is_dropped_aloud():
    with pytest.warns(UserWarning, match="no optimum, because 1 of its 2 problems have none"):
        assert stack([ackley(2), Problem(jnp.sum, 0, [1, 1])]).optimum is None


def test_shift_and_bound_may_be_traced():
    def made(shift, bound):
        problem = rosenbrock(2, bound, shift)
        return problem(shift + 1), problem.optimum, jgpso.run(SWARM, problem, KEY, 30).best_value[0]

    shifts = jnp.array([[1.0, -2], [6, 0]])
    lowest, optima, found = jax.vmap(made)(shifts, jnp.array([4.0, 5]))
    np.testing.assert_array_equal([lowest, optima], [[0, 0], [0, np.nan]])
    assert found[0] == pytest.approx(made(np.asarray(shifts[0]), 4)[2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stack([]), r"at least one jgpso.Problem; got \[\]"),
        (lambda: stack(ackley(2)), "problems must be a list"),
        (lambda: stack([ackley(2), "ackley"]), r"problems\[1\] must be a jgpso.Problem; got 'ackley'"),
        (lambda: stack([ackley(2), ackley(3)]), r"problems\[1\] must have the dim of problems\[0\], 2; got 3"),
        (lambda: stack([ackley(2), zdt(1, 2)]), r"(?s)must have the kind of.*objectives=2"),
        (lambda: stack([ackley(2), Problem(jnp.sum, 0, {"a": X})]), "must have the variables of"),
        (lambda: jgpso.run(SWARM, stack([ackley(2)] * 3), KEY, 10), "got a stack of 3: map over it"),
        (lambda: stack([ackley(2)] * 3)(X), "got a stack of 3"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
