"""`residuals` and `spread`, from what f returns to what an algorithm hears and the result holds."""

import contextlib
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, curve_fit

import jgpso
from jgpso.blackbox.engine.basis import Basis

SWARM = jgpso.algorithm("SPSO", particles=8)
BOX, GUESS = [(0.1, 5), (0.1, 5), (-1, 2)], [1.5, 1, 0.2]
TIMES = np.linspace(0, 4, 300)


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


DATA = decay(TIMES, 2, 1.3, 0.5) + 0.03 * np.random.default_rng(0).normal(size=len(TIMES))


def misfit(x):
    return (decay(TIMES, *x) - DATA).reshape(2, -1)


def never(x):
    raise AssertionError("f must not be called")


def fit(f=misfit, budget=24, bounds=BOX, **keywords):
    return jgpso.minimize(f, bounds, budget, **{"algorithm": SWARM, "residuals": True} | keywords)


class Listener(jgpso.Algorithm):
    """Its next points show the inner product of the first two rows of residuals in the last batch, and their width."""

    def for_kind(self, kind):
        return self

    def design(self, key, dim):
        return jax.random.uniform(key, (4, dim))

    def start(self, key, points, values):
        product = values[0, 1:] @ values[1, 1:]
        return jnp.array([jnp.where(jnp.isfinite(product), product, 0) / 1e5 + 0.5, values.shape[1] / 1e3])

    def ask(self, search, key):
        return search, self.design(key, 3).at[:, :2].set(search[None])

    def tell(self, search, points, values):
        return self.start(None, points, values)

    def observe(self, search, point, value):
        return search


def test_any_algorithm_minimises_the_sum_and_the_result_has_the_residuals_in_their_shape():
    result = fit()
    np.testing.assert_array_equal(result.xs, fit(lambda x: np.sum(misfit(x) ** 2), residuals=False).xs)
    np.testing.assert_array_equal(result.residuals, misfit(result.x))
    assert (
        result.funs.tolist() == jgpso.history(result)["value"].tolist() == [np.sum(misfit(x) ** 2) for x in result.xs]
    )
    assert fit(target=100, budget=80).message == "The target was reached."


@pytest.mark.parametrize(("count", "budget", "width"), [(5, 200, 32), (300, 24, 32), (300, 40, 128), (300, 200, 512)])
def test_an_algorithm_hears_rows_of_a_few_widths_with_the_true_inner_products(count, budget, width):
    def f(x):
        return misfit(x).ravel()[:count]

    xs = fit(f, budget, algorithm=Listener(), callback=lambda so_far: so_far.nfev >= 12).xs
    for first in (0, 4):
        heard = (xs[first + 4, :2] - 0.1) / 4.9
        np.testing.assert_allclose(
            [(heard[0] - 0.5) * 1e5, heard[1] * 1e3], [f(xs[first]) @ f(xs[first + 1]), width + 1]
        )


def test_the_basis_keeps_small_differences_and_when_full_each_length():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=500) + np.geomspace(1, 1e-6, 40)[:, None] * rng.normal(size=(40, 500))
    basis = Basis(32)
    rows = np.array([basis.row(vector) for vector in vectors])
    np.testing.assert_allclose(np.linalg.norm(rows, axis=1), np.linalg.norm(vectors, axis=1), rtol=1e-12)
    steps, true = np.diff(rows[:31], axis=0), np.diff(vectors[:31], axis=0)
    np.testing.assert_allclose(steps @ steps.T, true @ true.T, rtol=1e-6)
    assert not basis.row(np.zeros(500)).any()


def test_the_order_of_arrival_changes_nothing():
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(4) as threads:
        result = fit(lambda x: time.sleep(rng.random() / 200) or misfit(x), algorithm=Listener(), workers=threads)
    np.testing.assert_array_equal(result.xs, fit(algorithm=Listener()).xs)


@pytest.mark.slow
def test_adaptive_fits_from_a_guess_with_curve_fits_deviations():
    best, covariance = curve_fit(decay, TIMES, DATA, GUESS)
    result = fit(budget=40, algorithm="adaptive", x0=GUESS)
    np.testing.assert_allclose(result.x, best, rtol=1e-4)
    np.testing.assert_allclose(result.covariance, covariance, rtol=0.02)


@pytest.mark.parametrize("failure", [np.nan, [np.inf], np.append(np.ones(299), np.nan), np.full(300, 1e200)])
def test_one_residual_that_is_not_finite_fails_the_point(failure):
    result = fit(lambda x: failure if x[0] > 2.5 else misfit(x), algorithm=Listener())
    assert np.isfinite(result.funs).tolist() == (result.xs[:, 0] <= 2.5).tolist() and not np.isfinite(result.funs).all()
    beside_finite_ones = np.isfinite(failure).any() and np.isnan(failure).any()
    with pytest.warns(UserWarning, match="never finite") if beside_finite_ones else contextlib.nullcontext():
        nothing = fit(lambda x: failure)
    assert nothing.residuals is None and np.isnan(nothing.x_sd).all() and nothing.covariance.shape == (3, 3)


def test_a_changed_number_is_an_error_that_loses_nothing(tmp_path):
    counts = iter([40] * 5 + [39])
    with pytest.raises(ValueError, match="f must give one number of residuals; got 39, after 40") as caught:
        fit(lambda x: np.ones(next(counts)), checkpoint=tmp_path / "journal", on_error="skip")
    assert caught.value.jgpso_result.nfev == 5 == fit(never, 5, checkpoint=tmp_path / "journal").nfev
    optimizer = jgpso.Optimizer(BOX, algorithm=SWARM, residuals=True)
    with pytest.raises(ValueError, match="values must give one number of residuals; got 3, after 2"):
        optimizer.tell(optimizer.ask()[:2], [[1, 2], [1, 2, 3]])
    with pytest.raises(TypeError, match="values must hold an array of real residuals for each point; got 'a'"):
        optimizer.tell(optimizer.ask()[:2], [[1, 2], "a"])
    assert len(optimizer.ask()) == 8


