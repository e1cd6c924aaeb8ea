"""Acquisition functions: `acquisition(model, x)` scores a point of the unit cube, and lower is better."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jgpso.acquisition.scores import log_expected_improvement
from jgpso.models.posterior import Posterior, blank
from jgpso.problems.kind import Kind
from jgpso.support import checks, fields
from jgpso.swarm.particles import Point

KAPPA = 1.6  # the paper's, for algorithms without a `kappa` of their own


AcquisitionFunction = Callable[[Posterior, Point], Array]


def mean(model: Posterior, x: Point) -> Array:
    """m(x)"""
    return model.mean(x)


def bound(model: Posterior, x: Point, kappa: float = KAPPA) -> Array:
    """The lower confidence bound, m(x) - κ σ(x)."""
    return model.mean(x) - kappa * model.deviation(x)


def improvement(model: Posterior, x: Point) -> Array:
    """-ln EI(x). Unlike the expected improvement itself, it has a slope however small that is."""
    return -log_expected_improvement(model.mean(x), model.deviation(x), model.best)


def deviation(model: Posterior, x: Point) -> Array:
    """-σ(x)"""
    return -model.deviation(x)


def thompson(model: Posterior, x: Point) -> Array:
    """A draw of the function from the posterior."""
    return model.sample(x)


NAMED: dict[str, AcquisitionFunction] = {f.__name__: f for f in (mean, bound, improvement, deviation, thompson)}


def acquisition(given: str | AcquisitionFunction, kappa: float = KAPPA) -> AcquisitionFunction:
    """The function `(model, x) -> score` of a `given` name: "mean", "bound", "improvement", "deviation" or "thompson".

    Lower is better. `kappa` is the number of deviations in "bound". A function is returned as it is.
    """
    if callable(given):
        return given
    found = NAMED[checks.one_of("acquisition", given, NAMED)]
    return functools.partial(bound, kappa=kappa) if found is bound else found


def field(default: str | None, *others: str, **options: Any) -> Any:
    """A setting that holds one of the names, one of an algorithm's `others`, or a function."""
    return fields.function(default, [*NAMED, *others], **options)


def check(given: Any, kind: Kind, dim: int) -> None:
    """Refuse a function that could not serve. It is traced, and nothing is computed."""
    if callable(given):
        expected = (
            "a JAX function (model, x) that returns one number; model has mean(x), deviation(x), sample(x), best, "
            "objectives(x), constraints(x), front, predict(x)"
        )
        fields.check_function("acquisition", given, expected, jnp.floating, lambda: (blank(kind, dim), jnp.zeros(dim)))
