"""What a measure can ask of a distribution."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ..errors import InputError
from ..numerics import Array, namespace

Batch = Float[Array, "*#batch"]


class Distribution(ABC):
    """A batch of income distributions, one for each area and posterior draw, in base-period prices.

    A custom measure receives one. Every method returns a NumPy array of shape `shape`. An argument is a
    number or an array of that shape, such as the result of another method.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """That of the batch."""

    @abstractmethod
    def pdf(self, income: ArrayLike) -> Batch:
        """The density at an income."""

    @abstractmethod
    def sf(self, income: ArrayLike) -> Batch:
        """The share of households above an income."""

    @abstractmethod
    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        """E[y^order], or with `below`, the part of it from incomes under that amount."""

    @abstractmethod
    def log_moment(self, order: float) -> Batch:
        """E[y^order log y]."""

    @abstractmethod
    def _quantile(self, probability: Batch) -> Batch:
        """For probabilities strictly between 0 and 1."""

    @abstractmethod
    def _expected_minimum(self) -> Batch:
        """The mean of the lesser of two independent incomes."""

    @cached_property
    def _mean(self) -> Batch:
        return self.moment(1)

    def mean(self) -> Batch:
        """The mean income."""
        return self._mean.copy()

    def cdf(self, income: ArrayLike) -> Batch:
        """The share of households below an income."""
        return self.moment(0, income)

    def quantile(self, probability: ArrayLike) -> Batch:
        """The income that this share of households is below."""
        xp = namespace(probability)
        p: Any = np.asarray(probability, dtype=float) if xp is np else probability
        if xp is np and not np.all((p >= 0) & (p <= 1)):
            raise InputError.of("quantile-out-of-range")
        inside = (p > 0) & (p < 1)
        found = self._quantile(xp.where(inside, p, 0.5))
        return namespace(found).where(inside, found, xp.where(p > 0, np.inf, 0).astype(found.dtype))

    def lorenz(self, probability: ArrayLike) -> Batch:
        """The share of all income that goes to this poorest share of households."""
        return self.moment(1, self.quantile(probability)) / self._mean

    def gini(self) -> Batch:
        """The Gini index."""
        return 1 - self._expected_minimum() / self._mean
