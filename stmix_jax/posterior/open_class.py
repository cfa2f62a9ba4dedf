"""The incomes within the open top class, as multiples x >= 1 of its edge. model/tail.py has the rule."""

from functools import cached_property

import numpy as np
from scipy import special

from ..model.tail import BURR_POWER, Shape, bend_factor
from .numerics import Batch

_SECANT_STEPS = 5
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


class OpenClass:
    """A Burr tail, or with a bend of 0.0 a Pareto."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.index, self.bend = shape, 1 + shape.thinness, shape.bend
        self._is_pareto = isinstance(shape.bend, float) and shape.bend == 0

    @cached_property
    def mean_excess(self) -> Batch:
        return self.shape.mean_excess()

    def with_mean_excess(self, excess: Batch) -> "OpenClass":
        """The same bend, with the index that gives this mean. On log scales the two are nearly in line."""
        if self._is_pareto:
            return OpenClass(Shape(1 / excess, 0.0))
        shape, miss, slope = self.shape, np.log(excess / self.mean_excess), np.ones(1)
        for _ in range(_SECANT_STEPS):
            step = miss / slope
            shape = shape.shifted(step)
            before, miss = miss, np.log(excess / shape.mean_excess())
            slope = np.divide(before - miss, step, out=np.ones_like(step), where=np.abs(step) > 1e-10)
        return OpenClass(shape)

    def _root_sf(self, log_x: Batch) -> Batch:
        falling = np.exp(-self.index / BURR_POWER * log_x)
        return falling / (1 - self.bend * (1 - falling))

    def sf(self, log_x: Batch) -> Batch:
        return self._root_sf(log_x) ** BURR_POWER

    def pdf_of_log(self, log_x: Batch) -> Batch:
        root = self._root_sf(log_x)
        return self.index * root**BURR_POWER * (1 - self.bend * root)

    def inverse_sf(self, share: Batch) -> Batch:
        """For shares in (0, 1]."""
        return ((share ** (-1 / BURR_POWER) - self.bend) / (1 - self.bend)) ** (BURR_POWER / self.index)

    @staticmethod
    def _whole_moment(order: complex, index: Batch, bend: Batch) -> Batch:
        return 1 + order * bend_factor(BURR_POWER, order / index, bend) / (index - order)

    def moment(self, order: float) -> Batch:
        if order == 1:
            return 1 + self.mean_excess
        finite = self.index > order
        index = np.where(finite, self.index, abs(order) + 1)
        return np.where(finite, self._whole_moment(order, index, self.bend), np.inf)

    def moment_below(self, order: float, log_x: Batch) -> Batch:
        """The part of E[x^order] from under a finite limit."""
        if self._is_pareto:  # exprel stays exact where the order equals the index
            return self.index * log_x * special.exprel((order - self.index) * log_x)
        root = self._root_sf(log_x)
        if order == 0:
            return 1 - root**BURR_POWER
        # What lies above the limit is such a tail again, with less bend.
        exists = self.index > order + 0.1
        index = np.where(exists, self.index, abs(order) + 1)
        above = root**BURR_POWER * np.exp(order * log_x) * self._whole_moment(order, index, self.bend * root)
        moment = self._whole_moment(order, index, self.bend) - above
        if (rest := ~exists & (log_x > 0)).any():
            thinness, bend, span = (np.broadcast_to(a, rest.shape)[rest] for a in (*self.shape, log_x))
            nodes = (1 + _NODES[:, None]) / 2 * span
            heights = np.exp(order * nodes) * OpenClass(Shape(thinness, bend)).pdf_of_log(nodes)
            moment[rest] = _NODE_WEIGHTS @ heights * span / 2
        return moment

    def log_moment(self, order: float) -> Batch:
        """E[x^order log x]: the moment's derivative in its order, exact to rounding by a complex step."""
        finite, step = self.index > order, 1e-20
        index = np.where(finite, self.index, abs(order) + 1)
        return np.where(finite, self._whole_moment(order + step * 1j, index, self.bend).imag / step, np.inf)

    def expected_minimum(self) -> Batch:
        """Of two independent incomes. Its survival function is the square, so power and index double."""
        return 1 + bend_factor(2 * BURR_POWER, 0.5 / self.index, self.bend) / (2 * self.index - 1)
