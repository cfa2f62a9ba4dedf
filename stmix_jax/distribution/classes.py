"""A mixture cut into income classes, and its shape within each."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from ..numerics import materialized, namespace
from .base import Batch
from .mixture import ByClass, Mixture, log_of

LEAST_SHARE = 1e-11
"""A class to which the mixture gives less stays empty."""
_SHORTFALL_PER_SD = 0.57
"""Half the mean difference over the standard deviation: 0.564 for a normal and 0.577 for a uniform."""


def sums_before(parts: ByClass) -> ByClass:
    """For each class the sum over the earlier ones. A loop is several times as fast as `cumsum` here."""
    xp = namespace(parts)
    return materialized(xp.stack(list(accumulate(parts[:-1], initial=xp.zeros_like(parts[0])))))


def sums_after(parts: ByClass) -> ByClass:
    return sums_before(parts[::-1])[::-1]


def minimum_below_top(probability: ByClass, means: ByClass, minima: ByClass) -> Batch:
    """The lesser of two incomes is in a closed class if the other is in a higher class, or in the same."""
    closed = probability[:-1]
    return materialized((closed * (2 * sums_after(probability)[:-1] * means + closed * minima)).sum(axis=0))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Classes:
    mixture: Mixture
    lower: ByClass
    """From 0 to the open class's edge. A class may have no width, so that all areas have as many."""
    alike: bool = field(default=False, metadata={"static": True})
    """Whether the last axis holds draws, so alike that the first can calibrate `closed_minima` for all."""

    @cached_property
    def upper(self) -> ByClass:
        xp = namespace(self.lower)
        return xp.concatenate([self.lower[1:], xp.full_like(self.lower[:1], np.inf)])

    @cached_property
    def _moments(self) -> dict[tuple[float, bool], ByClass]:
        return {}

    def moments(self, order: float, logarithm: bool = False) -> ByClass:
        """Each class's part of the mixture's E[y^order], or of its E[y^order log y]."""
        if (order, logarithm) not in self._moments:
            found = self.mixture.by_class(log_of(self.lower[1:]), order, logarithm)
            self._moments[order, logarithm] = materialized(found)
        return self._moments[order, logarithm]

    @property
    def share(self) -> ByClass:
        """The mixture's probabilities."""
        return self.moments(0)

    @cached_property
    def above(self) -> ByClass:
        return sums_after(self.share)

    @cached_property
    def divisor(self) -> ByClass:
        """`share`, kept from zero."""
        return namespace(self.share).maximum(self.share, np.finfo(self.share.dtype).tiny ** 0.5)

    def of_class(self, table: ByClass, chosen: Any) -> Batch:
        """The entry of the one class that is `chosen`."""
        return materialized(namespace(table, chosen).where(chosen, table, 0).sum(axis=0))

    @cached_property
    def closed_means(self) -> ByClass:
        means = self.moments(1)[:-1] / self.divisor[:-1]
        return materialized(namespace(means).clip(means, self.lower[:-1], self.upper[:-1]))

    @cached_property
    def closed_minima(self) -> ByClass:
        """In each closed class, the mean of the lesser of two of its incomes.

        All `_shortfalls` are scaled by the factor that gives the mixture its exact Gini index, so only a
        change in the probabilities carries any error.
        """
        own = jax.tree.map(lambda each: each[..., :1], self) if self.alike else self
        xp, means = namespace(own.share), own.closed_means
        exact = minimum_below_top(own.share, means, means) - own.minimum_below_top
        rough = (own.share[:-1] ** 2 * own._shortfalls).sum(axis=0)
        factor = xp.clip(exact / xp.maximum(rough, np.finfo(rough.dtype).tiny ** 0.5), 0, 2)
        return self.closed_means - self._shortfalls * materialized(factor)[None]

    @cached_property
    def _shortfalls(self) -> ByClass:
        """Of that minimum from the class's mean: about that of an exponential density with the same mean.

        The lowest class is wide enough to hold a peak, so there its spread is used.
        """
        means, lower, upper = self.closed_means, self.lower[:-1], self.upper[:-1]
        xp, lowest = namespace(means), (lower == 0) & (upper > 0)
        width = xp.where(upper > lower, upper - lower, 1)
        shortfall = (means - lower) * (upper - means) / width
        shortfall = shortfall * (0.5 + shortfall * (2 / 3 / width))
        edge, share, mean = (self.of_class(each, lowest) for each in (upper, self.divisor[:-1], means))
        variance = self.mixture.below(log_of(edge), 2) / xp.where(edge > 0, share, 1) - mean**2
        spread = materialized(_SHORTFALL_PER_SD * xp.sqrt(xp.maximum(variance, 0)))
        return materialized(xp.where(lowest, spread[None], shortfall))

    @cached_property
    def minimum_below_top(self) -> Batch:
        """The mixture's own, exactly."""
        return materialized(self.mixture.minimum_below(log_of(self.lower[-1])))
