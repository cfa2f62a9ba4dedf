"""The incomes within the open top class, as multiples x >= 1 of its edge.

Of the households in that class, the share with over x times its edge is

    (bend + (1 - bend) x^(index / 2))^-2,

which is the upper part of a Burr XII distribution. Far out it falls like a Pareto with this index, and with
no bend it is that Pareto throughout. model/tail.py has the rules that choose the two.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics import namespace, where_needed
from .base import Batch

MOST_BEND, _LEAST_BEND = 0.85, -3.0
_POWER = 2
_DEPTH = 20
_SECANT_STEPS = 5
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


def _bend_factor(power: int, order_over_index: Any, bend: Batch | None) -> Any:
    """What the bend multiplies a Pareto's excess moment by: 2F1(power, 1; c + 1; bend).

    Here c = power (1 - order / index). Gauss's continued fraction, cut at a fixed depth, is smooth and needs
    no special function. For the mean its error is under 1e-6 at the largest bend, and falls fast below it.
    """
    if bend is None:
        return 1.0
    c = power - power * order_over_index
    scaled, value = c * bend, c + _DEPTH
    for level in range(_DEPTH, 1, -1):
        half = level // 2
        factor, offset = (power + half, half) if level % 2 else (half, half - power)
        value = c + (level - 1) - factor * (scaled + offset * bend) / value
    return value / (value - power * bend)


def _whole_moment(order: complex, index: Batch, bend: Batch | None) -> Batch:
    return 1 + order * _bend_factor(_POWER, order / index, bend) / (index - order)


class OpenClass(NamedTuple):
    thinness: Batch
    """The index, less 1."""
    bend: Batch | None
    """None for a Pareto."""

    @property
    def tail_index(self) -> Batch:
        return 1 + self.thinness

    @property
    def _bend(self) -> Any:
        return 0.0 if self.bend is None else self.bend

    def shifted(self, shift: Any) -> "OpenClass":
        """A shift is about the log of a factor on the mean excess."""
        return OpenClass(self.thinness * namespace(self.thinness, shift).exp(-shift), self.bend)

    def mean_excess(self) -> Batch:
        """The class's mean over its edge, less 1."""
        return _bend_factor(_POWER, 1 / self.tail_index, self.bend) / self.thinness

    def with_mean_excess(self, excess: Batch) -> "OpenClass":
        """The same bend, with the index that gives this mean. On log scales the two are nearly in line."""
        if self.bend is None:
            return OpenClass(1 / excess, None)
        xp = namespace(excess)
        found, miss, slope = self, xp.log(excess / self.mean_excess()), 1.0
        least_step = float(np.finfo(miss.dtype).eps) ** (2 / 3)
        for _ in range(_SECANT_STEPS):
            step = miss / slope
            found = found.shifted(step)
            before, miss = miss, xp.log(excess / found.mean_excess())
            telling = abs(step) > least_step
            slope = xp.where(telling, (before - miss) / xp.where(telling, step, 1), 1)
        return found

    def rebent(self, change: Batch) -> "OpenClass":
        """With the same mean, and another bend. It may fall below 0, where incomes crowd at the edge."""
        if self.bend is None:
            return self
        bend = 1 - (1 - self.bend) * namespace(change).exp(-change)
        return OpenClass(self.thinness, bend.clip(_LEAST_BEND, MOST_BEND)).with_mean_excess(
            self.mean_excess()
        )

    def _root_sf(self, log_x: Batch) -> Batch:
        falling = namespace(self.thinness).exp(-self.tail_index / _POWER * log_x)
        return falling / (1 - self._bend * (1 - falling))

    def sf(self, log_x: Batch) -> Batch:
        return self._root_sf(log_x) ** _POWER

    def pdf_of_log(self, log_x: Batch) -> Batch:
        root = self._root_sf(log_x)
        return self.tail_index * root**_POWER * (1 - self._bend * root)

    def inverse_sf(self, share: Batch) -> Batch:
        """For shares in (0, 1]."""
        return ((share ** (-1 / _POWER) - self._bend) / (1 - self._bend)) ** (_POWER / self.tail_index)

    def _index_above(self, order: float) -> tuple[Any, Batch]:
        """Where the index is above this order, and an index that is so everywhere."""
        exists = self.tail_index > order
        return exists, namespace(exists).where(exists, self.tail_index, abs(order) + 1)

    def moment(self, order: float) -> Batch:
        if order == 1:
            return 1 + self.mean_excess()
        exists, index = self._index_above(order)
        return namespace(index).where(exists, _whole_moment(order, index, self.bend), np.inf)

    def moment_below(self, order: float, log_x: Batch) -> Batch:
        """The part of E[x^order] from under a finite limit."""
        xp, root = namespace(self.thinness), self._root_sf(log_x)
        if order == 0:
            return 1 - root**_POWER
        # What lies above the limit is such a tail again, with less bend.
        exists, index = self._index_above(order + 0.1)
        beyond = _whole_moment(order, index, None if self.bend is None else self.bend * root)
        moment = _whole_moment(order, index, self.bend) - root**_POWER * xp.exp(order * log_x) * beyond

        def by_quadrature() -> Batch:
            nodes = ((1 + node) / 2 * log_x for node in _NODES.tolist())
            heights = (xp.exp(order * node) * self.pdf_of_log(node) for node in nodes)
            return sum(map(xp.multiply, _NODE_WEIGHTS.tolist(), heights)) * log_x / 2

        return where_needed(~exists & (log_x > 0), by_quadrature, moment)

    def log_moment(self, order: float) -> Batch:
        """E[x^order log x]: the moment's derivative in its order, exact to rounding by a complex step."""
        (exists, index), step = self._index_above(order), 1e-20
        slope = _whole_moment(order + step * 1j, index, self.bend).imag / step
        return namespace(index).where(exists, slope, np.inf)

    def expected_minimum(self) -> Batch:
        """Of two independent incomes. Its survival function is the square, so power and index double."""
        return 1 + _bend_factor(2 * _POWER, 0.5 / self.tail_index, self.bend) / (2 * self.tail_index - 1)
