"""`build` and `run` with constraints, labels and several objectives, held to the points that f really saw."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jgpso

KEY, SWARM = jax.random.key(0), jgpso.algorithm("SPSO", particles=10)
COSTS = np.array([2.0, 0, 3, 1])


def watched(f, seen):
    def watching(x):
        outputs = jnp.stack(f(x))
        jax.debug.callback(lambda x, outputs: seen.append(np.r_[x, outputs]), x, outputs)
        return outputs

    return watching


def in_a_disc(radius, x):
    """With label 1 the optimum is -radius, on the disc's edge."""
    cost = x[0] - 0.5 + jnp.asarray(COSTS, float)[x[2].astype(int)]
    return cost, jnp.hypot(x[0] - 0.5, x[1] - 0.5) - radius


def disc(radius):
    return jgpso.Problem(
        jax.tree_util.Partial(in_a_disc, np.float64(radius)), 0, [1] * 3, outcome_constraints=1, choices=[0, 0, 4]
    )


def test_only_feasible_points_count_and_f_gets_whole_labels():
    seen = []
    f = watched(lambda x: in_a_disc(0.05, x), seen)
    runs = jgpso.run(SWARM, jgpso.Problem(f, 0, [1] * 3, outcome_constraints=1, choices=[0, 0, 4]), KEY, 95)
    jax.effects_barrier()
    rows, curve = np.array(seen), np.array(runs.curve[0])
    assert len(rows) == 95 and set(rows[:, 2]) == {0, 1, 2, 3}
    expected = np.minimum.accumulate(np.where(rows[:, 4] <= 0, rows[:, 3], np.inf))
    np.testing.assert_array_equal(curve[9::10], expected[9::10])  # calls within a batch have no order
    assert curve[0] == np.inf and runs.best_value[0] == curve[-1] == expected[-1] < np.inf
    assert [*runs.best_x[0], curve[-1]] in rows[:, :4].tolist()


def test_the_adapter_finds_the_best_label_and_the_edge_of_a_small_region(dtype):
    wide, small, never = (jgpso.run(SWARM, disc(r), KEY, 600, 9, devices=2, batch_size=3) for r in (0.4, 0.01, -1))
    assert wide.best_value.dtype == dtype and np.median(wide.best_value) < -0.399
    assert (small.best_value < np.inf).all() and np.median(small.best_x[:, 0]) < 0.4901
    assert (never.curve == np.inf).all()
    np.testing.assert_allclose(np.median(never.best_x[:, :2], axis=0), 0.5, atol=0.01)  # the least infeasible point


def two_targets(x):
    outputs = [jnp.sum((x - 0.2) ** 2), jnp.sum((x - 0.8) ** 2), x[0] - 0.7]
    return [jnp.where(x[1] > 0.9, jnp.nan, outputs[0]), *outputs[1:]]


@pytest.mark.parametrize("budget", [pytest.param(7, marks=pytest.mark.slow), 530])
def test_the_front_is_that_of_the_feasible_points(budget):
    seen = []
    runs = jgpso.run(
        SWARM, jgpso.Problem(watched(two_targets, seen), 0, [1, 1], objectives=2, outcome_constraints=1), KEY, budget
    )
    jax.effects_barrier()
    rows, stages = np.array(seen), runs.stage_evaluations[0].tolist()
    assert len(rows) == budget == stages[-1] and isinstance(runs, jgpso.FrontRuns) and len(stages) <= 25

    def front_of(rows):
        feasible = rows[np.isfinite(rows[:, 2]) & (rows[:, 4] <= 0)]
        front = feasible[moocore.is_nondominated(feasible[:, 2:4])]
        padding = np.full((runs.front_x.shape[1] - len(front), 4), np.inf)
        return np.vstack([front[np.argsort(front[:, 2]), :4], padding])

    np.testing.assert_array_equal(np.hstack([runs.front_x[0], runs.front_values[0]]), front_of(rows))
    np.testing.assert_array_equal(runs.stage_values[0], [front_of(rows[:count])[:, 2:] for count in stages])


@pytest.mark.slow
def test_steps_on_a_front_are_pure_and_give_what_run_gives(float64):
    problem = jgpso.Problem(two_targets, 0, [1, 1], objectives=2, outcome_constraints=1)
    init, step = jgpso.build(SWARM, problem, budget=80)

    def one(key):
        def advance(state, t):
            return step(state, jax.random.fold_in(key, t)), None

        return jax.lax.scan(advance, init(jax.random.fold_in(key, 0)), jnp.arange(1, 4))[0]

    states = jax.jit(jax.vmap(lambda i: one(jax.random.fold_in(KEY, i))))(jnp.arange(3))
    runs = jgpso.run(SWARM, problem, KEY, 80, repeats=3, devices=2)
    assert isinstance(states, jgpso.FrontState) and states.evaluations.tolist() == [80] * 3
    np.testing.assert_allclose(states.front_x, runs.front_x, atol=1e-9)
