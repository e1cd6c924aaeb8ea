"""The suite of least-squares fits is what it claims to be."""

import numpy as np
import pytest
from scipy import integrate, optimize

from experiments.peers import runs
from experiments.peers.optimisers import PEERS
from experiments.peers.suites import fits
from experiments.peers.suites.fits import dynamics, rugged

pytestmark = pytest.mark.slow


def test_the_solver_agrees_with_scipy(float64):
    def slope(y, _):
        return [-0.45 * y[0] * y[1], 0.45 * y[0] * y[1] - 0.14 * y[1]]

    expected = integrate.odeint(slope, [0.996, 0.004], np.arange(0, 62, 2))[1:, 1]
    np.testing.assert_allclose(dynamics.epidemic(np.array([0.45, 0.14, 0.004])), expected, rtol=1e-4)


def test_a_rugged_fit_has_other_minima_and_none_below_its_optimum():
    fit = rugged.MODELS[0].fit(guessed=False)
    starts, box = np.random.default_rng(0).uniform(fit.lower, fit.upper, (12, 4)), (fit.lower, fit.upper)
    found = np.array([2 * optimize.least_squares(fit.residuals, x, bounds=box).cost for x in starts]) / fit.optimum
    assert found.min() == pytest.approx(1)
    assert found.max() > 10


def test_a_model_is_held_out_from_every_regime_or_from_none():
    assert len(dynamics.MODELS) % 3 == len(rugged.MODELS) % 3 == len(fits.nist.MODELS) % 3 == 0


def test_a_peer_starts_from_the_guess_whose_error_is_one(tmp_path):
    fit = dynamics.MODELS[0].fit(guessed=True)
    case = fits._case(fit, fits.LONG)
    assert case.error([np.sum(fit.residuals(fit.guess) ** 2)]) == pytest.approx(1)
    (run,) = runs.measure(PEERS["least_squares"].entry("peer"), [case], 1, tmp_path)
    assert abs(run.error) < 1e-8
