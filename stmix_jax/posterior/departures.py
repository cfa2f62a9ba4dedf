"""An area-round's own class probabilities, in a model with class factors or class departures.

The factors turn the mixture's probabilities q into q' = q exp(f) / sum. With departures, the area-round's own
are Dirichlet(kappa q'), which its counts update to Dirichlet(kappa q' + counts).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from ..data.cells import last_two_edges
from ..data.income_data import IncomeData
from ..distribution.classes import LEAST_SHARE, Classes
from ..distribution.mixture import ByClass
from ..model.usual_classes import nearest_round, usual_edges
from .effects import MixtureDraws

_LEAST_CUBED_SHAPE = 4.0


class PeriodClasses(NamedTuple):
    """Every area's classes in one period, aligned at the top, with empty ones from 0 to 0 in front."""

    lower: Float[np.ndarray, "area income_class"]
    counts: Float[np.ndarray, "area income_class"]
    is_usual: Bool[np.ndarray, " area"]
    tail_edges: Float[np.ndarray, "area 2"]
    usual_count: int
    round: float


def period_classes(data: IncomeData, period: float) -> PeriodClasses:
    """The nearest round's classes: an area's own if it has counts there. Counts hold in their round only."""
    cells, nearest = data.cells, nearest_round(data, period)
    here, usual = cells.round == nearest, usual_edges(data)[nearest]
    edges = np.tile(usual, (len(data.areas), 1))
    edges[cells.area[here]] = cells.edges[here]
    counts = np.zeros((len(edges), cells.counts.shape[1]))
    if data.rounds[nearest] == period:
        counts[cells.area[here]] = cells.counts[here]
    number = np.isfinite(edges).sum(1, keepdims=True)
    source = np.arange(-number.max(), 0) + number
    lower, counts = (
        np.where(source >= 0, np.take_along_axis(each, source.clip(0), 1), 0) for each in (edges, counts)
    )
    usual_count = int(np.isfinite(usual).sum())
    return PeriodClasses(
        lower, counts, (edges == usual).all(1), last_two_edges(edges), usual_count, data.rounds[nearest]
    )


def gamma_quantiles(shape: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Gamma variates as a rising function of normal ones, so that two scenarios share their noise.

    Large shapes use Wilson and Hilferty's cube, whose distribution function is within 0.002 of the exact one.
    """
    ninth = 1 / (9 * np.maximum(shape, _LEAST_CUBED_SHAPE))
    root = np.maximum(1 - ninth + normal * np.sqrt(ninth), 0)
    values = shape * root * root * root
    small = (shape < _LEAST_CUBED_SHAPE) & (shape > 0)
    values[small] = special.gammaincinv(
        shape[small], special.ndtr(normal[small].astype(float)).clip(max=1 - 1e-16)
    )
    return values


class ClassDraws:
    """The class factors and departures of a fit in one period."""

    def __init__(self, source: MixtureDraws, period: float) -> None:
        self._source, self._period = source, period
        self.classes = period_classes(source.fit.data, period)
        posterior, nearest = source.fit.posterior, self.classes.round
        self.concentration = source.shared("concentration", nearest) if "concentration" in posterior else None
        self._factor = np.ones((self.classes.lower.shape[1], len(source.draw)))
        if "class_factor" in posterior:
            count = self.classes.usual_count
            self._factor[-count:] = np.exp(source.shared("class_factor", nearest)[:, :count].T)

    @staticmethod
    def needed(source: MixtureDraws) -> bool:
        return "class_factor" in source.fit.posterior or "concentration" in source.fit.posterior

    def noise(self, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, "income_class area sample"]:
        values = np.zeros((len(self._factor), len(areas), len(self._source.draw)), np.float32)
        if self.concentration is not None:
            for column, area in enumerate(areas):
                rng = self._source.generator("departures", self._period, area)
                values[:, column] = rng.standard_normal(self._factor.shape, np.float32)
        return values

    def with_factors(self, share: ByClass, areas: Int[np.ndarray, " area"], draws: slice) -> ByClass:
        usual = self.classes.is_usual[areas, None]
        factor = self._factor[:, None, draws]
        weighted = share * (factor if usual.all() else np.where(usual, factor, 1.0))
        return np.divide(weighted, weighted.sum(0), out=weighted)

    def weights(
        self, mixture: Classes, areas: Int[np.ndarray, " area"], draws: slice, fitted: ByClass
    ) -> ByClass:
        """Proportional to the expected probabilities; with departures, the Dirichlet's parameters.

        In a scenario the counts belong to the mixture that was fitted, whose class shares are `fitted`
        (otherwise empty). They move with the scenario, or they would pull it back to what happened.
        """
        weights = self.with_factors(mixture.share, areas, draws)
        if self.concentration is not None:
            counts = self.classes.counts[areas].T[..., None]
            if len(fitted):
                moved = counts * (np.maximum(mixture.share, LEAST_SHARE) / np.maximum(fitted, LEAST_SHARE))
                total, counted = moved.sum(0), np.broadcast_to(counts, moved.shape).copy().sum(0)
                counts = moved * np.divide(counted, total, out=np.ones_like(total), where=total > 0)
            weights *= self.concentration[draws]
            weights += counts
        return np.multiply(weights, mixture.share > LEAST_SHARE, out=weights)

    def probabilities(self, weights: ByClass, noise: ByClass) -> ByClass:
        if self.concentration is not None:
            weights = np.stack([gamma_quantiles(*each) for each in zip(weights, noise, strict=True)])
        return weights / weights.sum(0)
