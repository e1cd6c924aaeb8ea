"""The goal of a least-squares fit: the lowest sum of the mean residuals' squares in the trust region."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import gauss_newton
from jgpso.acquisition.base import Acquisition
from jgpso.algorithms.adaptive.episode import Step
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point

_MARGIN = 0.5  # deviations by which the goal keeps inside the constraints
_NEIGHBOURS, _LONGEST_LEAP = 6, 0.3


def goal(key: PRNGKeyArray, acquisition: Acquisition, step: Step, radius: Array) -> Point:
    """With labels or grids, the acquisition chooses among several cells, in each of which the other axes are fitted.

    Those are the centre's cell and that of a relaxed search. Every other step may also leap: to other labels, and to
    cells of a grid that lie outside the trust region.
    """
    (domain, centre, *_), leaping = step.region, step.number % 2 == 1
    if not domain.is_discrete:
        return _search(acquisition, centre, jnp.full_like(centre, radius))
    cells = domain.cell_widths(len(centre))
    widths = jnp.where(leaping, domain.half_axes(radius, len(centre)), jnp.where(cells < radius, radius, 0))
    neighbours = jnp.where(leaping, domain.neighbours(key, centre, _NEIGHBOURS), centre[None])
    starts = jnp.vstack([centre, domain.project(_search(acquisition, centre, widths)), neighbours])

    def settled(start: Point) -> Point:
        leap = jnp.max(cells, where=domain.changed(start, centre), initial=0)
        reach = jnp.clip(2 * leap, radius, _LONGEST_LEAP + radius)  # a leap may move the others' optimum as far
        return _search(acquisition, start, jnp.where(cells > 0, 0, reach))

    return acquisition.choose((jax.lax.map(settled, starts) if domain.has_continuous else starts)[None])[0]


def _search(acquisition: Acquisition, start: Point, widths: Array) -> Point:
    """By Gauss-Newton steps, in coordinates y in which the ellipsoid with these half axes is the unit ball."""
    posterior: Any = acquisition.posterior
    inverse = jnp.where(widths > 0, 1 / widths, 0)
    walls = jnp.minimum(-start, 0) * inverse, jnp.maximum(1 - start, 0) * inverse

    def point(y: Array) -> Point:
        return posterior.kind.domain.pin_inactive(start + widths * y)

    def residuals(y: Array) -> Array:
        return posterior.mean_residuals(point(y))

    if posterior.kind.constraints:
        y = gauss_newton.least_squares_subject_to(residuals, lambda y: acquisition.excess(point(y), _MARGIN), *walls)
    else:
        y = gauss_newton.least_squares(residuals, *walls)
    return clip(point(y), 0, 1)
