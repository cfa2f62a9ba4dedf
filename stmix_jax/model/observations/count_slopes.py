"""The class probabilities' derivatives, written by hand for speed. A test holds them to `Mixture`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...distribution.mixture import across_classes
from ...numerics import LARGEST_ERFC_ARGUMENT, Array, namespace, signed_half_erfc, softmax
from ..layout import Layout, Predictors

ByEdge = Float[Array, "component edge cell"]


class MixtureTerms(NamedTuple):
    probability: Float[Array, "income_class cell"]
    weight: Float[Array, "component cell"]
    inverse_width: Float[Array, "component cell"]
    """1 / (sigma sqrt(2))"""
    x: ByEdge
    """(log edge - location) * inverse_width"""
    bell: ByEdge
    """exp(-x^2)"""
    tails: ByEdge
    """The component's CDF, less 1 at edges above the cell's mean log income so as to keep its precision."""


def mixture_terms(layout: Layout, log_edges: Float[Array, "edge cell"], values: Predictors) -> MixtureTerms:
    """Class probabilities, with the pieces that their derivatives need."""
    xp = namespace(values)
    location, log_sigma, logit = (layout.channel(values, name) for name in ("location", "log_sigma", "logit"))
    weight, inverse_width = softmax(logit), xp.exp(-log_sigma) * 0.5**0.5
    side = 2 * (log_edges < (weight * location).sum(axis=0)[None]).astype(values.dtype) - 1
    x = (log_edges[None] - location[:, None]) * inverse_width[:, None]
    x = xp.clip(x, -LARGEST_ERFC_ARGUMENT, LARGEST_ERFC_ARGUMENT)
    bell = xp.exp(-x * x)
    tails = signed_half_erfc(-side[None] * x, bell, side[None])
    # The 1 that the upper edges lack goes to the class in which the side changes.
    ones = xp.ones_like(side[:1])
    middle = (xp.concatenate([ones, side]) - xp.concatenate([side, -ones])) / 2
    probability = across_classes((weight[:, None] * tails).sum(axis=0)) + middle
    if xp is np:
        # Between two far components rounding cancels a probability, but not its slopes. In a sweep that
        # only rejects a proposal; the search for a start would overflow.
        rounding = np.pad(1e-16 * (weight[:, None] * np.abs(tails)).sum(axis=0), [(1, 1), (0, 0)])
        probability = np.maximum(probability, np.maximum(rounding[:-1], rounding[1:]))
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


def numpy_over_edges(weight: Float[Array, "edge cell"], *arrays: ByEdge) -> list[ByEdge]:
    return [np.einsum("ken,en->kn", each, weight)[:, None] for each in arrays]


def jax_over_edges(weight: Float[Array, "edge cell"], *arrays: ByEdge) -> list[ByEdge]:
    """Their weighted sums, in one pass for all."""
    sums = jax.lax.reduce(
        tuple(weight[None] * each for each in arrays),
        (np.zeros((), weight.dtype),) * len(arrays),
        lambda left, right: tuple(a + b for a, b in zip(left, right, strict=True)),
        (1,),
    )
    return [each[:, None] for each in sums]
