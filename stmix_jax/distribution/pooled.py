"""The households of several areas taken together."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import integrate

from ..errors import warn
from .base import Batch, Distribution
from .incomes import Incomes
from .roots import find_roots


@dataclass(frozen=True)
class Pooled(Distribution):
    """Shape (area, draw) becomes (1, draw)."""

    areas: Incomes
    shares: Float[np.ndarray, " area"]

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.areas.shape[1]

    def pool(self, values: Float[np.ndarray, "area draw"]) -> Float[np.ndarray, "1 draw"]:
        return np.einsum("a,ad->d", self.shares, values)[None]

    def pdf(self, income: ArrayLike) -> Batch:
        return self.pool(self.areas.pdf(income))

    def sf(self, income: ArrayLike) -> Batch:
        return self.pool(self.areas.sf(income))

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        return self.pool(self.areas.moment(order, below))

    def log_moment(self, order: float) -> Batch:
        return self.pool(self.areas.log_moment(order))

    def _quantile(self, probability: Batch) -> Batch:
        """Newton's method on log income. The areas' own quantiles bracket the pool's."""
        own = np.log(self.areas._quantile(probability))

        def evaluate(x: Batch) -> tuple[Batch, Batch]:
            income = np.exp(x)
            excess = 1 - probability - self.sf(income)
            return excess, -excess / (self.pdf(income) * income)

        return np.exp(find_roots(evaluate, self.pool(own), own.min(0)[None], own.max(0)[None], 1e-6))

    def _expected_minimum(self) -> Batch:
        """The integral of S(y)^2, adaptively, over x in (0, 1) with y = pivot (x / (1 - x))^2."""
        mixture = self.areas.classes.mixture
        pivot = np.exp(np.median(self.pool((mixture.weight * mixture.location).sum(0))))

        def integrand(x: float) -> Batch:
            income = pivot * (x / (1 - x)) ** 2
            return self.sf(income) ** 2 * (2 * income / (x * (1 - x))) / self._mean

        # The density jumps at these, so pieces between them need few nodes.
        jumps = np.unique(self.areas.edge if self.areas.departed is None else self.areas.classes.lower)
        jumps = jumps[jumps > 0][:: 1 + len(jumps) // 24]
        breaks = [0.5, *(1 / (1 + np.sqrt(pivot / jumps)))]
        value, error = integrate.quad_vec(
            integrand, 0, 1, epsabs=1e-5, epsrel=0, norm="max", points=breaks, quadrature="gk15", limit=400
        )
        if error > 1e-3:
            warn("rough-regional-gini", error=error)
        return value * self._mean
