"""`build` and `run` on noisy problems. The judge takes long to compile, so each program serves many checks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgpso
from jgpso.reports.results import Results

pytestmark = pytest.mark.slow


class Sampler(jgpso.Algorithm):
    """Uniform points for any kind of problem, which cost nothing to compile."""

    def for_kind(self, kind):
        return self

    def design(self, key, dim):
        return jax.random.uniform(key, (20, dim))

    def start(self, key, points, values):
        return points

    def ask(self, search, key):
        return search, self.design(key, search.shape[1])

    def tell(self, search, points, values):
        return search

    observe = tell


def test_a_study_scores_the_truth_at_a_good_point_whose_estimate_is_no_lucky_draw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bowl.py").write_text(
        "import jgpso\nb = jgpso.Problem(lambda x: ((x - 0.3) ** 2).sum(), -1, [1, 1], 0)"
    )
    lists = {"algorithms": {"name": "SPSO", "particles": 20}, "problems": {"name": "bowl:b", "noise": 0.1}}
    assert jgpso.run_study(lists | {"budget": 290, "repeats": 7}, "out") == (1, 0, [])  # more than the archive holds
    with np.load(next(tmp_path.glob("out/cells/*"))) as cell:
        curve, estimates, truths = cell["curve"], cell["estimate"], np.sum((cell["best_x"] - 0.3) ** 2, axis=1)
    assert Results("out").convergence()[0].measure == "true error"
    assert curve.shape == (7, 290) and np.isfinite(curve).all() and (curve >= 0).all()
    np.testing.assert_allclose(jgpso.load_runs("out")["error"], truths)
    assert (curve[:, 19:39] == curve[:, 19:20]).all()  # a recommendation stands until the next batch ends
    assert np.median(truths) < 0.01
    assert abs(np.median(estimates - truths)) < 0.04  # the lowest draw is about 0.27 too low


def test_a_front_with_noise_labels_and_a_constraint_is_chosen_by_the_model():
    def truth(x):
        detour = (x[1] - 0.5) ** 2 + jnp.array([0.5, 0, 1])[x[2].astype(int)]
        return x[0] + detour, 1 - x[0] + detour, x[0] - 0.8

    exact = jgpso.Problem(truth, 0, [1] * 3, objectives=2, outcome_constraints=1, choices=[0, 0, 3])
    runs = jgpso.run(Sampler(), exact.with_noise(0.1), jax.random.key(0), budget=120, repeats=3)
    assert runs.stage_evaluations[0].tolist() == [20, 40, 60, 80, 100, 120]
    np.testing.assert_array_equal(runs.stage_values[:, -1], runs.front_values)
    real = np.isfinite(runs.front_values[..., 0])
    xs, estimates = np.array(runs.front_x)[real], np.array(runs.front_values)[real]
    assert real.sum(axis=1).min() >= 5 and np.mean(xs[:, 2] == 1) > 0.9 and xs[:, 0].max() < 0.82
    errors = estimates - np.array(jax.vmap(exact)(xs))[:, :2]
    assert abs(errors.mean()) < 0.03 and errors.std() < 0.06  # a front of the draws is about 0.12 too low
