"""The likelihood of the counts, as a function of the cells' linear predictors.

It is multinomial, or with `class_departures` Dirichlet-multinomial.
The values work on NumPy and JAX arrays alike. The gradient is written by hand for speed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .gamma import log_rising, log_rising_slope
from .known_means import known_means_log_likelihood
from .layout import Parameters
from .numerics import LARGEST_ERFC_ARGUMENT, Array, namespace, signed_half_erfc, softmax, stored
from .problem import Problem

Predictors = Float[Array, "channel cell"]
LEAST_PROBABILITY = 1e-300
_CACHED_TERMS = 24_000


def _local_part(problem: Problem, rows: slice, values: Float[Array, "row cell"]) -> Predictors:
    layout, xp = problem.layout, namespace(values)
    by_row = [
        value * factor if effect.factor else value
        for value, factor, effect in zip(
            values, problem.local_factors[rows], layout.local_effects[rows], strict=True
        )
    ]
    # A product with so small a matrix of zeros and ones costs more than these sums.
    zero = xp.zeros(values.shape[1], values.dtype)
    return xp.stack([sum(compress(by_row, column), zero) for column in layout.local_loading[rows].T])


def area_predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """`predictors` without the cell effects."""
    xp, layout = namespace(parameters.coefficients), problem.layout
    slopes = xp.tensordot(
        parameters.coefficients, layout.coefficient_loading.astype(problem.basis.dtype), axes=1
    )
    fields = stored(stored(parameters.fields.T)[problem.area]).T
    return stored(slopes @ problem.basis + _local_part(problem, slice(len(fields)), fields))


def cell_predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """What the cell effects add."""
    return _local_part(problem, slice(len(parameters.fields), None), parameters.cell_effects)


def predictors(problem: Problem, parameters: Parameters) -> Predictors:
    """The channels of every cell; see `Layout.channels`."""
    return area_predictors(problem, parameters) + cell_predictors(problem, parameters)


def channel(problem: Problem, values: Predictors, name: str) -> Float[Array, "entry cell"]:
    return values[problem.layout.channels.slices[name]]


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
    location, log_sigma, logit = (
        channel(problem, values, name) for name in ("location", "log_sigma", "logit")
    )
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


def concentration(problem: Problem, values: Predictors) -> Float[Array, "1 cell"] | None:
    """kappa, if the model has class departures."""
    if not problem.layout.model.class_departures:
        return None
    return namespace(values).exp(channel(problem, values, "concentration") + problem.log_concentration)


def sample_worth(households: Float[Array, "1 cell"], kappa: Float[Array, "1 cell"] | None) -> Any:
    """What each household of a sample says about the mixture, relative to a multinomial one."""
    return 1 if kappa is None else (kappa + 1) / (kappa + households)


def log_likelihood(problem: Problem, values: Predictors) -> Float[Array, ""]:
    """Up to the multinomial coefficients."""
    xp, counts, kappa = namespace(values), problem.counts, concentration(problem, values)
    probability = xp.maximum(mixture_terms(problem, values).probability, LEAST_PROBABILITY)
    if kappa is None:
        total = (counts * xp.log(probability)).sum()
    else:
        total = (
            log_rising(kappa * probability, counts).sum() - log_rising(kappa, counts.sum(axis=0)[None]).sum()
        )
    if problem.known_means is not None:
        total += known_means_log_likelihood(problem.layout, problem.known_means, values)
    return total


def counts_score(problem: Problem, values: Predictors, over_edges: Callable[..., list[Any]]) -> Predictors:
    """The gradient of the counts' log likelihood. `over_edges(weight, *arrays)` gives their weighted sums."""
    xp, terms, kappa = namespace(values), mixture_terms(problem, values), concentration(problem, values)
    probability = xp.maximum(terms.probability, 1e-18 if values.dtype == np.float32 else 1e-280)
    last = [xp.zeros_like(channel(problem, values, "tail"))]
    if kappa is None:
        ratio = problem.counts / probability
    else:
        ratio = kappa * log_rising_slope(kappa * probability, problem.counts)
        whole = kappa * log_rising_slope(kappa, problem.counts.sum(axis=0)[None])
        last.append((probability * (ratio - whole)).sum(axis=0)[None])
    return xp.concatenate([cdf_slopes(terms, partial(over_edges, ratio[:-1] - ratio[1:]))[:, 0], *last])


def _jax_counts_score(problem: Problem, values: Predictors) -> Predictors:
    def over_edges(weight: Any, *arrays: Any) -> list[Any]:
        # One pass over the edges for all three.
        sums = jax.lax.reduce(
            tuple(weight[None] * each for each in arrays),
            (np.zeros((), values.dtype),) * len(arrays),
            lambda left, right: tuple(a + b for a, b in zip(left, right, strict=True)),
            (1,),
        )
        return [each[:, None] for each in sums]

    return counts_score(problem, values, over_edges)


def _in_blocks(count: int, problem: Problem, values: Predictors) -> Predictors:
    """The same, for so few cells at a time that their terms stay in a processor's cache."""
    # The last block is moved back to fit. An odd number of cache lines keeps rows from evicting each other.
    width = min(16 * (-(-values.shape[1] // (16 * count)) | 1), values.shape[1])

    def block(index: Int[Array, ""], gradient: Predictors) -> Predictors:
        own, log_edges, counts = (
            stored(jax.lax.dynamic_slice_in_dim(each, index * width, width, 1))
            for each in (values, problem.log_edges, problem.counts)
        )
        part = stored(_jax_counts_score(replace(problem, log_edges=log_edges, counts=counts), own))
        return jax.lax.dynamic_update_slice_in_dim(gradient, part, index * width, 1)

    return jax.lax.fori_loop(0, count, block, jax.numpy.zeros_like(values))


def score(problem: Problem, values: Predictors) -> Predictors:
    """The gradient of `log_likelihood` in JAX, in the precision of `values`."""
    if (blocks := problem.log_edges.size * problem.layout.components // _CACHED_TERMS) > 1:
        gradient = jax.lax.platform_dependent(
            problem, values, cpu=partial(_in_blocks, blocks), default=_jax_counts_score
        )
    else:
        gradient = _jax_counts_score(problem, values)
    if problem.known_means is not None:
        gradient += jax.grad(known_means_log_likelihood, 2)(problem.layout, problem.known_means, values)
    return stored(gradient)
