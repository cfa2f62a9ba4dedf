"""An area-round's own class probabilities, in a model with class factors or class departures.

The factors turn the mixture's probabilities q into q' = q exp(f) / sum. With departures, the area-round's own
are Dirichlet(kappa q'), which its counts update to Dirichlet(kappa q' + counts).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from ..data.cells import last_two_edges
from ..distribution.base import Batch
from ..distribution.classes import LEAST_SHARE, Classes
from ..distribution.mixture import ByClass
from ..model.area_traits import relative_sizes
from ..model.usual_classes import nearest_round, usual_edges
from ..numerics import materialized, namespace
from .block import Block
from .effects import FitDraws

_LEAST_CUBED_SHAPE = 4.0


def gamma_quantiles(shape: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Gamma variates as a rising function of normal ones, so that two scenarios share their noise.

    Large shapes use Wilson and Hilferty's cube, whose distribution function is within 0.002 of the exact one.
    JAX has no inverse of that function, so there the cube serves for all. It keeps their means, and is within
    0.015 down to a shape of 1.
    """
    xp = namespace(shape)
    ninth = 1 / (9 * xp.maximum(shape, _LEAST_CUBED_SHAPE if xp is np else 0.25))
    root = xp.maximum(1 - ninth + normal * xp.sqrt(ninth), 0)
    values = shape * root * root * root
    if xp is np:
        small = (shape < _LEAST_CUBED_SHAPE) & (shape > 0)
        levels = special.ndtr(normal[small].astype(float)).clip(max=1 - 1e-16)
        values[small] = special.gammaincinv(shape[small], levels)
    return values


def with_factors(share: ByClass, factor: ByClass) -> ByClass:
    weighted = share * factor
    return weighted / weighted.sum(axis=0)[None]


class Moved(NamedTuple):
    """What lasting departures do to the concentration."""

    relative: ByClass
    regional: ByClass
    least: Batch


class Departures(NamedTuple):
    """All that leads from a batch of mixtures to its class probabilities."""

    lower: ByClass
    previous: Batch
    """The edge before the open class's, for the tail."""
    factor: ByClass
    concentration: ByClass | None = None
    """Times the probabilities with their factors, plus the counts, it gives the Dirichlet's parameters."""
    counts: ByClass | None = None
    noise: ByClass | None = None
    moved: Moved | None = None

    def weights(self, share: ByClass) -> ByClass:
        """Proportional to the expected probabilities; with departures, the Dirichlet's parameters."""
        weights, concentration = with_factors(share, self.factor), self.concentration
        if moved := self.moved:
            concentration = concentration * (1 + moved.relative) * moved.regional
            concentration = namespace(share).maximum(concentration, moved.least[None])
        weights = weights if concentration is None else weights * concentration
        return (weights if self.counts is None else weights + self.counts) * (share > LEAST_SHARE)

    def probabilities(self, weights: ByClass) -> ByClass:
        if self.noise is not None:
            weights = materialized(gamma_quantiles(weights, self.noise))
        return materialized(weights / weights.sum(axis=0)[None])


class Concentration:
    """kappa, in a fit that has one."""

    def __init__(self, source: FitDraws) -> None:
        self._source = source
        self._sizes = (
            relative_sizes(source.fit.data) if "concentration_slope" in source.fit.posterior else None
        )

    def __call__(
        self, period: float | None, areas: Int[np.ndarray, " area"], draws: slice
    ) -> Float[np.ndarray, "#area draw"]:
        usual = self._source.shared("concentration", period)[None, draws]
        if self._sizes is None:
            return usual
        return usual * np.exp(
            self._sizes[areas, None] * self._source.shared("concentration_slope", period)[draws]
        )


class RoundDepartures:
    """Counts hold in their own round only. Other periods take the classes and factors of the nearest.

    Classes are aligned at the top, with empty ones from 0 to 0 in front.
    """

    def __init__(self, source: FitDraws, period: float) -> None:
        data, posterior = source.fit.data, source.fit.posterior
        cells, nearest = data.cells, nearest_round(data, period)
        self._period, self._round = period, data.rounds[nearest]
        here, usual = cells.round == nearest, usual_edges(data)[nearest]
        edges = np.tile(usual, (len(data.areas), 1))
        edges[cells.area[here]] = cells.edges[here]
        counts = np.zeros((len(edges), cells.counts.shape[1]))
        counts[cells.area[here]] = cells.counts[here] * (self._round == period)
        number = np.isfinite(edges).sum(1, keepdims=True)
        own = np.arange(-number.max(), 0) + number
        self._lower, self._counts = (
            np.where(own >= 0, np.take_along_axis(each, own.clip(0), 1), 0).T[..., None]
            for each in (edges, counts)
        )
        self._is_usual, self._previous = (edges == usual).all(1), last_two_edges(edges)[:, :1]
        self._factor = np.ones((len(self._lower), 1, source.samples))
        if "class_factor" in posterior:
            count = int(np.isfinite(usual).sum())
            self._factor[-count:, 0] = np.exp(source.shared("class_factor", self._round)[:count])
        self._concentration = Concentration(source) if "concentration" in posterior else None
        origin = source.fit.design.origin
        self._is_scenario = origin is not None and period in origin.changed_rounds

    def of(self, block: Block) -> Departures:
        areas, factor, usual = block.areas, self._factor[..., block.draws], self._is_usual[block.areas, None]
        lower, counts = self._lower[:, areas], self._counts[:, areas]
        found = Departures(
            lower, self._previous[areas], factor if self._is_usual.all() else np.where(usual, factor, 1)
        )
        if self._concentration is None:
            return found
        if self._is_scenario:
            # The counts move with the scenario, or they would pull it back to what happened.
            both = (block.mixture(self._period, as_fitted) for as_fitted in (False, True))
            now, fitted = (np.maximum(Classes(each, lower).share, LEAST_SHARE) for each in both)
            moved = counts * (now / fitted)
            total, counted = moved.sum(0), np.broadcast_to(counts, moved.shape).copy().sum(0)
            counts = moved * np.divide(counted, total, out=np.ones_like(total), where=total > 0)
        return found._replace(
            concentration=self._concentration(self._round, areas, block.draws)[None],
            counts=counts,
            noise=block.normal("departures", self._period, len(lower)),
        )
