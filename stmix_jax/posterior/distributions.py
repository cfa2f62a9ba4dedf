"""Batches of income distributions: log-normal mixtures, the same with another tail, and pools."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import integrate, special

from ..errors import InputError, warn
from .numerics import (
    Batch,
    Components,
    Flat,
    Selected,
    find_roots,
    log_quantile,
    minimum_below_cap,
    normal_pdf,
)
from .open_class import OpenClass


class Distribution(ABC):
    """A batch of income distributions, one for each area and posterior draw, in base-period prices.

    A custom measure receives one. Every method returns a NumPy array of shape `shape`. An argument is a
    number or an array of that shape, such as the result of another method.
    """

    shape: tuple[int, ...]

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
    def _quantile(self, probability: Batch) -> Batch: ...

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
        p = np.asarray(probability, dtype=float)
        if not np.all((p >= 0) & (p <= 1)):
            raise InputError(
                "A quantile needs a probability from 0 to 1, such as 0.9 for the 90th percentile."
            )
        inside = (p > 0) & (p < 1)
        if inside.all():
            return self._quantile(p)
        return np.where(inside, self._quantile(np.where(inside, p, 0.5)), np.where(p > 0, np.inf, 0.0))

    def lorenz(self, probability: ArrayLike) -> Batch:
        """The share of all income that goes to this poorest share of households."""
        return self.moment(1, self.quantile(probability)) / self._mean

    def gini(self) -> Batch:
        """The Gini index."""
        return 1 - self._expected_minimum() / self._mean


def _log(income: ArrayLike) -> Batch:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(income, 0.0))


class Body(Distribution):
    """A distribution whose open class can be given another tail."""

    mixture: "LogNormalMixture"

    def jumps(self) -> np.ndarray:
        """The incomes at which the density jumps."""
        return np.zeros(0)

    @abstractmethod
    def log_moment(self, order: float, below: ArrayLike = np.inf) -> Batch: ...

    @abstractmethod
    def minimum_below(self, cap: Batch) -> Batch:
        """The part of `_expected_minimum` from under the open class's edge."""


class LogNormalMixture(Body):
    """The paper's distribution: log income is a mixture of normals."""

    def __init__(self, weight: Components, location: Components, scale: Components) -> None:
        self.weight, self.location, self.scale = weight, location, scale
        self.shape = weight.shape[1:]

    @classmethod
    def of(cls, weight: Components, location: Components, scale: Components) -> "LogNormalMixture":
        """From views with any strides. Scales that all areas share are then used once for each draw."""
        scale = scale[:, :1] if (scale == scale[:, :1]).all() else scale
        return cls(*map(np.ascontiguousarray, (weight, location, scale)))

    @property
    def mixture(self) -> "LogNormalMixture":  # type: ignore[override]
        return self

    def standardized(self, income: ArrayLike) -> Components:
        return (_log(income) - self.location) / self.scale

    def _component_moments(self, order: float) -> Components:
        if order == 0:
            return self.weight
        return self.weight * np.exp(order * self.location + 0.5 * (order * self.scale) ** 2)

    def pdf(self, income: ArrayLike) -> Batch:
        of_log = (self.weight * normal_pdf(self.standardized(income)) / self.scale).sum(0)
        return of_log / np.where(np.greater(income, 0), income, 1.0)

    def component_sf(self, income: ArrayLike) -> Components:
        return special.ndtr((self.location - _log(income)) / self.scale)

    def sf(self, income: ArrayLike) -> Batch:
        return (self.weight * self.component_sf(income)).sum(0)

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        if below is None:
            return self._component_moments(order).sum(0)
        return next(self.moments_below(order, [self.standardized(below)]))

    def moments_below(self, order: float, standardized: Iterable[Components]) -> Iterator[Batch]:
        tilt = order * self.scale
        if abs(order) * self.scale.max() < 20:
            whole = self._component_moments(order)
            return ((whole * special.ndtr(z - tilt)).sum(0) for z in standardized)
        # The whole moment of so wide a component may overflow, though its part below the limit is modest.
        exponent = order * self.location + 0.5 * tilt**2
        return ((self.weight * np.exp(exponent + special.log_ndtr(z - tilt))).sum(0) for z in standardized)

    def log_moment(self, order: float, below: ArrayLike = np.inf) -> Batch:
        z = self.standardized(below) - order * self.scale
        center = self.location + order * self.scale**2
        return (self._component_moments(order) * (center * special.ndtr(z) - self.scale * normal_pdf(z))).sum(
            0
        )

    def _quantile(self, probability: Batch) -> Batch:
        return np.exp(log_quantile(self.weight, self.location, self.scale, probability))

    def _expected_minimum(self) -> Batch:
        total = np.zeros(self.shape)
        for part, location, scale in zip(self._component_moments(1), self.location, self.scale, strict=True):
            gap = (self.location - location - scale**2) / np.sqrt(scale**2 + self.scale**2)
            total += 2 * part * (self.weight * special.ndtr(gap)).sum(0)
        return total

    def minimum_below(self, cap: Batch) -> Batch:
        return minimum_below_cap(self.weight, self.location, self.scale, cap, self.component_sf(cap))


