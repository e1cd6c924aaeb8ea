"""Strategies of both of evosax's families, as algorithms."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from evosax.algorithms import CMA_ES, algorithms

import jgpso
from jgpso.evosax import Strategy

KEY = jax.random.key(0)


def objective(case, x):
    bowl = jnp.sum((x - 0.3) ** 2)
    return jnp.stack([bowl, jnp.where(x[0] > 1, jnp.nan, bowl), x.sum() + 2, jnp.nan * bowl])[case]


@pytest.mark.parametrize(
    ("name", "x64"),
    [
        (CMA_ES, 0),
        ("PSO", 0),
        *(
            pytest.param(name, 1, marks=pytest.mark.slow)
            for name in ("SNES", "HillClimbing", "DifferentialEvolution", "SimpleGA")
        ),
    ],
)
def test_a_strategy_stays_in_the_box_and_survives_failures(name, x64):
    def history(case):
        problem = jgpso.Problem(jax.tree_util.Partial(objective, case), [-1, -1], [3, 3])
        init, step = jgpso.build(Strategy(name, particles=10), problem)
        return jax.lax.scan(lambda state, key: (step(state, key), None), init(KEY), jax.random.split(KEY, 60))[0]

    with jax.enable_x64(bool(x64)):
        state = jax.device_get(jax.jit(jax.vmap(history))(jnp.arange(4)))
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))
    assert (state.evaluations == 610).all() and state.best_value[3] == np.inf
    np.testing.assert_allclose(state.best_x[:3], [[0.3, 0.3], [0.3, 0.3], [-1, -1]], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", algorithms)
def test_every_strategy_beats_random_search_or_is_refused_by_name(name):
    def error(points):
        return ((points - np.linspace(0.2, 0.7, 5)[None]) ** 2).sum(axis=1)

    def step(search, key):
        search, points = strategy.ask(search, key)
        return strategy.tell(search, points, 1e3 * error(points)), error(points).min()

    def search(first, keys):
        return jax.lax.scan(step, strategy.start(KEY, first, 1e3 * error(first)), keys)[1]

    if name in ("DiffusionEvolution", "LM_MA_ES", "RandomSearch", "SV_CMA_ES", "SV_Open_ES"):
        with pytest.raises(ValueError, match=f"evosax's {name} "):
            Strategy(name)
        return
    strategy, uniform = Strategy(name), np.random.default_rng(0).random((21, 51 * 20, 5))
    found = np.min(jax.jit(search)(uniform[0, :20], jax.random.split(KEY, 50)))
    assert found < np.median([error(points).min() for points in uniform]) / 2


@pytest.mark.usefixtures("float64")
def test_a_generation_is_evosaxs_own_and_hears_a_known_point():
    ours, theirs = Strategy("cma_es", particles=6, std_init=0.01), CMA_ES(6, jnp.zeros(2))
    params, first = theirs.default_params.replace(std_init=0.01), np.linspace([0.3, 0.4], [0.6, 0.6], 6)
    search, points = ours.ask(ours.start(KEY, first, jnp.arange(6.0)), KEY)
    expected, state = theirs.ask(jax.random.split(KEY)[0], theirs.init(KEY, first[0], params), params)
    np.testing.assert_allclose(points, expected)
    told = jax.jit(ours.tell)(ours.observe(search, first[0], -1.0), points, jnp.arange(6.0))
    state = theirs.tell(KEY, expected.at[5].set(first[0]), jnp.arange(6.0).at[5].set(-1), state, params)[0]
    np.testing.assert_allclose(told.state.mean, state.mean)


def test_a_strategy_compares_by_value_and_takes_particles_from_a_wrapper():
    strategy = Strategy("DifferentialEvolution", num_diff=2, crossover_rate=0.5)
    base = pickle.loads(pickle.dumps(jgpso.algorithm("guided", base=strategy, particles=8))).base
    assert base == dataclasses.replace(strategy, particles=8) != strategy
    assert base == Strategy("DifferentialEvolution", 8, crossover_rate=0.5, num_diff=2)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("CMAES", {}, "unknown evosax strategy 'CMAES'; did you mean CMA_ES"),
        ("CMA_ES", {"std_int": 0.1}, "unknown keyword 'std_int'; did you mean std_init"),
        ("CMA_ES", {"std_init": "wide"}, "cannot run with particles=20, std_init='wide'"),
        ("CMA_ES", {"std_init": [0.1, 0.2]}, r"std_init=\[0.1, 0.2\]: unhashable"),
        ("CMA_ES", {"particles": 0}, "particles must be at least 1; got 0"),
        ("Open_ES", {"particles": 5}, "particles=5: Population size must be even"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(name, settings, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        jgpso.minimize(calls.append, [(0, 1)] * 2, 20, algorithm=Strategy(name, **settings))
    assert calls == []
