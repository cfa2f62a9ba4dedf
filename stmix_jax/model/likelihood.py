"""The multinomial likelihood of the counts, as a function of the cells' linear predictors.

The values work on NumPy and JAX arrays alike. The gradient is written by hand for speed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .known_means import known_means_log_likelihood
from .layout import Parameters
from .numerics import LARGEST_ERFC_ARGUMENT, Array, namespace, signed_half_erfc, softmax
from .problem import Problem, local_factors

Predictors = Float[Array, "channel cell"]
LEAST_PROBABILITY = 1e-300


def predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """Locations, log sigmas and logits (and the tail shift) of every cell; see `Layout.channels`."""
    xp, layout = namespace(parameters.coefficients), problem.layout
    placement, loading = (each.astype(problem.basis.dtype) for each in (layout.placement, layout.loading))
    slopes = xp.tensordot(parameters.coefficients, placement, axes=1)
    local = xp.concatenate([parameters.fields[:, problem.area], parameters.noise])
    if layout.trend:
        local = local * local_factors(problem)
    return slopes @ problem.basis + loading.T @ local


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
    probability, weight, inverse_width, x, bell, tails = mixture_terms(problem, values)
    ratio = problem.counts / jnp.maximum(probability, 1e-25 if x.dtype == np.float32 else 1e-280)
    by_edge = (ratio[:-1] - ratio[1:])[None]
    zero = np.zeros((), x.dtype)
    by_location, by_log_sigma, by_weight = jax.lax.reduce(
        (by_edge * bell, by_edge * bell * x, by_edge * tails),
        (zero, zero, zero),
        lambda left, right: tuple(a + b for a, b in zip(left, right, strict=True)),
        (1,),
    )
    density = -weight / np.pi**0.5
    gradient = jnp.concatenate(
        [
            density * inverse_width * by_location,
            density * by_log_sigma,
            weight * (by_weight - (weight * by_weight).sum(axis=0)[None]),
            jnp.zeros_like(values[problem.layout.channels.slices["tail"]]),
        ]
    )
    if problem.known_means is not None:
        gradient += jax.grad(known_means_log_likelihood, 2)(problem.layout, problem.known_means, values)
    return gradient
