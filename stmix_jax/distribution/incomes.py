"""An area's income distribution: a mixture, the class probabilities that depart from it, and a tail."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..numerics import materialized, namespace, where_needed
from .base import Batch, Distribution
from .classes import Classes, minimum_below_top, sums_after, sums_before
from .mixture import ByClass, log_of
from .open_class import OpenClass

# What decides how much of a change in the mean falls to the tail, and how much to the classes.
_TAIL_VARIANCE, _EXCESS_CHANGE_RANGE, _LEAST_TILT = 0.12**2, (-0.7, 2.0), 0.05


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Incomes(Distribution):
    """A PyTree. Within each closed class, incomes follow the mixture."""

    classes: Classes
    departed: ByClass | None = None
    """The classes' probabilities, unless they are the mixture's."""
    top: OpenClass | None = None
    """The incomes in the open class, unless they follow the mixture too."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.classes.mixture.weight.shape[1:]

    @property
    def probability(self) -> ByClass:
        return self.classes.share if self.departed is None else self.departed

    @property
    def edge(self) -> Batch:
        """That of the open class."""
        return self.classes.lower[-1]

    @property
    def _xp(self) -> Any:
        return namespace(*self.classes.mixture)

    @cached_property
    def _ratio(self) -> ByClass:
        """Of our density to the mixture's."""
        if self.departed is None:
            return self._xp.ones_like(self.classes.lower)
        return materialized(self.departed / self.classes.divisor)

    def _batched(self, values: Any) -> Batch:
        values = self._xp.asarray(values, self.classes.mixture.weight.dtype)
        return values.reshape((1,) * (len(self.shape) - values.ndim) + values.shape)

    def _log_excess(self, income: Batch) -> Batch:
        return self._xp.log(self._xp.maximum(income, self.edge) / self.edge)

    def _in_open_class(self, order: float, within: Batch) -> Batch:
        """An empty class adds nothing, even to a moment that its tail does not have."""
        share = self.probability[-1]
        return share * self.edge**order * self._xp.where(share > 0, within, 0)

    def pdf(self, income: ArrayLike) -> Batch:
        xp, classes, y = self._xp, self.classes, self._batched(income)
        ratio = classes.of_class(self._ratio, (classes.lower <= y[None]) & (y[None] < classes.upper))
        of_log = ratio * classes.mixture.component_densities(log_of(y)).sum(axis=0)
        if self.top is not None:
            in_top = self.probability[-1] * self.top.pdf_of_log(self._log_excess(y))
            of_log = xp.where(y < self.edge, of_log, in_top)
        return of_log / xp.where(y > 0, y, 1)

    def sf(self, income: ArrayLike) -> Batch:
        xp, classes, y = self._xp, self.classes, self._batched(income)
        top, passed, ratio, above = self.top, y[None] <= classes.lower, self._ratio, classes.above

        def within() -> Batch:
            part = classes.mixture.above(log_of(y)) - classes.of_class(above, cut)
            return classes.of_class(ratio, cut) * xp.maximum(part, 0)

        cut = ~passed & (y[None] < classes.upper) & (top is None or classes.upper < np.inf)
        found = xp.where(passed, self.probability, 0).sum(axis=0)
        found = where_needed(cut.any(axis=0), lambda: found + within(), found)
        if top is None:
            return found
        return where_needed(y > self.edge, lambda: self.probability[-1] * top.sf(self._log_excess(y)), found)

    def _by_class(self, order: float, logarithm: bool = False) -> ByClass:
        """As if the open class followed the mixture."""
        table = self.classes.moments(order, logarithm)
        return self._xp.where(self._ratio > 0, table, 0) * self._ratio

    def top_moment(self, order: float) -> Batch:
        """The part of E[y^order] from the open class."""
        if self.top is None:
            return self._by_class(order)[-1]
        return self._in_open_class(order, self.top.moment(order))

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        xp, classes, top, closed = self._xp, self.classes, self.top, self._by_class(order)[:-1]
        if below is None:
            return closed.sum(axis=0) + self.top_moment(order)
        y = self._batched(below)
        passed = y[None] >= classes.upper

        def within() -> Batch:
            before = classes.of_class(sums_before(classes.moments(order)), cut)
            part = classes.mixture.below(log_of(y), order) - before
            return classes.of_class(self._ratio, cut) * xp.maximum(part, 0)

        def with_top() -> Batch:
            assert top is not None
            span = xp.where(y < np.inf, self._log_excess(y), 0)
            return found + self._in_open_class(order, top.moment_below(order, span))

        cut = ~passed & (y[None] > classes.lower) & (top is None or classes.upper < np.inf)
        found = xp.where(passed[:-1], closed, 0).sum(axis=0)
        found = where_needed(cut.any(axis=0), lambda: found + within(), found)
        found = found if top is None else where_needed(y > self.edge, with_top, found)
        return where_needed(y == np.inf, lambda: self.moment(order), found)

    def log_moment(self, order: float) -> Batch:
        xp, parts = self._xp, self._by_class(order, logarithm=True)
        if self.top is None:
            return parts.sum(axis=0)
        power = self.top.moment(order)
        within = self.top.log_moment(order) + xp.log(self.edge) * xp.where(power < np.inf, power, 0)
        return parts[:-1].sum(axis=0) + self._in_open_class(order, within)

    def _quantile(self, probability: Batch) -> Batch:
        xp, classes, p, top = self._xp, self.classes, self._batched(probability), self.top
        if self.departed is None:
            found = xp.exp(classes.mixture.log_quantile(p))
        else:
            above, precision = sums_after(self.departed), np.finfo(p.dtype)
            reached = above <= 1 - p[None]
            chosen = xp.concatenate([reached[:1], reached[1:] & ~reached[:-1]])
            ours, its, ratio, lower, upper = (
                classes.of_class(each, chosen)
                for each in (above, classes.above, self._ratio, classes.lower, classes.upper)
            )
            plain = 1 - its - (1 - p - ours) / xp.maximum(ratio, precision.tiny**0.5)
            plain = materialized(xp.clip(plain, precision.epsneg, 1 - precision.epsneg))
            found = xp.clip(xp.exp(classes.mixture.log_quantile(plain)), lower, upper)
        if top is None:
            return found
        share = self.probability[-1]
        return where_needed(
            share > 1 - p, lambda: self.edge * top.inverse_sf((1 - p) / xp.maximum(share, 1 - p)), found
        )

    def _expected_minimum(self) -> Batch:
        xp, classes, share = self._xp, self.classes, self.probability[-1]
        if self.departed is None:
            closed = classes.minimum_below_top
        else:
            closed = minimum_below_top(self.departed, classes.closed_means, classes.closed_minima)
        if self.top is not None:
            return closed + share**2 * self.edge * self.top.expected_minimum()
        within = self._ratio[-1] ** 2 * (classes.mixture.expected_minimum() - classes.minimum_below_top)
        # The difference is mostly rounding where the mixture's share is tiny, so hold it to its bounds.
        return closed + xp.maximum(xp.minimum(within, share * self.top_moment(1)), share**2 * self.edge)

    def with_mean(self, mean: Batch, certainty: Batch | None) -> "Incomes":
        """The nearest distribution with this mean. The tail and the classes give way by their variances.

        `certainty` is the sample size that the class probabilities are worth, or None if they cannot move.
        """
        xp, top, least = self._xp, self.top, (1e-8 * mean) ** 2
        assert top is not None

        def centered(incomes: Incomes) -> tuple[ByClass, Batch]:
            assert incomes.top is not None
            means = xp.concatenate([self.classes.closed_means, (self.edge * incomes.top.moment(1))[None]])
            means = means - incomes._mean[None]
            return means, (self.probability * means**2).sum(axis=0) + least

        excess = self.probability[-1] * self.edge * top.mean_excess()
        others = least if certainty is None else centered(self)[1] / certainty
        change = (mean - self._mean) * excess / (excess**2 + others / _TAIL_VARIANCE)
        factor = 1 + xp.clip(change, *_EXCESS_CHANGE_RANGE)
        moved = replace(self, top=top.with_mean_excess(top.mean_excess() * factor))
        if certainty is None:
            return moved
        means, variance = centered(moved)
        tilted = self.probability * xp.maximum(
            1 + means * ((mean - moved._mean) / variance)[None], _LEAST_TILT
        )
        return replace(moved, departed=tilted / tilted.sum(axis=0)[None])
