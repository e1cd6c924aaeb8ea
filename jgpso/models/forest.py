"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), grown a level at a time.

A level has at most as many nodes as there are rows, so a node is named after its first row. No shape then grows with
the depth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jgpso.models.base import Surrogate
from jgpso.models.targets import Scale, training_data, unscaled
from jgpso.support import draw, fields
from jgpso.support.padding import Data
from jgpso.support.precision import precise
from jgpso.swarm.particles import Point, Points, Values


class Level(NamedTuple):
    """Each node's cut. One that is not cut has a threshold of +inf, and is its own first child."""

    axis: Int[Array, "nodes"]
    threshold: Float[Array, "nodes"]
    children: Int[Array, "nodes 2"]


class Tree(NamedTuple):
    levels: Level  # stacked
    means: Float[Array, "nodes"]  # of the leaves
    variances: Float[Array, "nodes"]

    def leaf(self, x: Point) -> tuple[Array, Array]:
        def descend(node: Array, level: Level) -> tuple[Array, None]:
            return level.children[node, (x[level.axis[node]] > level.threshold[node]).astype(jnp.int32)], None

        node = jax.lax.scan(descend, jnp.int32(0), self.levels)[0]
        return self.means[node], self.variances[node]


class Model(NamedTuple):
    trees: Tree  # stacked
    scale: Scale


class Forest(Surrogate):
    """A forest of extremely randomised `trees`. The variance is that between them plus that within their leaves.

    A node of `min_split` rows or more takes the best of `cuts` random cuts, down to `depth` levels.
    """

    trees: int = fields.size(16, high=1000)
    depth: int = fields.size(10, high=64)
    cuts: int = fields.size(4, high=1000)
    min_split: int = fields.size(4, 2)

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        nodes, leaves = (self.trees, self.depth, capacity), (self.trees, capacity)
        levels = Level(jnp.zeros(nodes, jnp.int32), jnp.zeros(nodes), jnp.zeros((*nodes, 2), jnp.int32))
        return Model(Tree(levels, jnp.zeros(leaves), jnp.ones(leaves)), unscaled())

    @precise
    def fit(self, model: Model | None, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        data, scale = training_data(points, values)
        chances = draw.uniform(key, (self.trees, self.depth, 2, len(data.points), self.cuts))
        return Model(jax.vmap(lambda own: self._grown(data, own))(chances), scale)

    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        means, variances = jax.vmap(Tree.leaf, (0, None))(model.trees, jnp.asarray(point, float))
        variance = means.var() + variances.mean() + jnp.finfo(means.dtype).eps
        return model.scale.prediction(means.mean(), jnp.sqrt(variance))

    def carried(self, model: Model) -> None:
        return None

    def _grown(self, data: Data, chances: Array) -> Tree:
        root = jnp.zeros(len(data.points), jnp.int32)
        leaf, levels = jax.lax.scan(lambda node, own: self._cut(data, node, *own), root, chances)
        count, total, squares = _sums(jnp.stack([data.mask, data.values, data.values**2], axis=1), leaf).T
        means = total / jnp.maximum(count, 1)
        return Tree(levels, means, jnp.maximum(squares / jnp.maximum(count, 1) - means**2, 0))

    def _cut(self, data: Data, node: Array, for_axes: Array, for_thresholds: Array) -> tuple[Array, Level]:
        """Each row's node on the next level, and this level's cuts."""
        (size, dim), rows = data.points.shape, jnp.arange(len(node), dtype=jnp.int32)
        axes = (for_axes * dim).astype(jnp.int32)
        along = jnp.take_along_axis(data.points, axes[node], axis=1)
        both_ways = jnp.where(data.mask[:, None, None], jnp.stack([-along, along], axis=1), -1)
        ends = jnp.full_like(both_ways, -1).at[node].max(both_ways)
        thresholds = -ends[:, 0] + for_thresholds * (ends[:, 1] + ends[:, 0])

        above = along > thresholds[node]
        tally = jnp.stack([data.mask, data.values], axis=1)
        sides = _sums(jnp.stack([~above, above], axis=2)[..., None] * tally[:, None, None], node)
        counts, totals = sides[..., 0], sides[..., 1]  # by node, cut and side
        possible = (counts.min(axis=2) > 0) & (counts.sum(axis=2) >= self.min_split)
        explained = jnp.where(possible, jnp.sum(totals**2 / jnp.maximum(counts, 1), axis=2), -1)

        best = jnp.argmax(explained, axis=1)
        side = (possible[rows, best][node] & above[rows, best[node]]).astype(jnp.int32)
        children = jnp.full((size, 2), size - 1, jnp.int32).at[node, side].min(rows)
        threshold = jnp.where(possible[rows, best], thresholds[rows, best], jnp.inf)
        return children[node, side], Level(axes[rows, best], threshold, children)


def _sums(by_row: Array, node: Array) -> Array:
    return jax.ops.segment_sum(by_row, node, len(node))
