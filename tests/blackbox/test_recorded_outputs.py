"""An output with the limits `(None, None)` is recorded, and decides nothing."""

import numpy as np
import pytest

import jgpso

BOX, RECORDED = [(-1, 1)], {"seconds": (None, None)}


def minimize(f, outcome_constraints=RECORDED, **keywords):
    return jgpso.minimize(f, BOX, 20, algorithm="random", outcome_constraints=outcome_constraints, **keywords)


@pytest.mark.parametrize("lacking", [np.nan, np.inf])
def test_a_point_counts_without_it(lacking, tmp_path):
    result = minimize(lambda x: (x[0], lacking if x[0] < 0 else 1), checkpoint=tmp_path / "journal")
    assert result.fun == result.xs.min() < 0
    assert result.feasible.all()
    np.testing.assert_array_equal(result.outcomes[:, 0], np.where(result.xs[:, 0] < 0, lacking, 1))
    assert jgpso.load(tmp_path / "journal").fun == result.fun


def test_an_output_with_a_limit_still_fails_the_point():
    result = minimize(lambda x: (x[0], np.nan, np.nan if x[0] < 0 else 1), RECORDED | {"mass": (None, 2)})
    assert result.fun == result.xs[result.xs >= 0].min()


def test_under_noise_it_is_no_failure():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: (x[0] + 0.01 * rng.normal(), np.nan), noise=True)
    assert result.message == "The budget is spent."
    assert result.fun == pytest.approx(result.funs[-3:].mean())
