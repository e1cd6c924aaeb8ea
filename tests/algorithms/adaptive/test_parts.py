"""adaptive's parts: each alone, each replaced, and each idea turned off."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from tinygp import kernels

import jgpso
from jgpso.algorithms import table
from jgpso.algorithms.adaptive import restarts
from jgpso.algorithms.adaptive.episode import Progress
from jgpso.problems.kind import Condition, Kind

pytestmark = pytest.mark.usefixtures("float64")
KEY, BOX = jax.random.key(0), ([-1, -1], [1, 1])


def bowl(x):
    return jnp.sum(jnp.array([1, 5]) * (x - 0.3) ** 2)


def in_a_disc(x):
    """The lowest sum is -1, at (-0.5, -0.5). Outside the disc only the constraint is known."""
    g = x @ x - 0.5
    return jnp.array([jnp.where(g > 0.2, jnp.nan, x.sum()), g])


def runs(problem, budget=40, **settings):
    return jgpso.run(jgpso.algorithm("adaptive", **settings), problem, KEY, budget=budget, repeats=5)


def test_thompson_sampling_keeps_the_chances_to_be_feasible():
    found = runs(jgpso.Problem(in_a_disc, *BOX, outcome_constraints=1), acquisition="thompson")
    assert found.best_value.min() >= -1 - 1e-12 and np.median(found.best_value) < -0.995


def test_a_given_acquisition_chooses_the_jump_and_among_the_draws_and_a_given_rule_restarts():
    def toward_a_corner(model, x):
        return jnp.sum((x - 0.9) ** 2) + 0 * model.mean(x) * model.best

    chosen = {"acquisition": toward_a_corner, "restart": lambda progress: progress.evaluations >= 30, "scouts": 0}
    traced = jgpso.trace(
        jgpso.algorithm("adaptive", **chosen), jgpso.Problem(bowl, *BOX), KEY, 40, record=lambda s: s.search.episodes
    )
    assert np.abs(traced.xs[0, 20:30] - 0.8).max() < 0.2
    np.testing.assert_array_equal(traced.records[0], 1 + (traced.evaluations >= 30))


def test_a_forest_and_given_moves_serve():
    def along_the_first_axis(key, particle):
        return particle.g + particle.step(jnp.array([1.0, 0]) * jax.random.normal(key))

    algorithm = jgpso.algorithm(
        "adaptive", surrogate="forest", moves=along_the_first_axis, jump=False, scouts=0, initial=6
    )
    traced = jgpso.trace(algorithm, jgpso.Problem(bowl, *BOX), KEY, 40, repeats=5)
    starts = np.take_along_axis(traced.xs[:, :6, 1], np.argmin(traced.values[:, :6], axis=1)[:, None], axis=1)
    np.testing.assert_allclose(traced.xs[:, 6:, 1], np.broadcast_to(starts, (5, 34)), atol=1e-12)
    assert np.median(np.abs(traced.xs[:, 6:, 0] - 0.3).min(axis=1)) < 0.05


def test_it_still_descends_with_every_idea_off():
    off = dict.fromkeys(["quadratic", "separable", "warp", "jump", "start_over", "improvement"], False)
    off |= dict.fromkeys(["metric_rate", "relevance", "wide", "probes", "scouts", "omega"], 0)
    assert np.median(runs(jgpso.Problem(bowl, *BOX), 60, **off).best_value) < 1e-6


def test_each_setting_reaches_its_part():
    kernel, optimiser = kernels.Matern52(2.0, kernels.L2Distance()), optax.sgd(0.1)
    of_the_gp = {
        "quadratic": False,
        "separable": False,
        "warp": False,
        "relevance": 2,
        "metric_rate": 3,
        "fit_steps": 9,
    }
    others = {"jump": False, "improvement": False, "start_over": False, "kick": 4, "scouts": 5, "kappa": 6, "wide": 0.1}
    algorithm = jgpso.algorithm("adaptive", kernel=kernel, fit=optimiser, **of_the_gp, **others).sized(2, 50)
    surrogate, acquisition, moves, restart = algorithm.parts(2)
    assert {name: getattr(surrogate, name) for name in of_the_gp} == of_the_gp
    assert surrogate.kernel is kernel and surrogate.optimiser is optimiser and surrogate.wide == 0.1
    assert (moves.jumps, acquisition.early, moves.draws.kick, moves.scouts, acquisition.kappa) == (0, False, 4, 5, 6)
    assert not restart(progress(stalled=10**6))
    own = jgpso.algorithm("adaptive", surrogate=jgpso.parts.LocalGP(memory=12, warp=False)).sized(2, 50).parts(2)
    assert (own.surrogate.memory, own.surrogate.warp, own.surrogate.quadratic) == (12, False, True)


def progress(**given):
    usual = Progress(100, 1, 90, -np.inf, radius=0.1, error=0.3, stride=0.01, median_gap=1.0, promise=np.inf)
    return jax.tree.map(jnp.asarray, usual._replace(**given))


@pytest.mark.parametrize(
    ("rule", "state"),
    [
        (restarts.converged, {"radius": 1e-5, "stride": 1e-10, "error": 1e-3}),
        (restarts.stalled, {"radius": 1e-5, "stalled": 21}),
        (restarts.stalled, {"guided": 200, "stalled": 121}),
        (restarts.flat, {"median_gap": 0.0, "stalled": 11}),
        (restarts.hopeless, {"lag": 5.1, "median_gap": 0.9}),
    ],
)
def test_a_restart_rule_needs_all_of_its_conditions(rule, state):
    assert rule(progress(**state), 2) and not restarts.any_of((rule,), 2)(progress(**state | {"guided": 0}))
    for fewer in itertools.combinations(state.items(), len(state) - 1):
        assert not rule(progress(**dict(fewer)), 2) or (rule is restarts.hopeless and "lag" in dict(fewer))


def test_grids_and_conditions_round_a_point_to_what_it_stands_for():
    kind = Kind(choices=(2, 3, 0, 0), grids=(0, 0, 4, 0), conditions=(Condition(1, 0, (1,)), Condition(3, 1, (0, 2))))
    points = jnp.array([[0.9, 0.1, 0.3, 0.7], [0.9, 0.4, 1.0, 0.7], [0.1, 0.1, 0.0, 0.7]])
    expected = [[0.75, 1 / 6, 0.375, 0.7], [0.75, 0.5, 0.875, 0.5], [0.25, 0.5, 0.125, 0.5]]
    np.testing.assert_allclose(kind.rounded(points), expected)
    np.testing.assert_allclose(kind.pinned(points)[2], [0.1, 0.5, 0.0, 0.5])


@pytest.mark.parametrize(
    ("settings", "kind", "message"),
    [
        ({"acquisition": "thomson"}, Kind(), "did you mean thompson"),
        ({"acquisition": "mean"}, Kind(objectives=2), "acquisition scores one objective"),
        ({"acquisition": lambda x: x[0]}, Kind(), r"acquisition must be a JAX function \(model, x\)"),
        ({"acquisition": lambda model, x: x}, Kind(), r"one number.*returned float64\[2\]"),
        ({"restart": 50}, Kind(), "restart must be a function; got 50"),
        ({"restart": lambda progress: progress.radius}, Kind(), "one boolean"),
        ({"restart": lambda progress: progress.idle > 3}, Kind(), "has evaluations, stalled.*AttributeError"),
        ({"restart": lambda progress: True, "start_over": False}, Kind(), "start_over is a setting of the usual"),
        ({"moves": lambda key, particle: particle.x[0]}, Kind(), r"a point of shape \(2,\)"),
        ({"surrogate": "rbf", "warp": False}, Kind(), "warp is a setting of the usual surrogate"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(settings, kind, message):
    with pytest.raises((TypeError, ValueError), match=message):
        table.suited(jgpso.algorithm("adaptive", **settings), kind, 2, 50)


def test_a_setting_whose_idea_is_gone_is_accepted_and_says_so_once():
    with pytest.warns(UserWarning, match="remember has no effect") as caught:
        dataclasses.replace(jgpso.algorithm("adaptive", remember=False).sized(2, 50))
    assert len(caught) == 1


def test_the_program_of_a_step_stays_small():
    algorithm = jax.tree.map(jnp.asarray, jgpso.algorithm("adaptive").sized(10, 150))
    search = jax.eval_shape(lambda: algorithm.start(KEY, jnp.zeros((20, 10)), jnp.zeros(20)))
    lowered = jax.jit(lambda own, search, key: own.ask(search, key)).lower(algorithm, search, KEY)
    assert len(lowered.as_text().splitlines()) < 4400  # with room for other versions of JAX
