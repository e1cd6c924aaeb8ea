"""Noise: the recommended point, and an honest estimate of its value. The tests share few shapes."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import LinearConstraint

import jgpso
from jgpso import Choice
from jgpso.blackbox.engine.repeats import Repeats, mean_and_deviation

SWARM = jgpso.algorithm("SPSO", particles=8)
BOX = [(-1, 1)] * 3


def bowl(x):
    return np.sum((x - 0.3) ** 2)


def noisy(seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: bowl(x) + 0.2 * rng.normal()


def minimize(f, budget=60, seed=0, **keywords):
    return jgpso.minimize(f, BOX, budget, seed, **{"algorithm": SWARM, "noise": True} | keywords)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.standard_t(2, shape),
        lambda rng, shape: rng.normal(size=shape) + 50 * (rng.random(shape) < 0.05),
    ],
)
@pytest.mark.parametrize("count", [6, 10])
def test_two_deviations_cover_the_true_value_95_times_in_100(draw, count):
    means, deviations = mean_and_deviation(1e200 * draw(np.random.default_rng(0), (count, 4000)))
    assert 0.925 < np.mean(np.abs(means) < 2 * deviations) < 0.98 and abs(np.median(means)) < 0.05e200


@pytest.mark.slow
def test_the_estimate_is_not_the_luckiest_value():
    results = [minimize(noisy(seed), seed=seed) for seed in range(12)]
    errors = np.array([result.fun - bowl(result.x) for result in results])
    luck = [result.funs.min() - bowl(result.xs[result.funs.argmin()]) for result in results]
    assert abs(errors.mean()) < 0.06 and np.mean(luck) < -0.3
    assert np.sum(np.abs(errors) < [2 * result.fun_sd for result in results]) >= 10
    assert np.median([bowl(result.x) for result in results]) < 0.1
    assert all((result.xs[-6:] == result.x).all() and result.x in result.xs[:-6] for result in results)
    assert jgpso.plot_convergence(results[0], Figure().subplots()).lines[-1].get_ydata()[0] == results[0].fun


def test_a_stated_deviation_is_believed():
    result = minimize(noisy(), noise=0.2)
    assert result.fun_sd == pytest.approx(0.2 / np.sqrt(6)) and result.fun == pytest.approx(result.funs[-6:].mean())


def test_an_exact_function_is_repeated_once():
    result = minimize(bowl)
    assert len(np.unique(result.xs, axis=0)) == 59 and (result.fun, result.fun_sd) == (result.funs.min(), 0)


def test_one_equal_repeat_proves_nothing_if_the_values_come_in_steps():
    repeats = Repeats(100)
    for x, value in enumerate([0.8, 0.9, 0.7, 0.9]):
        repeats.hear(np.array([x]), np.array([value]))
    repeats.point = np.array([1])
    repeats.hear(repeats.point, np.array([0.9]))
    assert not repeats.exact


def test_the_target_and_the_bar_use_the_estimate(capsys):
    result = minimize(noisy(), target=-0.15, progress=True)
    assert result.funs.min() < -0.15 and result.nfev == 60
    assert f"best {result.fun:.6g} ± {result.fun_sd:.2g}" in capsys.readouterr().err
    np.testing.assert_array_equal(minimize(noisy(), progress=True).xs, minimize(noisy()).xs)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize(
    ("keywords", "message"), [({"target": 0.4}, "The target was reached."), ({"patience": 5}, "No improvement")]
)
def test_a_run_that_stops_early_measures_its_result_first(keywords, message, asynchronous, tmp_path):
    keywords = keywords | {"asynchronous": asynchronous, "checkpoint": tmp_path / "journal"}
    result = minimize(noisy(), **keywords)
    assert result.message.startswith(message) and result.nfev < 60 and (result.xs[-6:] == result.x).all()
    assert result.fun == pytest.approx(result.funs[-6:].mean()) and result.fun <= keywords.get("target", np.inf)
    again = minimize(lambda x: pytest.fail("f was called"), **keywords)
    assert (again.message, again.nfev, again.fun) == (result.message, result.nfev, result.fun)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_fluke_below_the_target_is_refuted_and_the_search_goes_on(asynchronous):
    fluke = np.array([-0.9, -0.9, -0.9])
    with pytest.warns(UserWarning, match="new values contradict known: value was -50"):
        result = minimize(noisy(), target=-1, known=([fluke], [-50]), asynchronous=asynchronous)
    assert (result.xs[:6] == fluke).all() and len(np.unique(result.xs, axis=0)) > 36
    assert result.message == "The budget is spent." and abs(result.fun - bowl(result.x)) < 0.3


def test_time_is_kept_for_the_repeats(monkeypatch):
    calls, f, real = [], noisy(), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + 1000 * len(calls))
    result = minimize(lambda x: calls.append(x) or f(x), 64, max_time=54_500, asynchronous=True)
    assert result.message == "The time is up." and result.nfev == 55 and (result.xs[-5:] == result.x).all()


@pytest.mark.parametrize(("noise", "deviation"), [(True, np.inf), (0.2, 0.2), (0, 0)])
def test_two_values_say_nothing_of_the_noise(noise, deviation):
    optimizer = jgpso.Optimizer(BOX, 60, noise=noise, known=([[0, 0, 0], [1, 1, 1]], [1, 2]))
    result = pickle.loads(pickle.dumps(optimizer)).result()
    assert (result.fun, result.fun_sd) == (1, deviation)
    lines = {line.get_label(): line.get_ydata() for line in jgpso.plot_convergence(result, Figure().subplots()).lines}
    assert list(lines.get("estimate at x", [])) == ([1, 1] if np.isfinite(deviation) else [])


def test_repeats_that_agree_by_chance_leave_a_doubt():
    values = iter([1, 0] * 27 + [0] * 6)
    result = minimize(lambda x: next(values))
    assert (result.fun, result.fun_sd) == (0, 0.25)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("kept", [30, 55, 57, 60])
def test_a_journal_with_repeated_points_replays(asynchronous, kept, tmp_path):
    path = tmp_path / "journal"
    unbroken = minimize(noisy(), checkpoint=path, asynchronous=asynchronous)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: kept + 1]))
    later = iter(unbroken.funs[kept:])
    result = minimize(lambda x: next(later), checkpoint=path, asynchronous=asynchronous)
    np.testing.assert_array_equal(result.funs, unbroken.funs)
    if not asynchronous or kept > 54:
        assert (result.x.tolist(), result.fun, result.fun_sd) == (unbroken.x.tolist(), unbroken.fun, unbroken.fun_sd)


def test_an_optimizer_repeats_its_choice_too_also_across_a_pickle():
    optimizer, f = jgpso.Optimizer(BOX, 60, algorithm=SWARM, noise=True), noisy()
    while len(xs := optimizer.ask(3)):
        optimizer.tell(xs, [f(x) for x in xs])
    result = pickle.loads(pickle.dumps(optimizer)).result()
    assert (result.xs[-6:] == result.x).all() and result.fun == optimizer.result().fun


def flaky(f, seed=0):
    """Four calls in five fail where f is lowest."""
    rng = np.random.default_rng(seed)
    return lambda x: np.nan if bowl(x) < 0.3 and rng.random() < 0.8 else f(x)


def test_failures_count_against_a_point_and_the_message_gives_them():
    results = [minimize(flaky(noisy(seed), seed), seed=seed) for seed in range(8)]
    assert sum(bowl(result.x) >= 0.3 for result in results) >= 7
    for result in results:
        assert f" {np.isnan(result.funs).sum()} of 60 evaluations failed" in result.message


def test_the_message_counts_the_repeats_that_failed_or_were_left_out():
    def ending(last):
        f, values = noisy(), iter([None] * 54 + last)
        return minimize(lambda x: f(x) if (value := next(values)) is None else value)

    result = ending([0.1, np.nan, 0.2, 0.3, np.nan, 0.2])
    assert result.fun == pytest.approx(0.2) and "2 of 60 evaluations failed, and 2 of the 7 at x." in result.message
    assert "fun leaves out 1 of the 6 repeats" in ending([0.1, 0.2, 0.3, 0.2, 0.25, 90]).message
    assert "Another point was chosen first, but failed in 5 of its 6" in ending([0.1] + [np.nan] * 5).message


def test_an_exact_function_that_fails_now_and_then_is_not_taken_for_exact():
    repeats = Repeats(100)
    for x, value in [(0, 1), (1, 2), (2, 3), (0, np.nan), *[(0, 1)] * 5]:
        repeats.hear(np.array([x]), np.array([value], float))
    assert not repeats.exact


@pytest.mark.slow
def test_every_keyword_at_once(tmp_path):
    rng = np.random.default_rng(0)

    def truth(material, width, depth):
        return {"mass": width + depth + (material == "lead"), "strength": width * depth, "sag": 0.3 - depth}

    def f(**point):
        return {name: value + 0.02 * rng.normal() for name, value in truth(**point).items()}

    with ThreadPoolExecutor(3) as threads:
        result = jgpso.minimize(
            f,
            {"material": Choice(["lead", "steel"]), "width": (0, 1), "depth": (0, 1)},
            60,
            algorithm=SWARM,
            objectives={"mass": "min", "strength": "max"},
            outcome_constraints={"sag": (None, 0)},
            constraints=LinearConstraint([0, 1, 1], ub=1.5),
            noise=True,
            workers=threads,
            asynchronous=3,
            checkpoint=tmp_path / "journal",
        )
    true = np.array([list(truth(**point).values()) for point in result.params])
    assert result.success and len(true) > 2 and result.fun_sd.shape == result.fun.shape
    assert np.abs(result.fun - true[:, :2]).max() < 0.1 and true[:, 2].max() < 0.05
    assert (result.xs[:, 1:].sum(axis=1) <= 1.5).all() and not set(result.fun[:, 0]) & set(result.funs[:, 0])