def test_f_may_return_the_same_buffer_each_time():
    buffer = np.empty((2, 150))
    result = fit(lambda x: np.copyto(buffer, misfit(x)) or buffer)
    np.testing.assert_array_equal(result.residuals, misfit(result.x))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objectives": 2}, "residuals=True cannot be combined with objectives=2"),
        ({"objectives": {"fit": "max"}}, "cannot be combined with objectives={'fit': 'max'}"),
        ({"outcome_constraints": 1}, "cannot be combined with outcome_constraints=1"),
        ({"noise": True}, "cannot be combined with noise=True"),
        ({"residuals": 40}, "residuals must be true or false; got 40"),
        ({"spread": 0.1}, "needs x0; got spread=0.1"),
        ({"x0": GUESS, "spread": 0}, "spread must be a share of each range.*got 0"),
        ({"x0": GUESS, "spread": 2}, "at most 1; got 2"),
        ({"x0": GUESS, "spread": "small"}, "spread must be one number"),
        ({"known": ([GUESS, GUESS], [[1, 2], [1]])}, "known must give one number of residuals; got 1, after 2"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(never, **keywords)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_journal_resumes_and_is_known_with_its_residuals(asynchronous, tmp_path):
    keywords = {"algorithm": Listener(), "asynchronous": asynchronous}
    first = fit(checkpoint=tmp_path / "journal", **keywords)
    for again in (fit(never, checkpoint=tmp_path / "journal", **keywords), jgpso.load(tmp_path / "journal")):
        np.testing.assert_array_equal(again.residuals, first.residuals)
        np.testing.assert_allclose(again.covariance, first.covariance)
    for known in (tmp_path / "journal", (first.xs, [misfit(x) for x in first.xs])):
        result = fit(never, known=known, target=first.fun, **keywords)
        np.testing.assert_array_equal(result.residuals, first.residuals)


@pytest.mark.parametrize("form", [jgpso.history, lambda result: (result.xs, result.funs)])
def test_of_known_sums_the_best_is_the_guess(form):
    first = fit()
    with pytest.warns(UserWarning, match="24 of 24 points in known have a sum of squares but no residuals.*as x0"):
        result = fit(budget=1, known=form(first), algorithm=Listener())
    assert result.xs.tolist() == [first.x.tolist()] and result.residuals.tolist() == first.residuals.tolist()


def finished(optimizer, between=lambda optimizer: optimizer):
    while len(xs := optimizer.ask()[:3]):
        optimizer = between(optimizer)
        optimizer.tell(xs, [misfit(x) if x[2] < 0.5 else np.nan for x in xs])
    return optimizer.result()


def test_an_optimizer_keeps_residuals_and_spread_across_pickles():
    def fresh():
        known = [[1, 1, 0], [2, 2, 0]], [misfit([1, 1, 0]), np.nan]
        return jgpso.Optimizer(BOX, 16, algorithm=Listener(), residuals=True, x0=GUESS, spread=0.3, known=known)

    expected, result = finished(fresh()), finished(fresh(), lambda optimizer: pickle.loads(pickle.dumps(optimizer)))
    np.testing.assert_array_equal(result.xs, expected.xs)
    np.testing.assert_array_equal(result.residuals, expected.residuals)


@pytest.mark.slow
def test_an_optimizer_pickled_in_format_3_goes_on():
    optimizer = pickle.loads((Path(__file__).parents[2] / "data" / "optimizer-v3.pickle").read_bytes())
    held = optimizer.result()
    assert held.nfev == 10 and held.residuals.tolist() == [held.x[0] - 1, held.x[1] - 2, 0.5]
    while len(xs := optimizer.ask()):
        optimizer.tell(xs, [[a - 1, b - 2, 0.5] for a, b in xs])
    assert optimizer.result().nfev == 60


@pytest.mark.parametrize(
    ("keywords", "spread"),
    [
        ({}, 0.1),
        ({"residuals": False, "spread": 0.02}, 0.02),
        ({"spread": 0.02, "constraints": LinearConstraint([1, 1, 0], ub=2.5)}, 0.02),
        ({"spread": 0.02, "known": ([GUESS], [[1, 2]])}, 0.02),
    ],
)
def test_the_first_sample_lies_about_spread_from_the_guess(keywords, spread):
    xs = jgpso.Optimizer(BOX, algorithm=SWARM, x0=GUESS, **{"residuals": True} | keywords).ask()
    gaps = np.abs(xs - GUESS) / np.ptp(BOX, axis=1)
    assert (gaps[0].max() == 0) != ("known" in keywords) and spread / 2 < gaps.max() <= 1.5 * spread


@pytest.mark.parametrize(("algorithm", "error"), [(SWARM, 0.1), pytest.param("adaptive", 1e-4, marks=pytest.mark.slow)])
def test_a_bad_guess_with_a_small_spread_is_left_behind(algorithm, error):
    def bowl(x):
        return np.sum((x - 0.5) ** 2)

    runs = [
        jgpso.minimize(bowl, [(-1, 1)] * 3, 100, s, algorithm=algorithm, x0=[-0.9] * 3, spread=1e-4) for s in (0, 1)
    ]
    assert max(run.fun for run in runs) < error
