"""The acquisition of a least-squares fit: the lowest sum of the mean residuals' squares in the trust region."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.acquisition import gauss_newton
from jgpso.algorithms.adaptive import cells
from jgpso.algorithms.adaptive.episode import Episode, Step
from jgpso.algorithms.adaptive.parts import Aim, Draws
from jgpso.surrogates.local.posterior import LocalPosterior
from jgpso.surrogates.local.residuals import ResidualRegression
from jgpso.swarm.confinement import clip
from jgpso.swarm.particles import Point, Points

_MARGIN = 0.5  # deviations by which the goal keeps inside the constraints
_NEIGHBOURS, _LONGEST_LEAP = 6, 0.3

Search = Callable[[LocalPosterior, Point, Array], Point]  # from a start, in an ellipsoid with these half axes


@dataclasses.dataclass(frozen=True)
class LeastSquares:
    """Where there is a choice, it goes by the sum's confidence bound and the chances to be feasible."""

    kappa: float
    search: Search
    ruled_out: Callable[[LocalPosterior, Point], Array]
    discrete: bool  # whether there are labels or grids

    def aim(self, key: PRNGKeyArray, episode: Episode, posterior: LocalPosterior, step: Step) -> Aim:
        awaiting = posterior if step.awaited is None else posterior.awaiting(step.awaited)

        def score(x: Point) -> Array:
            m, sigma = awaiting.predict(x)
            found = m[0] - self.kappa * sigma[0] - posterior.log_feasibility(m, sigma)
            return jnp.where(self.ruled_out(posterior, x) | jnp.isnan(found), jnp.inf, found)

        def choose(drawn: Draws) -> Points:
            return drawn[jnp.arange(len(drawn)), jnp.argmin(jax.vmap(jax.vmap(score))(drawn), axis=1)]

        def goal() -> Point:
            centre, radius = posterior.near.centre, jax.lax.stop_gradient(episode.swarm.radius)
            if not self.discrete:
                return self.search(posterior, centre, jnp.full_like(centre, radius))
            return choose(self._in_cells(key, posterior, radius, step.number % 2 == 1)[None])[0]

        return Aim(score, goal, choose)

    def _in_cells(self, key: PRNGKeyArray, posterior: LocalPosterior, radius: Array, leaping: Array) -> Points:
        """Goals whose continuous axes are fitted to the centre's cell, and to the rounded goal of a relaxed search.

        Every other step may leap: to other labels, and to cells of a grid that lie outside the trust region.
        """
        kind, centre = posterior.near.kind, posterior.near.centre
        sizes = cells.sizes(kind, len(centre))
        widths = jnp.where(leaping, cells.reaching(kind, radius, len(centre)), jnp.where(sizes < radius, radius, 0))
        starts = jnp.stack([centre, kind.rounded(self.search(posterior, centre, widths))])
        neighbours = jnp.where(leaping, cells.neighbours(key, kind, centre, _NEIGHBOURS), centre[None])

        def settled(start: Point) -> Point:
            leap = jnp.max(sizes, where=cells.changed(kind, start, centre), initial=0)
            reach = jnp.clip(2 * leap, radius, _LONGEST_LEAP + radius)  # a leap may move the others' optimum as far
            return self.search(posterior, start, jnp.where(sizes > 0, 0, reach))

        starts = jnp.vstack([starts, neighbours])
        return jax.lax.map(settled, starts) if (sizes == 0).any() else starts


def free(posterior: LocalPosterior, start: Point, widths: Array) -> Point:
    point, residuals, walls = _problem(posterior, start, widths)
    return clip(point(gauss_newton.least_squares(residuals, *walls)), 0, 1)


def feasible(posterior: LocalPosterior, start: Point, widths: Array) -> Point:
    point, residuals, walls = _problem(posterior, start, widths)

    def excess(y: Array) -> Array:
        m, sigma = posterior.predict(point(y))
        return posterior.excess(m + _MARGIN * sigma)

    return clip(point(gauss_newton.least_squares_subject_to(residuals, excess, *walls)), 0, 1)


def _problem(posterior: LocalPosterior, start: Point, widths: Array) -> tuple[Callable, Callable, tuple[Array, Array]]:
    """In coordinates y in which the ellipsoid is the unit ball: the point, its residuals, and the cube's walls."""
    near, regression = posterior.near, posterior.regression
    assert isinstance(regression, ResidualRegression)
    inverse = jnp.where(widths > 0, 1 / widths, 0)

    def point(y: Array) -> Point:
        return near.kind.pinned(start + widths * y)

    walls = jnp.minimum(-start, 0) * inverse, jnp.maximum(1 - start, 0) * inverse
    return point, lambda y: regression.residuals(near.features(point(y))), walls
