"""Evaluations that are not quite what the search asked for: known ones, rounded ones and failed ones."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jgpso
from jgpso.blackbox.engine import best
from jgpso.blackbox.engine.crowds import thinned
from jgpso.blackbox.engine.search import Search
from jgpso.blackbox.space.description import Description
from jgpso.problems.kind import Kind
from jgpso.recommend.rule import best_row

SWARM = jgpso.algorithm("SPSO", particles=8)
BOX = [(-1, 1)] * 3


def bowl(x):
    return np.sum((x - 0.3) ** 2, axis=-1)


class Echo(jgpso.Algorithm):
    """It proposes the mirror image of the best point that it has heard of, around the cube's point 0.6."""

    def design(self, key, dim):
        return jnp.full((1, dim), 0.3)

    def start(self, key, points, values):
        return points[0], values[0]

    def ask(self, search, key):
        return search, 1.2 - search[0][None]

    def tell(self, search, points, values):
        return self.observe(search, points[0], values[0])

    def observe(self, search, point, value):
        return jnp.where(value < search[1], point, search[0]), jnp.minimum(value, search[1])


def test_known_points_just_outside_guide_from_their_own_place_and_far_ones_are_set_aside():
    known = [[1.05, 0.5], [3, 0.5], [0.5, 0.5]], [-1, -9, 0]
    counted = "2 of 3 points in known cannot be the result: 2 lie outside the bounds. 1 still guide.* 1 are too far"
    with pytest.warns(UserWarning, match=counted) as caught:
        result = jgpso.minimize(lambda x: 1, [(0, 1)] * 2, 2, algorithm=Echo(), known=known)
    assert len(caught) == 1 and result.x.tolist() == [0.5, 0.5]
    np.testing.assert_allclose(result.xs[1], [0.15, 0.7])


def test_known_shares_that_were_rounded_off_their_sum_guide_and_the_warning_is_given_once():
    keywords = {"algorithm": Echo(), "constraints": LinearConstraint([1] * 3, 1, 1)}
    with pytest.warns(UserWarning, match="1 of 1 points in known .* 1 break constraints. 1 still guide"):
        optimizer = jgpso.Optimizer([(0, 1)] * 3, known=([[0.333] * 3], [-1]), **keywords)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    exact = jgpso.Optimizer([(0, 1)] * 3, known=([[1 / 3] * 3], [-1]), **keywords)
    for each in (optimizer, exact):
        each.tell(each.ask(), [0])
    np.testing.assert_allclose(optimizer.ask(), exact.ask(), atol=1e-3)
    assert optimizer.result().fun == 0


@pytest.mark.parametrize("algorithm", ["adaptive", "TuRBO"])
@pytest.mark.parametrize("keywords", [{}, {"outcome_constraints": 1}])
def test_a_short_run_has_memory_for_what_is_known_but_no_longer_a_first_sample(algorithm, keywords):
    def sized(known):
        found = Search(algorithm, Description(BOX, **keywords), 10, 0, known)._exact
        return found if hasattr(found, "memory") else found.base

    assert sized(0).memory == 10 and sized(30).memory == 40 and sized(30).initial == sized(0).initial


def test_defaults_fill_in_a_variable_that_known_lacks():
    known = {"a": [0.1, 0.2], "value": [5, 3]}
    optimizer = jgpso.Optimizer({"a": (0, 1), "b": (0, 9)}, algorithm=SWARM, known=known, defaults={"b": 4})
    assert pickle.loads(pickle.dumps(optimizer)).result().params == {"a": 0.2, "b": 4}


def test_the_checkpoint_cannot_be_among_the_known(tmp_path):
    with pytest.raises(ValueError, match="known and checkpoint are both"):
        jgpso.minimize(bowl, BOX, known=[tmp_path / "a", tmp_path / "b"], checkpoint=tmp_path / "b")


@pytest.mark.parametrize("grid", [0.05, 1 / 3, 1])
@pytest.mark.parametrize("seed", range(3))
def test_rounding_to_a_coarse_grid_loses_none_of_the_budget(grid, seed):
    optimizer = jgpso.Optimizer(BOX, 24, seed, algorithm=SWARM)
    while len(xs := optimizer.ask(4)):
        rounded = np.round(xs / grid)[::-1] * grid
        optimizer.tell(rounded, bowl(rounded))
    assert optimizer.result().nfev == 24 and not len(optimizer.ask())


