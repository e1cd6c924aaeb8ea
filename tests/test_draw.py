import jax
import numpy as np
import pytest
from scipy import stats

from jgpso.support import draw

KEYS = {
    "seed 0": lambda: jax.random.key(0),
    "folded": lambda: jax.random.fold_in(jax.random.key(7), 3),
    "rbg": lambda: jax.random.key(1, impl="rbg"),
}


def evenness(*columns, bins):
    """The p-value of a chi-squared test that the rows are uniform in the cube."""
    counts, _ = np.histogramdd(np.column_stack(columns), bins, [(0, 1)] * len(columns))
    return stats.chisquare(counts.ravel()).pvalue


@pytest.mark.parametrize("key", KEYS)
def test_distributions(key, dtype):
    uniform, normal = (np.asarray(f(KEYS[key](), (500, 400))) for f in (draw.uniform, draw.normal))
    assert uniform.dtype == normal.dtype == dtype
    assert 0 < uniform.min() < uniform.max() < 1
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    assert abs(stats.kurtosis(normal.ravel())) < 0.05


@pytest.mark.parametrize("lag", [1, 2, 10, 500, 4096])
def test_numbers_of_one_key_are_independent(lag):
    first, second, third = np.asarray(draw.uniform(jax.random.key(0), (300_000 // lag, 3, lag))).swapaxes(0, 1)
    assert 1e-3 < evenness(first.ravel(), second.ravel(), third.ravel(), bins=16) < 1 - 1e-3


@pytest.mark.parametrize("bit", [0, 12, 31, 32, 47, 63])
def test_keys_that_differ_in_one_bit_are_independent(bit):
    keys = (jax.random.wrap_key_data(np.array([n], np.uint64).view(np.uint32)) for n in (0, 1 << bit))
    assert 1e-3 < evenness(*(draw.uniform(key, (2_000_000,)) for key in keys), bins=256) < 1 - 1e-3


def test_consecutive_seeds_are_independent():
    first = jax.vmap(lambda seed: draw.uniform(jax.random.key(seed), (2,)))(np.arange(200_000))
    assert 1e-3 < evenness(*first[::2].T, *first[1::2].T, bins=8) < 1 - 1e-3


def test_both_precisions_draw_the_same_numbers():
    with jax.enable_x64(True):
        wide = np.asarray(draw.uniform(jax.random.key(0), (100,)))
    np.testing.assert_array_equal(wide, draw.uniform(jax.random.key(0), (100,)))
