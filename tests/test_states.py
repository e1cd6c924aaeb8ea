"""States, algorithms and problems that release 0.4 pickled open, and take their next steps."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jgpso

SAMPLES = pickle.loads((Path(__file__).parent / "data" / "states-0.4.pickle").read_bytes())


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "A3")) for name in SAMPLES])
def test_a_state_goes_on(name):
    algorithm, problem, first = SAMPLES[name]
    problem = problem or jgpso.Problem(jnp.negative, [-1, -1], [2, 2], residuals=2)
    state, step = jax.tree.map(jnp.asarray, first), jgpso.build(algorithm, problem)[1]
    for key in jax.random.split(jax.random.key(1), 12):
        state = step(state, key)
    assert state.best_value < first.best_value
    assert state.best_value == pytest.approx(float(problem(state.best_x)), abs=1e-5)
    assert problem.kind.choices == ((0, 3) if name == "labels" else ())