def test_coarsely_rounded_points_may_come_back_singly_while_others_run():
    optimizer = jgpso.Optimizer(BOX, 24, algorithm=SWARM)
    running = list(optimizer.ask(4))
    while running:
        rounded = np.round(running.pop(0) * 4) / 4
        optimizer.tell(rounded, bowl(rounded))
        running += list(optimizer.ask(1))
    assert optimizer.result().nfev == 24


def test_points_that_hold_the_rest_of_the_budget_are_counted():
    optimizer = jgpso.Optimizer(BOX, 5, algorithm=SWARM)
    optimizer.ask(3)
    optimizer.tell(np.random.default_rng(0).uniform(-1, 1, (2, 3)), [1, 2])
    with pytest.warns(UserWarning, match="held by 3 points that still lack a value, and 2 told"):
        assert not len(optimizer.ask(1))
    assert not len(optimizer.ask(1)) and len(optimizer.ask()) == 3


@pytest.mark.parametrize(
    ("normal", "wall", "constraints", "is_gone"),
    [
        ([1, 0], 0.6, (), True),
        ([1, 0], 1, (), False),
        ([1, 0.5], 0.9, (), True),
        ([1, 0.5], 0.9, LinearConstraint([1, 0.5], ub=0.9), False),
    ],
)
def test_a_crowd_is_thinned_only_against_a_wall_that_is_gone(normal, wall, constraints, is_gone):
    along = 0.5 + np.append(0, np.geomspace(1e-6, 0.2, 39) * np.resize([1, -1], 39))
    region = Description([(0, 1)] * 2, constraints=constraints).region
    units = region.to_unit(np.vstack([np.column_stack([wall - normal[1] * along, along]), [[0.1, 0.1], [0.1, 0.9]]]))
    kept = thinned(region, units, fewest=0)
    assert kept[0] and kept[-2:].all() and kept.sum() == (3 if is_gone else 42)
    assert thinned(region, units, fewest=6).sum() >= 6
    assert thinned(region, np.vstack([units, [[1, 0.5]]]), fewest=0).all()


@pytest.mark.slow
def test_a_widened_bound_is_left_at_once():
    def f(x):
        return np.sum(np.expm1(z := (x - [0.6, 0.2, -0.1]) * [1, 2, 3]) - z)

    def error(seed):
        first = jgpso.minimize(f, [(-1, 0), *BOX[1:]], 100, seed)
        stop = {"callback": lambda so_far: so_far.nfev >= 50}
        return jgpso.minimize(f, BOX, 100, seed, known=(first.xs, first.funs), **stop).fun

    assert max(map(error, range(3))) < 1e-4


def test_a_constraint_guides_where_the_objective_has_no_value():
    def f(x):
        excess = np.linalg.norm(x - 0.6) - 0.1
        return [bowl(x) if excess <= 0 else np.nan, excess]

    results = [jgpso.minimize(f, BOX, 200, seed, algorithm=SWARM, outcome_constraints=1) for seed in range(5)]
    assert all(result.success for result in results)  # blind search succeeds in one run of ten
    assert np.isfinite(results[0].outcomes).all() and np.isnan(results[0].funs[0]) and not results[0].feasible[0]


@pytest.mark.parametrize("xp", [np, jnp])
def test_one_rule_picks_the_best_row(xp):
    values = xp.array([np.inf, 5, 3, 1, 3])
    assert best_row(values, xp.array([0, 0, 0, 1, 0.0])) == 2 and best_row(values, xp.array([0, 1, 2, 3, 1.0])) == 4


def test_a_long_noisy_run_is_judged_by_its_best_and_its_newest():
    values = np.random.default_rng(0).random((1200, 1))
    kept = best._best_and_newest(Kind(), values, 64)
    assert len(set(kept)) == 64 and {*np.argsort(values[:, 0])[:32], *range(1170, 1200)} <= set(kept)
