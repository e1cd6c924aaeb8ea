"""CAL-SAPSO (Wang, Jin and Doherty, 2017), by the rules of its authors' code where their article differs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jgpso.algorithms.rivals.archived import Archived, lowest
from jgpso.algorithms.rivals.ensemble import ensemble
from jgpso.algorithms.rivals.inner import swarm_search
from jgpso.models.targets import gaps, modellable, without_penalties
from jgpso.problems.archive import best_first
from jgpso.support.padding import Data
from jgpso.swarm.particles import Point, Points, Values

UNCERTAIN, GLOBAL, LOCAL = range(3)
# The next phase, after a failure and after a success.
_NEXT = {UNCERTAIN: (GLOBAL, GLOBAL), GLOBAL: (LOCAL, UNCERTAIN), LOCAL: (UNCERTAIN, LOCAL)}


class CalSapsoSearch(NamedTuple):
    archive: Data
    phase: Array
    threshold: Array  # T, the best value of the initial design
    global_successes: Array  # k


class CalSapso(Archived):
    """Evaluate in turn where the surrogates disagree most, their global minimiser, and a local one.

    A swarm of `particles` finds each.
    """

    def start(self, key: PRNGKeyArray, points: Points, values: Values) -> CalSapsoSearch:
        return CalSapsoSearch(self.first_archive(points, values), jnp.int32(UNCERTAIN), values.min(), jnp.int32(0))

    def ask(self, search: CalSapsoSearch, key: PRNGKeyArray) -> tuple[CalSapsoSearch, Points]:
        archive = search.archive
        good = archive.mask & (archive.values < search.threshold)
        phase = jnp.where((search.phase == LOCAL) & (good.sum() < 3), UNCERTAIN, search.phase)
        joined = jnp.column_stack([archive.points, gaps(without_penalties(archive))[0] * (phase == UNCERTAIN)])
        spread_out = diverse(archive, joined, self.initial + search.global_successes)
        model, means = ensemble(modellable(archive.only(jnp.where(phase == LOCAL, good, spread_out)))[0])

        def objective(x: Point) -> Array:
            predictions = means(x)
            return jnp.where(phase == UNCERTAIN, -jnp.ptp(predictions), model.weights @ predictions)

        lower = jnp.where(phase == LOCAL, jnp.min(archive.points, axis=0, where=good[:, None], initial=1), 0)
        upper = jnp.where(phase == LOCAL, jnp.max(archive.points, axis=0, where=good[:, None], initial=0), 1)
        return search, swarm_search(objective, key, lower, upper, self.particles)[None]

    def tell(self, search: CalSapsoSearch, points: Points, values: Values) -> CalSapsoSearch:
        success = (jnp.isfinite(values[0]) & (values[0] <= lowest(search.archive))).astype(jnp.int32)
        phase = jnp.array(list(_NEXT.values()), jnp.int32)[search.phase, success]
        successes = search.global_successes + success * (search.phase == GLOBAL)
        return super().tell(search, points, values)._replace(phase=phase, global_successes=successes)


def diverse(archive: Data, vectors: Array, count: Array) -> Array:
    """A mask of `count` rows: the best, then again and again the row whose vector is farthest from those chosen."""

    def add(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row, nearest = carry
        nearest = jnp.minimum(nearest, jnp.sum((vectors - vectors[row][None]) ** 2, axis=1)).at[row].set(-1)
        return jnp.argmax(nearest), nearest

    first = best_first(archive)[0], jnp.where(archive.mask, jnp.inf, -1).astype(vectors.dtype)
    return archive.mask & (jax.lax.fori_loop(0, jnp.minimum(count, archive.count), add, first)[1] < 0)
