"""The households of several areas taken together."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import integrate

from ..errors import warn
from ..numerics import Array, mapped, namespace
from .base import Batch, Distribution
from .incomes import Incomes
from .roots import find_roots

# Gauss's nodes for the Gini index, below and above the open class's edge. An adaptive rule serves only where
# the density does not jump at every edge, and only in NumPy.
_NODES = {np: (128, 24), jax.numpy: (28, 10)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pools:
    """Regions, by their members. An area may be a member of several."""

    region: Int[Array, " member"]
    """In rising order."""
    share: Float[Array, " member"]
    count: int = field(metadata={"static": True})

    def mean(self, values: Float[Array, "member draw"]) -> Float[Array, "region draw"]:
        xp, share = namespace(values, self.share), self.share[:, None]
        weighted = share * xp.where(share > 0, values, 0)
        if xp is np:
            return np.add.reduceat(weighted, np.searchsorted(self.region, np.arange(self.count)))
        if self.count == 1:
            return weighted.sum(axis=0)[None]
        return jax.ops.segment_sum(weighted, self.region, self.count, indices_are_sorted=True)

    def spread(self, values: Any) -> Any:
        """From the regions to their members."""
        return values[self.region] if np.ndim(values) == 2 and len(values) > 1 else values


@dataclass(frozen=True)
class Pooled(Distribution):
    """Shape (member, draw) becomes (region, draw)."""

    areas: Incomes
    pools: Pools

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pools.count, self.areas.shape[1]

    def pdf(self, income: ArrayLike) -> Batch:
        return self.pools.mean(self.areas.pdf(self.pools.spread(income)))

    def sf(self, income: ArrayLike) -> Batch:
        return self.pools.mean(self.areas.sf(self.pools.spread(income)))

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        return self.pools.mean(self.areas.moment(order, self.pools.spread(below)))

    def log_moment(self, order: float) -> Batch:
        return self.pools.mean(self.areas.log_moment(order))

    def _quantile(self, probability: Batch) -> Batch:
        """Newton's method on log income. The areas' own quantiles bracket the pool's."""
        xp = namespace(self.areas.edge)
        own = xp.log(self.areas._quantile(self.pools.spread(probability)))

        def evaluate(x: Batch) -> tuple[Batch, Batch]:
            income = xp.exp(x)
            excess = (1 - probability - self.sf(income)).astype(x.dtype)
            return excess, -excess / (self.pdf(income) * income)

        start = self.pools.mean(own)
        low, high = (xp.broadcast_to(each[None], start.shape) for each in (own.min(0), own.max(0)))
        # The first call keeps what the areas compute once out of the loop's trace.
        self.areas.sf(1.0)
        return xp.exp(find_roots(evaluate, start, low, high, 1e-6 if xp is np else 1e-3))

    def _expected_minimum(self) -> Batch:
        """The integral of S(y)^2 over x in (0, 1), with y = pivot x / (1 - x)."""
        xp, mixture = namespace(self.areas.edge), self.areas.classes.mixture
        pivot = xp.exp(self.pools.mean((mixture.weight * mixture.location).sum(0)))
        # The density jumps most at the open class, so t = 1 is put there.
        edge = self.pools.mean(self.areas.edge)
        split = xp.clip(edge / (edge + pivot), 0.5, 0.95)

        def integrand(t: Any) -> Batch:
            width = xp.where(t > 1, 1 - split, split)
            x = split + (t - 1) * width
            return width * pivot * (self.sf(pivot * x / (1 - x)) / (1 - x)) ** 2 / self._mean

        if xp is np and self.areas.departed is None:
            value, error = integrate.quad_vec(
                integrand, 0, 2, epsabs=1e-5, epsrel=0, norm="max", points=[1], quadrature="gk15", limit=400
            )
            if error > 1e-3:
                warn("rough-regional-gini", error=error)
            return value * self._mean
        (lower, first), (upper, second) = map(np.polynomial.legendre.leggauss, _NODES[xp])
        heights = mapped(integrand, xp.asarray(np.r_[1 + lower, 3 + upper] / 2, pivot.dtype))
        return xp.tensordot(np.r_[first, second].astype(pivot.dtype) / 2, heights, 1) * self._mean
