"""Holding each draw to an area's published figures, such as class means, and carrying them to other years.

What a figure leaves of the distribution that the chains expect is its residual. Residuals have a mean in
each period, and beyond it are a process in time whose scale and reach come from themselves. Kriging
gives their mean in any period, and the share of the drawn noise that is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..model.observations.base import Figures
from ..windows import span_of
from .block import Block
from .effects import FitDraws
from .timeline import linear_weights

ByEntry = Float[np.ndarray, "entry area draw"]
Measure = Callable[[float, Block], tuple[ByEntry, ByEntry]]
"""In a period, as it was fitted: the figures of the expected distributions, and of the drawn ones."""
_PRIOR_FIGURES = 10
"""What the usual scale and reach are worth."""
_CHUNK = 2000


class Residuals(NamedTuple):
    offset: Float[np.ndarray, "entry area period"]
    """Their mean, with what an area's groups leave."""
    sd: Float[np.ndarray, " entry"]
    reach: Float[np.ndarray, " entry"]
    noise_factor: Float[np.ndarray, " entry"]
    """By how much they are wider than the noise that is drawn."""


class Holding:
    def __init__(self, source: FitDraws, figures: Figures) -> None:
        self._source, self._figures = source, figures
        self.members = 0 if figures.groups is None else len(figures.groups)
        self.periods = sorted(set(figures.period), key=lambda each: (float(each), span_of(each)))
        self._column = np.array(
            list(map({each: at for at, each in enumerate(self.periods)}.get, figures.period))
        )
        shape = figures.value.shape[1], len(source.fit.data.areas), len(self.periods)
        self.value, self._variance = np.full(shape, np.nan), np.zeros(shape)
        entry, row = np.nonzero(np.isfinite(figures.value.T))
        at = entry, figures.area[row], self._column[row]
        self.value[at], self._variance[at] = figures.value[row, entry], figures.variance[row, entry]
        self._years = np.array([source.timeline.blend(period).rounds for period in self.periods])

    def learn(self, measure: Measure) -> Residuals:
        """A few draws are enough."""
        figures, known, times = self._figures, np.isfinite(self.value), np.array(self.periods, float)
        used, (expected, noise, levels) = known.any(axis=0), np.zeros((3, *known.shape))
        if (groups := figures.groups) is not None:
            members = figures.area[groups["row"]], self._column[groups["row"]]
            used[members] = True
        for column, period in enumerate(self.periods):
            for areas in np.array_split(own := np.flatnonzero(used[:, column]), 1 + len(own) // _CHUNK):
                if len(areas):
                    plain, drawn = measure(period, Block(self._source, areas))
                    expected[:, areas, column] = plain.mean(-1)
                    noise[:, areas, column] = (drawn - plain).var(-1)
                    levels[:, areas, column] = np.exp(drawn).mean(-1)
        residual = np.where(known, self.value - expected, 0)
        weight = known / (figures.usual_sd[:, None, None] ** 2 + self._variance)
        means = (weight * residual).sum(axis=1) / (weight.sum(axis=1) + 2 / figures.usual_sd[:, None] ** 2)
        for own, told in zip(means, known.any(axis=1), strict=True):
            own[:] = np.interp(times, times[told], own[told]) if told.any() else 0
        offset, residual = means[:, None] + 0 * residual, known * (residual - means[:, None])
        if groups is not None and len(groups):
            # Members give way by their sds, so a map's tail does not move the means of its poor areas.
            fitted, sd = groups["weight"] * (levels * np.exp(offset))[0][members], noise[0][members] ** 0.5
            total, moving = (each.groupby(groups["group"]).transform("sum") for each in (fitted, fitted * sd))
            left = (groups["value"] - np.log(total)) * sd * total / (moving + 1e-9 * total)
            offset[0][members] += left.groupby(list(members)).transform("mean").to_numpy()

        def mean(values: np.ndarray, prior: np.ndarray) -> np.ndarray:
            weights = weight * figures.usual_sd[:, None, None] ** 2
            total = (weights * values).sum(axis=(1, 2)) + _PRIOR_FIGURES * prior
            return total / (weights.sum(axis=(1, 2)) + _PRIOR_FIGURES)

        usual = figures.usual_sd**2
        variance = np.maximum(mean(residual**2 - self._variance, usual), usual / 16)
        reaches = [self._reach(*each, times) for each in zip(residual, known, strict=True)]
        factor = np.where(known.any(axis=(1, 2)), np.sqrt(variance / mean(noise, usual)).clip(0.5, 4), 1)
        return Residuals(offset, np.sqrt(variance), np.array(reaches), factor)

    def _reach(self, residual: np.ndarray, known: np.ndarray, times: np.ndarray) -> float:
        """From the correlation of an area's successive figures."""
        (area, column), timeline = np.nonzero(known), self._source.timeline
        if (same := np.diff(area) == 0).sum() < _PRIOR_FIGURES:
            return timeline.usual_reach
        values, lag = residual[area, column], np.diff(times[column])[same].mean()
        correlation = pd.Series(values[1:][same]).corr(pd.Series(values[:-1][same]))
        return max(-lag / np.log(np.clip(np.nan_to_num(correlation), 0.05, 0.95)), timeline.gap / 2)

    def at(
        self, period: float, block: Block, learned: Residuals, measure: Measure
    ) -> tuple[ByEntry, ByEntry]:
        """What to add to the expected figures, and the factor on the drawn noise."""
        areas, timeline, times = block.areas, self._source.timeline, np.array(self.periods, float)
        known, offset = np.isfinite(self.value[:, areas]), learned.offset[:, areas]
        if self not in block.kept:
            block.kept[self] = np.zeros((*known.shape, block.draws.stop - block.draws.start), np.float32)
            for column in np.flatnonzero(known.any(axis=(0, 1))).tolist():
                own = (self.value[:, areas] - offset)[..., column, None] - measure(
                    self.periods[column], block
                )[0]
                block.kept[self][:, :, column] = np.where(known[..., column, None], own, 0)
        weights, kept = np.zeros(known.shape), np.zeros(known.shape[:2])
        for entry, (sd, reach) in enumerate(zip(learned.sd, learned.reach, strict=True)):
            prior, blend, loading = (
                timeline.correlation(reach),
                timeline.blend(period, reach),
                known[entry, ..., None] * self._years,
            )
            noise = (self._variance[entry, areas] / sd**2 + 1e-6)[..., None] * np.eye(len(times))
            covariance = loading @ prior @ blend.rounds
            weights[entry] = np.linalg.solve(loading @ prior @ loading.mT + noise, covariance[..., None])[
                ..., 0
            ]
            variance = blend.rounds @ prior @ blend.rounds + blend.noise_variance
            kept[entry] = np.sqrt(np.maximum(1 - (weights[entry] * covariance).sum(axis=1) / variance, 0))
        carried = (weights[:, :, None].astype(np.float32) @ block.kept[self])[:, :, 0]
        return carried + (offset @ linear_weights(times, period))[..., None], (
            kept * learned.noise_factor[:, None]
        )[..., None]
