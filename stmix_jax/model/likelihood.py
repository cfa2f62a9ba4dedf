"""The multinomial likelihood of the counts, as a function of the cells' linear predictors.

The values work on NumPy and JAX arrays alike. The gradient is written by hand for speed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .known_means import known_means_log_likelihood
from .layout import Parameters
from .numerics import LARGEST_ERFC_ARGUMENT, Array, namespace, signed_half_erfc, softmax
from .problem import Problem

Predictors = Float[Array, "channel cell"]
LEAST_PROBABILITY = 1e-300


def predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """Locations, log sigmas and logits (and the tail shift) of every cell; see `Layout.channels`."""
    xp, layout = namespace(parameters.coefficients), problem.layout
    by_coefficient, by_local = (
        each.astype(problem.basis.dtype) for each in (layout.coefficient_loading, layout.local_loading)
    )
    slopes = xp.tensordot(parameters.coefficients, by_coefficient, axes=1)
    local = xp.concatenate([parameters.fields[:, problem.area], parameters.cell_effects])
    if any(effect.factor for effect in layout.effects):
        local = local * problem.local_factors
    return slopes @ problem.basis + by_local.T @ local


def across_classes(at_edges: Any) -> Any:
    """Differences over the next-to-last axis, with zeros at the two open ends."""
    xp = namespace(at_edges)
    return xp.diff(xp.pad(at_edges, [(0, 0)] * (at_edges.ndim - 2) + [(1, 1), (0, 0)]), axis=-2)


class MixtureTerms(NamedTuple):
    probability: Float[Array, "income_class cell"]
    weight: Float[Array, "component cell"]
    inverse_width: Float[Array, "component cell"]
    """1 / (sigma sqrt(2))"""
    x: Float[Array, "component edge cell"]
    """(log edge - location) * inverse_width"""
    bell: Float[Array, "component edge cell"]
    """exp(-x^2)"""
    tails: Float[Array, "component edge cell"]
    """The component's CDF, less 1 at edges above the cell's mean log income so as to keep its precision."""


def mixture_terms(problem: Problem, values: Predictors) -> MixtureTerms:
    """Class probabilities, with the pieces that their derivatives need."""
    xp = namespace(values)
    location, log_sigma, logit, _ = (values[each] for each in problem.layout.channels.slices.values())
    weight, inverse_width = softmax(logit), xp.exp(-log_sigma) * 0.5**0.5
    side = 2 * (problem.log_edges < (weight * location).sum(axis=0)[None]).astype(values.dtype) - 1
    x = (problem.log_edges[None] - location[:, None]) * inverse_width[:, None]
    x = xp.clip(x, -LARGEST_ERFC_ARGUMENT, LARGEST_ERFC_ARGUMENT)
    bell = xp.exp(-x * x)
    tails = signed_half_erfc(-side[None] * x, bell, side[None])
    # The 1 that the upper edges lack goes to the class in which the side changes.
    ones = xp.ones_like(side[:1])
    middle = (xp.concatenate([ones, side]) - xp.concatenate([side, -ones])) / 2
    probability = across_classes((weight[:, None] * tails).sum(axis=0)) + middle
    return MixtureTerms(probability, weight, inverse_width, x, bell, tails)


def cdf_slopes(terms: MixtureTerms, summed: Callable[..., Any] = lambda *each: each) -> Any:
    """The derivatives of the mixture's CDF at the edges in the locations, log sigmas and logits.

    They are linear in three arrays by edge, which `summed` may first weight and sum over the edges.
    """
    bell, tilted, tails = summed(terms.bell, terms.bell * terms.x, terms.tails)
    weight, inverse_width = terms.weight[:, None], terms.inverse_width[:, None]
    density = -weight / np.pi**0.5
    by_logit = weight * (tails - (weight * tails).sum(axis=0)[None])
    return namespace(bell).concatenate([density * inverse_width * bell, density * tilted, by_logit])


def log_likelihood(problem: Problem, values: Predictors) -> Float[Array, ""]:
    """Up to the multinomial coefficients."""
    xp = namespace(values)
    probability = xp.maximum(mixture_terms(problem, values).probability, LEAST_PROBABILITY)
    total = (problem.counts * xp.log(probability)).sum()
    if problem.known_means is not None:
        total += known_means_log_likelihood(problem.layout, problem.known_means, values)
    return total


def score(problem: Problem, values: Predictors) -> Predictors:
    """The gradient of `log_likelihood`, in the precision of `values`."""
    terms, zero = mixture_terms(problem, values), np.zeros((), values.dtype)
    ratio = problem.counts / jnp.maximum(terms.probability, 1e-25 if values.dtype == np.float32 else 1e-280)
    by_edge = (ratio[:-1] - ratio[1:])[None]

    def summed(*arrays: Any) -> list[Any]:
        # One pass over the edges for all three.
        sums = jax.lax.reduce(
            tuple(by_edge * each for each in arrays),
            (zero,) * len(arrays),
            lambda left, right: tuple(a + b for a, b in zip(left, right, strict=True)),
            (1,),
        )
        return [each[:, None] for each in sums]

    gradient = cdf_slopes(terms, summed)[:, 0]
    gradient = jnp.pad(gradient, ((0, len(values) - len(gradient)), (0, 0)))
    if problem.known_means is not None:
        gradient += jax.grad(known_means_log_likelihood, 2)(problem.layout, problem.known_means, values)
    return gradient
