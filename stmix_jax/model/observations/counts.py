"""The counts by class: multinomial, or with `class_departures` Dirichlet-multinomial."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ...compilation import FOR_CPU
from ...distribution.mixture import FARTHEST, across_classes
from ...numerics import Array, materialized, namespace
from ..layout import Layout, Predictors
from .base import Observation
from .count_slopes import cdf_slopes, jax_over_edges, mixture_terms, numpy_over_edges
from .gamma import log_rising, log_rising_slope

_LEAST_PROBABILITY = 1e-300
# Beyond it the counts are multinomial in effect, and rounding would pass for a gain in likelihood.
_MOST_LOG_CONCENTRATION = 21.0
_CACHED_TERMS = 24_000


def log_kernel(
    counts: Float[Array, "income_class *cell"], probability: Any, kappa: Any
) -> Float[Array, "*cell"]:
    """Each cell's log likelihood, up to the multinomial coefficient. Without departures, kappa is None."""
    xp = namespace(probability)
    probability = xp.maximum(probability, _LEAST_PROBABILITY)
    if kappa is None:
        return (counts * xp.log(probability)).sum(axis=0)
    return (
        log_rising(kappa * probability, counts).sum(axis=0) - log_rising(kappa, counts.sum(axis=0)[None])[0]
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counts(Observation):
    """One observation for each cell, in the cells' order, so that no gather slows the gradient."""

    log_edges: Float[Array, "edge cell"]
    counts: Float[Array, "income_class cell"]
    log_concentration: Float[Array, ""]

    name = "counts"

    @property
    def households(self) -> Float[Array, "1 cell"]:
        return self.counts.sum(axis=0)[None]

    def probability(self, layout: Layout, values: Predictors) -> Float[Array, "income_class cell"]:
        return layout.mixture(values).by_class(self.log_edges)

    def concentration(self, layout: Layout, values: Predictors) -> Float[Array, "1 cell"] | None:
        """kappa, if the model has class departures."""
        if not layout.model.class_departures:
            return None
        xp, log_kappa = namespace(values), layout.channel(values, "concentration") + self.log_concentration
        return xp.exp(xp.minimum(log_kappa, _MOST_LOG_CONCENTRATION))

    def worth(self, layout: Layout, values: Predictors) -> Any:
        """What each household of a sample says about the mixture, relative to a multinomial one."""
        kappa = self.concentration(layout, values)
        return 1 if kappa is None else (kappa + 1) / (kappa + self.households)

    def log_density(self, layout: Layout, values: Predictors) -> Float[Array, ""]:
        return log_kernel(
            self.counts, self.probability(layout, values), self.concentration(layout, values)
        ).sum()

    def replicated(self, rng: np.random.Generator, layout: Layout, values: Predictors) -> Self:
        shares, kappa = self.probability(layout, values).clip(0), self.concentration(layout, values)
        if kappa is not None:
            # Gammas of tiny shapes underflow, so they are drawn as logs.
            shape = (kappa * shares).clip(_LEAST_PROBABILITY)
            shares = special.softmax(np.log(rng.gamma(shape + 1)) - rng.exponential(1 / shape), axis=0)
        counts = rng.multinomial(np.rint(self.households[0]).astype(int), (shares / shares.sum(axis=0)).T)
        return replace(self, counts=counts.T.astype(float))

    def _score(self, layout: Layout, values: Predictors, over_edges: Any = jax_over_edges) -> Predictors:
        xp, terms = namespace(values), mixture_terms(layout, self.log_edges, values)
        probability = xp.maximum(terms.probability, 1e-18 if values.dtype == np.float32 else 1e-280)
        last = [xp.zeros_like(layout.channel(values, "tail"))]
        if (kappa := self.concentration(layout, values)) is None:
            ratio = self.counts / probability
        else:
            ratio = kappa * log_rising_slope(kappa * probability, self.counts)
            whole = kappa * log_rising_slope(kappa, self.households)
            last.append((probability * (ratio - whole)).sum(axis=0)[None])
        return xp.concatenate([cdf_slopes(terms, partial(over_edges, ratio[:-1] - ratio[1:]))[:, 0], *last])

    def _score_in_blocks(self, layout: Layout, count: int, values: Predictors) -> Predictors:
        """For so few cells at a time that their terms stay in a processor's cache."""
        # The last block is moved back to fit. An odd number of cache lines keeps rows from evicting others.
        width = min(16 * (-(-values.shape[1] // (16 * count)) | 1), values.shape[1])

        def block(index: Int[Array, ""], gradient: Predictors) -> Predictors:
            own, log_edges, counts = (
                materialized(jax.lax.dynamic_slice_in_dim(each, index * width, width, 1))
                for each in (values, self.log_edges, self.counts)
            )
            part = materialized(replace(self, log_edges=log_edges, counts=counts)._score(layout, own))
            return jax.lax.dynamic_update_slice_in_dim(gradient, part, index * width, 1)

        return jax.lax.fori_loop(0, count, block, jax.numpy.zeros_like(values))

    def score(self, layout: Layout, values: Predictors) -> Predictors:
        blocks = self.log_edges.size * layout.components // _CACHED_TERMS
        if blocks > 1 and FOR_CPU.value:
            return self._score_in_blocks(layout, blocks, values)
        return self._score(layout, values)

    def host_score(self, layout: Layout, values: Predictors) -> Predictors:
        return self._score(layout, values, numpy_over_edges)

    def information(self, layout: Layout, values: Predictors) -> Float[np.ndarray, "cell channel channel"]:
        terms, households = mixture_terms(layout, self.log_edges, values), self.households[0]
        probability = np.maximum(terms.probability, 1e-200)
        # An observed class that the model all but rules out curves the likelihood more than it expects.
        expected = households * self.worth(layout, values) * probability
        expected = np.maximum(expected, np.minimum(self.counts, 1) / 100)
        slopes = across_classes(cdf_slopes(terms), axis=1) * (np.sqrt(expected) / probability)
        slopes = np.ascontiguousarray(slopes.transpose(2, 0, 1))
        information = np.pad(slopes @ slopes.mT, [(0, 0)] + 2 * [(0, len(values) - slopes.shape[1])])
        if (kappa := self.concentration(layout, values)) is not None:
            # As for the variance of normal residuals, one for each class but the last.
            free, at = (self.log_edges < FARTHEST).sum(axis=0), layout.channels.slices["concentration"].start
            information[:, at, at] = free / 2 * (households / (households + kappa[0])) ** 2
        return information
