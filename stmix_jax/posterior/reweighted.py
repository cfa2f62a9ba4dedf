"""A log-normal mixture whose income classes have other probabilities, and keep their shapes within."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import special

from .distributions import Body, LogNormalMixture
from .numerics import Batch

ByClass = Float[np.ndarray, "income_class #area #draw"]

LEAST_SHARE = 1e-11
"""Under this, rounding hides a class's shape. Such a class stays empty."""
_SHORTFALL_PER_SD = 0.57
"""Half the mean difference over the standard deviation: 0.564 for a normal and 0.577 for a uniform."""


def _sums_before(parts: ByClass) -> ByClass:
    """For each class the sum over the earlier ones. A loop is several times as fast as `cumsum` here."""
    sums = np.zeros(parts.shape)
    for position in range(1, len(parts)):
        np.add(sums[position - 1], parts[position - 1], out=sums[position])
    return sums


def _sums_after(parts: ByClass) -> ByClass:
    return _sums_before(parts[::-1])[::-1]


def _pick(table: ByClass, position: Int[np.ndarray, "area #draw"]) -> Batch:
    if position.shape[1] == 1:
        return table[position[:, 0], np.arange(len(position))]
    return np.take_along_axis(table, position[None], 0)[0]


class ClassedMixture:
    """A mixture cut at class edges. An area with fewer classes has empty ones from 0 to 0 in front."""

    def __init__(self, mixture: LogNormalMixture, lower: Float[np.ndarray, "area income_class"]) -> None:
        self.mixture, self.lower = mixture, lower.T[..., None]
        self.upper = np.concatenate([self.lower[1:], np.full_like(self.lower[:1], np.inf)])
        self._standardized = [mixture.standardized(edge) for edge in self.lower[1:]]
        self.above: ByClass = np.zeros((len(self.lower), *mixture.shape))
        for position, z in enumerate(self._standardized):
            self.above[position] = np.einsum("kad,kad->ad", mixture.weight, special.ndtr(-z))
        self.share = np.negative(self.above)
        self.share[0] += 1
        self.share[1:] += self.above[:-1]
        self.usable = self.share > LEAST_SHARE
        self._moments: dict[float, ByClass] = {}

    def at_lower_edges(self, partial: Callable[[Batch], Batch]) -> ByClass:
        return np.stack([np.zeros(self.mixture.shape), *map(partial, self.lower[1:])])

    def moments_before(self, order: float) -> ByClass:
        """The part of the mixture's moment from under each class."""
        if order not in self._moments:
            self._moments[order] = np.stack(
                [np.zeros(self.mixture.shape), *self.mixture.moments_below(order, self._standardized)]
            )
        return self._moments[order]

    @cached_property
    def closed_means(self) -> ByClass:
        means = np.diff(self.moments_before(1), axis=0) / np.maximum(self.share[:-1], LEAST_SHARE)
        return np.clip(means, self.lower[:-1], self.upper[:-1], out=means)

    def _lowest_sd(self, lowest: Int[np.ndarray, "area 1"]) -> Batch:
        share = np.maximum(_pick(self.share, lowest), LEAST_SHARE)
        square = self.mixture.moment(2, _pick(self.upper, lowest)) / share
        return np.sqrt(np.maximum(square - _pick(self.closed_means, lowest) ** 2, 0))

    @cached_property
    def closed_minima(self) -> ByClass:
        """In each closed class, the mean of the lesser of two of its incomes.

        It falls short of the class's mean by about what it would if the density were exponential with that
        mean. The lowest class is wide enough to hold a peak, so there its spread is used. All shortfalls are
        scaled by the factor that gives the mixture its exact Gini index, so only the change in the
        probabilities carries any error.
        """
        means, share = self.closed_means, self.share[:-1]
        lower, upper = self.lower[:-1], self.upper[:-1]
        width = np.where(upper > lower, upper - lower, 1.0)
        shortfall = (means - lower) * (upper - means) / width
        shortfall *= 0.5 + shortfall * (2 / 3 / width)
        lowest = (lower == 0) & (upper > 0)
        np.copyto(shortfall, _SHORTFALL_PER_SD * self._lowest_sd(lowest.argmax(axis=0)), where=lowest)
        exact = _minimum_below_top(share, self.above[:-1], means, means) - self.mixture.minimum_below(
            self.lower[-1]
        )
        rough = np.einsum("gad,gad,gad->ad", share, share, shortfall)
        return means - shortfall * np.clip(exact / np.maximum(rough, 1e-300), 0, 2)


