"""Feasible regions without volume, and spaces with few points: none is paid for twice."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

import jgpso

pytestmark = pytest.mark.slow

SWARM = jgpso.algorithm("SPSO", particles=8)


@pytest.mark.parametrize("zero", [0, 1e-9, 1e-6])
def test_mixtures_of_at_most_three_of_eight_parts_all_differ(zero):
    constraints = [LinearConstraint(np.ones(8), 1, 1), NonlinearConstraint(lambda x: np.sum(x > zero), 0, 3)]
    result = jgpso.minimize(lambda x: x @ x, [(0, 1)] * 8, 24, algorithm=SWARM, constraints=constraints)
    assert result.nfev == 24
    assert pdist(result.xs).min() > 1e-4
    assert np.sum(result.xs > zero, axis=1).max() <= 3


def test_a_run_ends_where_no_new_point_is_found_and_says_why():
    with pytest.warns(UserWarning, match="no new point was found after 2 points, so the search ends"):
        result = jgpso.minimize(np.sum, [(1, np.nextafter(1, 2))], 8, algorithm=SWARM)
    assert result.nfev == 2
    assert result.message == "Every point in the bounds has been evaluated."
