"""A neural network, made Bayesian by Laplace's approximation around its trained weights (MacKay, 1992)."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from jgpso.models.base import Surrogate
from jgpso.models.targets import Scale, training_data, unscaled
from jgpso.support import draw, fields
from jgpso.support.linalg import Matrix, whiten
from jgpso.support.padding import Data
from jgpso.support.precision import precise
from jgpso.support.trees import select
from jgpso.swarm.particles import Point, Points, Values

_OPTIMISERS = {"adam": optax.adam(0.02, b2=0.99)}
_COLD_FACTOR = 8


class Layers(NamedTuple):
    weights: list[Array]
    biases: list[Array]


class Tangent(NamedTuple):
    """The output's gradient for all the weights, in factors: for a layer's it is the outer product of these two."""

    inputs: list[Array]
    slopes: list[Array]  # the gradient for the layer's biases

    def dot(self, other: "Tangent") -> Array:
        pairs = zip(self.inputs, other.inputs, self.slopes, other.slopes, strict=True)
        return jnp.sum(jnp.stack([(1 + a @ b) * (g @ h) for a, b, g, h in pairs]))


class Laplace(NamedTuple):
    """The posterior over the weights, held in the space of the data, which is the smaller one."""

    tangents: Tangent  # stacked, and 0 in the padding
    whitener: Matrix  # L⁻¹, for L Lᵀ = J Jᵀ + decay I
    prior_variance: Array  # of a weight
    noise: Array  # a variance


class Model(NamedTuple):
    layers: Layers
    fits: Array
    laplace: Any  # this and the scale are None in a search's state
    scale: Any


class Network(Surrogate):
    """A SiLU network, whose deviation is Laplace's approximation over all its weights.

    Args:
        width, depth: the units in a hidden layer, and the number of those layers.
        optimiser: "adam" or any of optax.
        fit_steps: how long a fit trains on from the last weights. The first takes eight times as many.
        decay: the variance of the noise over the prior variance of a weight.
    """

    width: int = fields.size(32, high=1024)
    depth: int = fields.size(2, high=16)
    optimiser: Any = fields.optimiser("adam", _OPTIMISERS)
    fit_steps: int = fields.size(25, high=100_000)
    decay: float = fields.number(1e-3, low=0)

    @property
    def differentiable(self) -> bool:
        return True

    def init(self, key: PRNGKeyArray, capacity: int, dim: int) -> Model:
        shapes = list(itertools.pairwise([dim, *[self.width] * self.depth, 1]))
        keys = jax.random.split(key, len(shapes))
        drawn = [draw.normal(key, (m + 1, n)) / (m + 1) ** 0.5 for key, (m, n) in zip(keys, shapes, strict=True)]
        layers = Layers([each[1:] for each in drawn], [each[0] for each in drawn])
        none = Tangent([jnp.zeros((capacity, m)) for m, _ in shapes], [jnp.zeros((capacity, n)) for _, n in shapes])
        prior = Laplace(none, jnp.eye(capacity), jnp.ones(()), jnp.ones(()))
        return Model(layers, jnp.zeros((), jnp.int32), prior, unscaled())

    @precise
    def fit(self, model: Model, key: PRNGKeyArray, points: Points, values: Values) -> Model:
        data, scale = training_data(points, values)
        layers = self._trained(model.layers, data, self.fit_steps * jnp.where(model.fits == 0, _COLD_FACTOR, 1))
        return Model(layers, model.fits + 1, self._laplace(layers, data), scale)

    @precise
    def predict(self, model: Model, point: Point) -> tuple[Array, Array]:
        laplace: Laplace = model.laplace
        scale: Scale = model.scale
        mean, tangent = linearised(model.layers, jnp.asarray(point, float))
        explained = laplace.whitener @ jax.vmap(tangent.dot)(laplace.tangents)
        left = jnp.maximum(tangent.dot(tangent) - explained @ explained, jnp.finfo(mean.dtype).eps)
        return scale.prediction(mean, jnp.sqrt(laplace.prior_variance * left))

    def noise(self, model: Model) -> Array:
        return model.scale.spread * jnp.sqrt(model.laplace.noise)

    def carried(self, model: Model) -> Model:
        return model._replace(laplace=None, scale=None)

    def _trained(self, layers: Layers, data: Data, steps: Array) -> Layers:
        """The weights after so many steps toward their most probable values, or as they were if training diverged."""
        optimiser = _OPTIMISERS[self.optimiser] if isinstance(self.optimiser, str) else self.optimiser

        def loss(layers: Layers) -> Array:
            outputs = jax.vmap(forward, (None, 0))(layers, data.points)[0]
            misfit = jnp.sum((outputs - data.values) ** 2, where=data.mask)
            return (misfit + self.decay * sum(jnp.sum(each**2) for each in jax.tree.leaves(layers))) / data.count

        def step(_: Array, carry: tuple[Any, optax.OptState]) -> tuple[Any, optax.OptState]:
            layers, state = carry
            updates, state = optimiser.update(jax.grad(loss)(layers), state, layers)
            return optax.apply_updates(layers, updates), state

        trained = jax.lax.fori_loop(0, steps, step, (layers, optimiser.init(layers)))[0]
        return select(jnp.isfinite(loss(trained)), trained, layers)

    def _laplace(self, layers: Layers, data: Data) -> Laplace:
        """The prior variance is the one under which the linearised network is likeliest to give these values."""
        outputs, tangents = jax.vmap(linearised, (None, 0))(layers, data.points)
        tangents = tangents._replace(slopes=[jnp.where(data.mask[:, None], each, 0) for each in tangents.slopes])
        gram = jax.vmap(lambda one: jax.vmap(one.dot)(tangents))(tangents)
        eps = jnp.finfo(gram.dtype).eps
        whitener = jnp.nan_to_num(whiten(gram + (self.decay + 256 * eps * gram.max()) * jnp.eye(len(gram))))
        prior_variance = jnp.maximum(jnp.sum((whitener @ data.values) ** 2) / data.count, eps)
        return Laplace(tangents, whitener, prior_variance, jnp.mean((outputs - data.values) ** 2, where=data.mask))


def forward(layers: Layers, x: Point) -> tuple[Array, list[Array]]:
    """The output, and each layer's input."""
    inputs = [4 * x - 2]
    for weights, biases in zip(layers.weights[:-1], layers.biases[:-1], strict=True):
        inputs.append(jax.nn.silu(inputs[-1] @ weights + biases))
    return inputs[-1] @ layers.weights[-1][:, 0] + layers.biases[-1][0], inputs


def linearised(layers: Layers, x: Point) -> tuple[Array, Tangent]:
    by_biases = jax.value_and_grad(lambda biases: forward(layers._replace(biases=biases), x), has_aux=True)
    (output, inputs), slopes = by_biases(layers.biases)
    return output, Tangent(inputs, slopes)