def _minimum_below_top(share: ByClass, above: ByClass, means: ByClass, minima: ByClass) -> Batch:
    """The lesser of two incomes is in a closed class if the other is in a higher class, or in the same."""
    product = "gad,gad,gad->ad"
    return 2 * np.einsum(product, share, above, means) + np.einsum(product, share, share, minima)


class Reweighted(Body):
    def __init__(self, classes: ClassedMixture, probability: ByClass) -> None:
        self.classes, self.probability = classes, probability
        self.mixture, self.shape = classes.mixture, classes.mixture.shape
        self._ratio = probability / np.maximum(classes.share, LEAST_SHARE)
        self._above = _sums_after(probability)
        self._moments: dict[float, ByClass] = {}

    def jumps(self) -> np.ndarray:
        return self.classes.lower

    def _class_of(self, income: ArrayLike) -> Int[np.ndarray, "area #draw"]:
        return (self.classes.lower[1:] <= income).sum(0)

    def _is_edge(self, income: ArrayLike, position: Int[np.ndarray, "area #draw"]) -> bool:
        return bool((_pick(self.classes.lower, position) == income).all())

    def pdf(self, income: ArrayLike) -> Batch:
        return _pick(self._ratio, self._class_of(income)) * self.mixture.pdf(income)

    def sf(self, income: ArrayLike) -> Batch:
        position = self._class_of(income)
        if self._is_edge(income, position):
            return _pick(self._above, position) + _pick(self.probability, position)
        within = np.maximum(self.mixture.sf(income) - _pick(self.classes.above, position), 0)
        return _pick(self._above, position) + _pick(self._ratio, position) * within

    def _reweighted_before(self, before: ByClass) -> ByClass:
        parts = np.zeros(before.shape)
        np.subtract(before[1:], before[:-1], out=parts[:-1])
        return _sums_before(np.multiply(parts, self._ratio, out=parts))

    def _partial(
        self, partial: Callable[[ArrayLike], Batch], plain: ByClass, reweighted: ByClass, below: ArrayLike
    ) -> Batch:
        """From a partial integral of the mixture, its values at the lower edges, and ours there."""
        position = self._class_of(below)
        if self._is_edge(below, position):
            return _pick(reweighted, position)
        within = partial(below) - _pick(plain, position)
        return _pick(reweighted, position) + _pick(self._ratio, position) * within

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        plain = self.classes.moments_before(order)
        if order not in self._moments:
            self._moments[order] = self._reweighted_before(plain)
        limit = np.inf if below is None else below
        return self._partial(lambda y: self.mixture.moment(order, y), plain, self._moments[order], limit)

    def log_moment(self, order: float, below: ArrayLike = np.inf) -> Batch:
        def partial(limit: ArrayLike) -> Batch:
            return self.mixture.log_moment(order, limit)

        plain = self.classes.at_lower_edges(partial)
        return self._partial(partial, plain, self._reweighted_before(plain), below)

    def _quantile(self, probability: Batch) -> Batch:
        classes, rest = self.classes, 1 - probability
        position = (self._above[:-1] > rest).sum(0)
        within = (rest - _pick(self._above, position)) / np.maximum(_pick(self._ratio, position), 1e-300)
        plain = np.clip(1 - _pick(classes.above, position) - within, 1e-16, 1 - 1e-16)
        found = self.mixture._quantile(plain)
        return np.clip(found, _pick(classes.lower, position), _pick(classes.upper, position))

    def minimum_below(self, cap: Batch) -> Batch:
        classes = self.classes
        assert (cap == classes.lower[-1]).all()
        return _minimum_below_top(
            self.probability[:-1], self._above[:-1], classes.closed_means, classes.closed_minima
        )

    def _expected_minimum(self) -> Batch:
        edge = self.classes.lower[-1]
        top = np.maximum(self.mixture._expected_minimum() - self.mixture.minimum_below(edge), 0)
        # The difference is mostly rounding where the mixture's share is tiny, so hold it to its bounds.
        least = self.probability[-1] ** 2 * edge
        most = self.probability[-1] * (self._mean - self.moment(1, edge))
        return self.minimum_below(edge) + np.maximum(np.minimum(self._ratio[-1] ** 2 * top, most), least)
