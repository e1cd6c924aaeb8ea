"""The bees algorithm, with shrinking patches and abandoned sites (Pham and Castellani, 2009)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms import settings
from jgpso.algorithms.base import MAX_PARTICLES
from jgpso.algorithms.populations.population import Population
from jgpso.support import draw
from jgpso.swarm.particles import Point, Points, Values

_BEES_TO_A_SCOUT, _ELITE_RECRUITS = 5, 3


class Sites(NamedTuple):
    """Best first."""

    x: Points
    values: Values
    patches: Values  # half of each patch's side
    stalls: Array  # batches since each last improved


class Bees(Population):
    """A fifth of the bees scout the whole box. The rest forage in patches around the best `sites`.

    Each of the `elite_sites` recruits three foragers to another site's one. A site moves to its best forager, if that
    is better. If not, its patch is multiplied by `shrink`, and after `patience` such batches the site is abandoned.
    """

    sites: int = settings.size(3, high=MAX_PARTICLES)
    elite_sites: int = settings.size(1, 0, MAX_PARTICLES)
    patch: float = settings.number(0.2, 0, 1)
    shrink: float = settings.number(0.8, 0, 1)
    patience: int = settings.size(10)

    def recruited(self) -> np.ndarray:
        """The site of each forager. They lead a batch, and the scouts follow."""
        elite = np.arange(min(self.elite_sites, self.sites))
        turns = np.append(np.arange(self.sites), np.tile(elite, _ELITE_RECRUITS - 1))
        return np.resize(turns, self.particles - self.particles // _BEES_TO_A_SCOUT)

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> Sites:
        best = jnp.argsort(values)[: self.recruited().max() + 1]
        return self._found(points[best], values[best])

    def ask(self, search: Sites, key: PRNGKeyArray) -> tuple[Sites, Points]:
        site, uniform = self.recruited(), draw.uniform(key, (self.particles, search.x.shape[1]))
        lower, upper = (jnp.clip(search.x + side * search.patches[:, None], 0, 1)[site] for side in (-1, 1))
        return search, uniform.at[: len(site)].set(lower + uniform[: len(site)] * (upper - lower))

    def tell(self, search: Sites, points: Points, values: Values) -> Sites:
        site = self.recruited()
        foraged = jnp.where(site[None] == np.arange(len(search.x))[:, None], values[None, : len(site)], jnp.inf)
        improved = foraged.min(axis=1) < search.values
        stalls = jnp.where(improved, 0, search.stalls + 1)
        abandoned = stalls >= self.patience
        searched = Sites(
            jnp.where(improved[:, None], points[foraged.argmin(axis=1)], search.x),
            jnp.where(abandoned, jnp.inf, jnp.minimum(foraged.min(axis=1), search.values)),
            jnp.where(abandoned, 1, search.patches * jnp.where(improved, 1, self.shrink)),  # its bees then scout too
            jnp.where(abandoned, 0, stalls),
        )
        return self._challenged(searched, points[len(site) :], values[len(site) :])

    def observe(self, search: Sites, point: Point, value: Array) -> Sites:
        return self._challenged(search, point[None], value[None])

    def _found(self, x: Points, values: Values) -> Sites:
        return Sites(x, values, jnp.full_like(values, self.patch), jnp.zeros(len(x), jnp.int32))

    def _challenged(self, sites: Sites, x: Points, values: Values) -> Sites:
        """The best among the sites and what scouts found. A tie goes to the scout."""
        both = jax.tree.map(lambda *columns: jnp.concatenate(columns), self._found(x, values), sites)
        best = jnp.argsort(both.values)[: len(sites.x)]
        return jax.tree.map(lambda column: column[best], both)
