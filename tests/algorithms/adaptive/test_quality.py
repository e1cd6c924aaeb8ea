"""Bounds on adaptive's median error for each kind of problem."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy import stats

import jgpso

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("float64")]
KEY = jax.random.key(0)


def runs(problem, budget, repeats=5, **settings):
    return jgpso.run(jgpso.algorithm("adaptive", **settings), problem, KEY, budget=budget, repeats=repeats)


def test_it_solves_a_narrow_rotated_valley_and_needs_its_metric_for_it():
    shape = np.geomspace(1, 1e3, 5)[:, None] * stats.ortho_group.rvs(5, random_state=0)
    problem = jgpso.Problem(lambda x: jnp.linalg.norm(shape @ (x - 0.5)), [-1] * 5, [1] * 5)
    learned, fixed = (np.median(runs(problem, 450, 3, **rate).best_value) for rate in ({}, {"metric_rate": 0}))
    assert learned < min(1e-4, fixed / 100)


def test_it_starts_over_in_one_dimension_and_keeps_its_best():
    init, step = jgpso.build("adaptive", jgpso.Problem(lambda x: (x[0] - 1) ** 2, [-3], [9]))
    state = jax.lax.scan(lambda s, key: (step(s, key), None), init(KEY), jax.random.split(KEY, 100))[0]
    assert state.search.episodes > 2 and state.best_value < 1e-14


def weighted(weights, power, x):
    return jnp.sum(weights * jnp.abs(x - jnp.linspace(-0.6, 0.7, len(x))) ** 2) ** power


def test_five_evaluations_a_variable_solve_an_ellipsoid_and_find_the_variables_that_matter():
    def error(weights, power, **settings):
        problem = jgpso.Problem(Partial(weighted, weights, jnp.array(power)), [-1] * 20, [1] * 20)
        return np.median(runs(problem, 100, 3, **settings).best_value)

    three = 1.0 * (np.arange(20) % 7 == 0)
    assert error(np.geomspace(1, 1e3, 20), 1.0) < 1e-9
    assert error(three, 0.7) < min(1e-3, error(three, 0.7, relevance=0) / 10)


def test_it_descends_among_too_many_variables_for_a_full_metric():
    problem = jgpso.Problem(
        lambda x: jnp.sum(jnp.sqrt(0.01 + jnp.diff(x - 0.3, prepend=0) ** 2)), [-1] * 120, [1] * 120
    )
    curves = np.asarray(runs(problem, 200, 3).curve) - 12
    assert np.median(curves[:, -1] / curves[:, 9]) < 0.6


ODDITIES = {
    "none": lambda x, disc, plane: [disc, plane, x[0] - 0.9],
    "constant": lambda x, disc, plane: [disc, plane, 0 * disc],
    "always met": lambda x, disc, plane: [disc, plane, jnp.sin(40 * x[0]) - 2],
    "scales apart": lambda x, disc, plane: [1e12 * disc, plane, 1e-12 * (x[0] - 0.9)],
    "signs": lambda x, disc, plane: [jnp.sign(disc), jnp.sign(plane), 0 * disc - 1],
    "a speck of the box": lambda x, disc, plane: [disc, plane, jnp.sum((x - jnp.array([-0.6, -0.8])) ** 2) - 1e-5],
}


def in_a_corner(oddity, x):
    """The optimum is -1.4, where the circle meets the line."""
    forms = [form(x, x @ x - 1, -0.6 - x[0]) for form in ODDITIES.values()]
    return jnp.append(x.sum(), jnp.array(forms)[oddity])


@pytest.mark.parametrize("oddity", ODDITIES)
def test_it_reaches_the_point_where_constraints_meet(oddity):
    f = Partial(in_a_corner, jnp.array(list(ODDITIES).index(oddity)))
    errors = runs(jgpso.Problem(f, [-1.5, -1.5], [1, 1], outcome_constraints=3), 50).best_value + 1.4
    assert np.isfinite(errors).all() and errors.min() > -1e-12
    assert np.median(errors) < (0.03 if oddity == "signs" else 1e-8)


def flagged(x):
    return jnp.array([x.sum(), jnp.sign(jnp.sum((x - 0.5) ** 2) - 0.2), -1, -1])


def test_a_constraint_that_is_only_a_flag_is_met_though_the_objective_leads_away():
    problem = jgpso.Problem(flagged, [-1.5, -1.5], [1, 1], outcome_constraints=3)
    assert np.isfinite(runs(problem, 50, repeats=10).best_value).all()


def with_labels(order, x):
    label = order[x[2].astype(int)]
    return 0.2 * label + 4 * jnp.sum((x[:2] - 0.3 - 0.05 * label) ** 2) + 0.3 * (x[3] != 1)


@pytest.mark.parametrize("order", [range(6), [3, 5, 0, 4, 1, 2]])
def test_labels_that_move_the_optimum_are_found_in_any_order(order):
    problem = jgpso.Problem(Partial(with_labels, jnp.array(order)), [0] * 4, [1, 1, 5, 2], choices=[0, 0, 6, 3])
    assert np.median(runs(problem, 50).best_value) < 1e-10


def test_real_variables_make_up_for_the_rounding_of_an_integer():
    """The optimum is 0.16, with n = 3. Without the grid it would lie at n = 3.4, where the others differ."""

    def f(x):
        return (x[0] - 3.4) ** 2 + 9 * (x[1] - x[0] / 5) ** 2 + 9 * (x[2] + x[1] - 1) ** 2

    def error(**settings):
        bounds, algorithm = [jgpso.Integer(0, 7), (0, 1), (0, 1)], jgpso.algorithm("adaptive", **settings)
        return np.median(
            [jgpso.minimize(f, bounds, 30, seed=seed, algorithm=algorithm).fun - 0.16 for seed in range(20)]
        )

    assert error() < min(1e-7, error(diving=False) / 10)


def test_under_noise_it_recommends_a_point_far_within_the_noise_and_gains_by_the_knowledge_gradient():
    bowl = jgpso.Problem(lambda x: jnp.sum(jnp.array([1, 2, 4]) * (x - 0.3) ** 2), [-1] * 3, [1] * 3)
    found = (runs(bowl.with_noise(0.1), 80, 15, knowledge=knowledge).best_x for knowledge in (True, False))
    usual, without = (np.median(jax.vmap(bowl)(points)) for points in found)
    assert usual < 0.7 * without < 0.03


def traded(scales, x):
    return scales * jgpso.problems.zdt(1, dim=4)(x)


@pytest.mark.parametrize("scales", [(1.0, 1.0), (1e-6, 1e6)])
def test_it_covers_a_front_whatever_the_objectives_scales(scales):
    problem = jgpso.Problem(Partial(traded, jnp.array(scales)), [0] * 4, [1] * 4, objectives=2)
    fronts = np.asarray(runs(problem, 50, 3).front_values) / scales
    volumes = [moocore.hypervolume(front[np.isfinite(front[:, 0])], ref=[1.1, 1.1]) for front in fronts]
    assert 1 - np.median(volumes) / (0.21 + 2 / 3) < 0.035
