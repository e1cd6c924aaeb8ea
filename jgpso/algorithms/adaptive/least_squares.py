"""The goal of a least-squares fit: the lowest sum of the mean residuals' squares in the trust region."""

from typing import Any, NamedTuple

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
_APPROACH = 0.5  # of the way to the edge of a region where f fails


def goal(key: PRNGKeyArray, acquisition: Acquisition, step: Step, radius: Array) -> Point:
    """With labels or grids, the acquisition chooses among several cells, in each of which the other axes are fitted.

    Those are the centre's cell and that of a relaxed search. Every other step may also leap: to other labels, and to
    cells of a grid that lie outside the trust region.
    """
    (domain, centre, *_), leaping = step.region, step.number % 2 == 1
    search = _GaussNewton(acquisition, centre, *acquisition.posterior.evaluated.edge(radius))
    if not domain.is_discrete:
        return search(centre, jnp.full_like(centre, radius))
    cells = domain.cell_widths(len(centre))
    widths = jnp.where(leaping, domain.half_axes(radius, len(centre)), jnp.where(cells < radius, radius, 0))
    neighbours = jnp.where(leaping, domain.neighbours(key, centre, _NEIGHBOURS), centre[None])
    starts = jnp.vstack([centre, domain.project(search(centre, widths)), neighbours])

    def settled(start: Point) -> Point:
        leap = jnp.max(cells, where=domain.changed(start, centre), initial=0)
        reach = jnp.clip(2 * leap, radius, _LONGEST_LEAP + radius)  # a leap may move the others' optimum as far
        return search(start, jnp.where(cells > 0, 0, reach))

    return acquisition.choose((jax.lax.map(settled, starts) if domain.has_continuous else starts)[None])[0]


class _GaussNewton(NamedTuple):
    """f is thought to fail past the plane with this `normal`, at this `distance` from the centre."""

    acquisition: Acquisition
    centre: Point
    normal: Array
    distance: Array

    def __call__(self, start: Point, widths: Array) -> Point:
        """In the ellipsoid with these half axes. A minimiser that is likely to fail gives way to one along the edge.

        The plane alone does not decide that: where it errs on the safe side, no evaluation would ever correct it.
        """
        normal = self.normal * widths
        size = jnp.maximum(jnp.linalg.norm(normal), jnp.finfo(normal.dtype).tiny ** 0.5)
        room = (_APPROACH * jnp.maximum(self.distance, 0) - self.normal @ (start - self.centre)) / size

        def attempt(last: tuple[Array, Point]) -> tuple[Array, Point]:
            return last[0] + 1, self._on_plane(start, widths, last[0] * normal / size, room)

        def is_needed(last: tuple[Array, Point]) -> Array:
            attempts, x = last
            fails = (self.normal @ (x - self.centre) > self.distance) & self.acquisition.likely_to_fail(x)
            return (attempts == 0) | ((attempts == 1) & fails)

        return jax.lax.while_loop(is_needed, attempt, (jnp.zeros(()), start))[1]  # so the search is compiled once

    def _on_plane(self, start: Point, widths: Array, normal: Array, room: Array) -> Point:
        """By Gauss-Newton steps in the y of the unit ball that have normal·y = room. A normal of 0 allows all."""
        acquisition, inverse = self.acquisition, jnp.where(widths > 0, 1 / widths, 0)
        posterior: Any = acquisition.posterior
        walls = jnp.minimum(-start, 0) * inverse, jnp.maximum(1 - start, 0) * inverse

        def point(y: Array) -> Point:
            return posterior.kind.domain.pin_inactive(start + widths * (y - normal * (normal @ y - room)))

        def residuals(y: Array) -> Array:
            return posterior.mean_residuals(point(y))

        if posterior.kind.constraints:
            y = gauss_newton.least_squares_subject_to(
                residuals, lambda y: acquisition.excess(point(y), _MARGIN), *walls
            )
        else:
            y = gauss_newton.least_squares(residuals, *walls)
        return clip(point(y), 0, 1)
