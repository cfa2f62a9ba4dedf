"""The paper's distribution: log income is a mixture of normals. Arguments here are log incomes."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics import Array, materialized, namespace, normal_cdf, scaled_erfc, special_functions
from .base import Batch
from .roots import find_roots

Components = Float[Array, "component *#batch"]
ByClass = Float[Array, "income_class *#batch"]

FARTHEST = 1e4
"""A log income that no component reaches. It stands for infinity, and pads a table with fewer classes."""
_ROOT_HALF, _PEAK = 0.5**0.5, (2 * np.pi) ** -0.5
_NODES, _NODE_WEIGHTS = (each.tolist() for each in np.polynomial.legendre.leggauss(6))


def log_of(income: Any) -> Batch:
    xp = namespace(income)
    with np.errstate(divide="ignore"):
        return xp.clip(xp.log(xp.maximum(income, 0)), -FARTHEST, FARTHEST)


def across_classes(at_edges: Any, axis: int = 0) -> Any:
    """Differences between successive edges, with zeros at the two open ends."""
    xp = namespace(at_edges)
    return xp.diff(xp.pad(at_edges, [(int(each == axis),) * 2 for each in range(at_edges.ndim)]), axis=axis)


class Mixture(NamedTuple):
    """Arguments have as many axes as the batch, and edges one more in front."""

    weight: Components
    location: Components
    """The mean of log income."""
    scale: Components
    """sigma"""

    def _split(self, order: float, log_edges: ByClass, logarithm: bool) -> tuple[ByClass, Any, Components]:
        """A moment's part under each edge is the first result, plus the whole of each component `passed`.

        Each component is taken from its nearer tail, so small parts keep their precision at both ends. And no
        whole moment, which for a wide component may overflow, enters a part that lies below its bulk.
        """
        xp, (weight, location, scale) = namespace(*self), (each[:, None] for each in self)
        x = (log_edges[None] - location) * (_ROOT_HALF / scale)
        height, tilted, whole = weight * xp.exp(-x * x), x, weight
        if order:
            largest = float(np.log(np.finfo(x.dtype).max)) - 8
            height = height * xp.exp(xp.minimum(order * log_edges, largest))[None]
            tilted = x - order * _ROOT_HALF * scale
            with np.errstate(over="ignore"):
                whole = weight * xp.exp(order * location + (order * scale) ** 2 / 2)
        passed = tilted > 0
        part = xp.where(passed, -height, height) * scaled_erfc(xp.minimum(abs(tilted), 1000)) / 2
        if logarithm:
            center = location + order * scale**2
            part, whole = center * part - _PEAK * scale * height, center * whole
        return materialized(part.sum(axis=0)), passed, whole

    def by_class(self, log_edges: ByClass, order: float = 0, logarithm: bool = False) -> ByClass:
        """A class's probability, or its part of E[y^order] or E[y^order log y]. Give the inner edges."""
        part, passed, whole = self._split(order, log_edges, logarithm)
        xp = namespace(part)
        passed = xp.concatenate([xp.zeros_like(passed[:, :1]), passed, xp.ones_like(passed[:, :1])], axis=1)
        return across_classes(part) + xp.where(passed[:, 1:] & ~passed[:, :-1], whole, 0).sum(axis=0)

    def below(self, log_income: Batch, order: float = 0) -> Batch:
        """The CDF, or the part of E[y^order] from under an income."""
        part, passed, whole = self._split(order, log_income[None], False)
        return (part + namespace(part).where(passed, whole, 0).sum(axis=0))[0]

    def above(self, log_income: Batch) -> Batch:
        return self._replace(location=-self.location).below(-log_income)

    def component_densities(self, log_income: Batch) -> Components:
        """Of log income, each times its weight."""
        z = (log_income[None] - self.location) / self.scale
        return self.weight * namespace(z).exp(-z * z / 2) * (_PEAK / self.scale)

    def log_quantile(self, probability: Batch) -> Batch:
        """By Halley's method, for probabilities strictly between 0 and 1."""
        xp = namespace(*self)
        # Upper quantiles are lower ones of the mirror image, whose small probabilities keep their precision.
        side = 1 - 2 * (probability > 0.5).astype(self.weight.dtype)
        target = xp.minimum(probability, 1 - probability)
        mirrored = self._replace(location=materialized(side[None] * self.location))
        own = materialized(mirrored.location + self.scale * special_functions(target).ndtri(target)[None])
        height = self.weight / self.scale

        def evaluate(x: Batch) -> tuple[Batch, Batch]:
            excess, densities = mirrored.below(x) - target, mirrored.component_densities(x)
            slope = densities.sum(axis=0)
            bend = (densities * (x[None] - mirrored.location) / self.scale**2).sum(axis=0)
            newton = excess / slope
            return excess, -newton / xp.clip(1 + newton * bend / slope / 2, 0.5, 2.0)

        # The method is cubic, so a last step of 1e-4 leaves an error near 1e-12 / scale^2.
        tolerance = xp.minimum(1e-4, 1e-3 * self.scale.min(axis=0))
        start = (height * own).sum(axis=0) / height.sum(axis=0)
        low, high = (xp.broadcast_to(each, start.shape) for each in (own.min(axis=0), own.max(axis=0)))
        return side * find_roots(evaluate, start, low, high, tolerance)

    def _weighted_means(self) -> Components:
        return self.weight * namespace(*self).exp(self.location + self.scale**2 / 2)

    def expected_minimum(self) -> Batch:
        """The mean of the lesser of two independent incomes."""
        location, scale = self.location[:, None], self.scale[:, None]
        gap = (self.location[None] - location - scale**2) / (scale**2 + self.scale[None] ** 2) ** 0.5
        return 2 * (self._weighted_means() * (self.weight[None] * normal_cdf(gap)).sum(axis=1)).sum(axis=0)

    def minimum_below(self, log_cap: Batch) -> Batch:
        """The part of `expected_minimum` from under a cap.

        It is 2 sum_jk pi_j pi_k E[X_j; X_j < cap, X_j < Y_k], and each term is the mean of X_j times a
        bivariate normal probability. Where X_j is the wider of the two, the event is split at Y_k = cap. The
        correlation is then never above 0.71 in size, so six nodes of Plackett's integral over it are enough,
        however narrow or far apart the components are.
        """
        xp, (weight, location, scale) = namespace(*self), self
        plain = (log_cap[None] - location) / scale
        # j runs along the first axis, and k along the second.
        tilted, own, other = (plain - scale)[:, None], scale[:, None], scale[None]
        spread, wider = xp.hypot(own, other), own > other
        gap = (location[None] - location[:, None] - own**2) / spread
        gap_below, tilted_below = materialized((normal_cdf(gap), normal_cdf(tilted)))
        split = gap_below + normal_cdf(-plain)[None] * (tilted_below - gap_below)
        reach = xp.where(wider, -other, own) / (spread + xp.maximum(own, other))
        probability = xp.where(wider, split, gap_below * tilted_below)
        probability += _plackett(xp.where(wider, plain[None], tilted), gap, reach)
        return 2 * (self._weighted_means() * (weight[None] * probability).sum(axis=1)).sum(axis=0)


def _plackett(h: Batch, k: Batch, reach: Batch) -> Batch:
    """Phi_2(h, k; rho) - Phi(h) Phi(k), integrated over u = tan(arcsin(rho) / 2) from 0 to `reach`."""
    xp, squares, cross, total = namespace(h), h * h + k * k, h * k, 0
    for node, node_weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        u = reach * (0.5 + 0.5 * node)
        plus, minus = 1 + u * u, (1 - u * u) ** 2
        exponent = cross * (2 * u * plus / minus) - squares * (0.5 * plus * plus / minus)
        total += xp.exp(exponent) * (node_weight * reach / (2 * np.pi * plus))
    return total