class Tailed(Distribution):
    """A body below the open class, with the body's probability of that class spread as `top`."""

    def __init__(self, body: Body, edge: Float[np.ndarray, "area 1"], top: OpenClass) -> None:
        self.body, self.edge, self.top, self.shape = body, edge, top, body.shape
        self.top_share = body.sf(edge)

    def jumps(self) -> np.ndarray:
        return np.append(self.body.jumps(), self.edge)

    def _log_excess(self, income: ArrayLike) -> Batch:
        return np.log(np.maximum(income, self.edge) / self.edge)

    def _weighted(self, order: float, within: Batch) -> Batch:
        """An empty class adds nothing, even to a moment that its tail does not have."""
        return self.top_share * self.edge**order * np.where(self.top_share > 0, within, 0.0)

    def pdf(self, income: ArrayLike) -> Batch:
        tail = self.top_share * self.top.pdf_of_log(self._log_excess(income)) / np.maximum(income, self.edge)
        return np.where(np.less(income, self.edge), self.body.pdf(income), tail)

    def sf(self, income: ArrayLike) -> Batch:
        below = np.less(income, self.edge)
        if below.all():
            return self.body.sf(income)
        tail = self.top_share * self.top.sf(self._log_excess(income))
        return np.where(below, self.body.sf(income), tail) if below.any() else tail

    def top_moment(self, order: float) -> Batch:
        return self._weighted(order, self.top.moment(order))

    def moment(self, order: float, below: ArrayLike | None = None) -> Batch:
        if below is None:
            return self.body.moment(order, self.edge) + self.top_moment(order)
        body = self.body.moment(order, np.minimum(below, self.edge))
        span = self._log_excess(below)
        if not span.any():
            return body
        endless = np.isinf(span)
        top = self._weighted(order, self.top.moment_below(order, np.where(endless, 0.0, span)))
        return body + (np.where(endless, self.top_moment(order), top) if endless.any() else top)

    def log_moment(self, order: float) -> Batch:
        power, logarithm = self.top.moment(order), self.top.log_moment(order)
        within = logarithm + np.log(self.edge) * np.where(np.isfinite(power), power, 0.0)
        return self.body.log_moment(order, self.edge) + self._weighted(order, within)

    def _quantile(self, probability: Batch) -> Batch:
        inside = self.top_share > 1 - probability
        in_body = self.body._quantile(probability)
        if not inside.any():
            return in_body
        share = (1 - probability) / np.maximum(self.top_share, 1 - probability)
        return np.where(inside, self.edge * self.top.inverse_sf(share), in_body)

    def _expected_minimum(self) -> Batch:
        top = self.top_share**2 * self.edge * self.top.expected_minimum()
        return self.body.minimum_below(self.edge) + top


class Pooled(Distribution):
    """The households of several areas taken together. Shape (area, draw) becomes (1, draw)."""

    def __init__(self, areas: Body | Tailed, shares: Float[np.ndarray, " area"]) -> None:
        self.areas, self.shares = areas, shares
        self.shape = (1, areas.shape[1])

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
        guess = self.pool(own)

        def evaluate(x: Flat, selected: Selected) -> tuple[Flat, Flat]:
            guess[0, selected] = x
            income = np.exp(guess)
            excess = 1 - probability - self.sf(income)
            return excess[0, selected], -(excess / (self.pdf(income) * income))[0, selected]

        return np.exp(find_roots(evaluate, guess[0].copy(), own.min(0), own.max(0), 1e-6))[None]

    def _expected_minimum(self) -> Batch:
        """The integral of S(y)^2, adaptively, over x in (0, 1) with y = pivot (x / (1 - x))^2."""
        body = (self.areas.body if isinstance(self.areas, Tailed) else self.areas).mixture
        pivot = np.exp(np.median(self.pool((body.weight * body.location).sum(0))))

        def integrand(x: float) -> Batch:
            income = pivot * (x / (1 - x)) ** 2
            return self.sf(income) ** 2 * (2 * income / (x * (1 - x))) / self._mean

        # The density jumps at these, so pieces between them need few nodes.
        jumps = np.unique(self.areas.jumps())
        jumps = jumps[jumps > 0][:: 1 + len(jumps) // 24]
        breaks = [0.5, *(1 / (1 + np.sqrt(pivot / jumps)))]
        value, error = integrate.quad_vec(
            integrand, 0, 1, epsabs=1e-5, epsrel=0, norm="max", points=breaks, quadrature="gk15", limit=400
        )
        if error > 1e-3:
            warn(f"A region's Gini index is accurate only to {error:.1g}. Try fewer components.")
        return value * self._mean
