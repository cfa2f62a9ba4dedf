"""Evaluating measures on every draw, a chunk of areas at a time. Every summary is a reduction of these."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..cores import in_threads
from ..distribution.base import Distribution
from ..distribution.incomes import Incomes
from ..distribution.pooled import Pooled
from ..errors import InputError, warn
from ..measures.definitions import Measure, MeasureLike
from ..measures.names import resolve
from ..measures.poverty_lines import AreaLines, RelativeLine
from ..posterior.batches import BATCH, HELD, Batches, slices, with_tail
from ..posterior.regions import ByArea, Households, Region, read_regions
from ..posterior.selection import Areas, Periods, Tail, chosen_periods, chosen_positions, chosen_tail
from ..result.fit import Fit, check_fit
from .doubts import warn_of_infinities, warn_of_open_class, warn_of_runaway_tail
from .tables import status_codes

Draws = Float[np.ndarray, "unit period measure sample"]


class Reduced(NamedTuple):
    values: Float[np.ndarray, "unit ..."]
    in_open_class: Bool[np.ndarray, "unit period measure"]
    open_class_share: Float[np.ndarray, "unit period measure"]


class Evaluation:
    """Measures for some units (areas, or regions) and periods. The arguments are those of `summarize`."""

    def __init__(
        self,
        fit: Fit,
        measures: MeasureLike | Iterable[MeasureLike],
        periods: Periods,
        areas: Areas,
        tail: Tail | None,
        regions: ByArea | None,
        households: ByArea | None,
        draws: int | None,
    ) -> None:
        check_fit(fit)
        self.fit, self.data, self.measures = fit, fit.data, resolve(measures)
        self.tail = chosen_tail(fit.model, tail)
        self._uses_top = np.array([measure.uses_top_incomes for measure in self.measures])
        self.periods = chosen_periods(fit.data, periods)
        weights = cache(lambda: Households(fit.data, households))
        codes = status_codes(fit.data, self.periods)
        self.regions: list[Region] | None = None
        if regions is None:
            self.areas = chosen_positions(fit.data.areas, areas)
            self.names, self.status_codes = fit.data.areas[self.areas], codes[self.areas]
        else:
            found = read_regions(fit.data, regions, weights)
            names = np.array([region.name for region in found], dtype=object)
            chosen = chosen_positions(names, areas, "region")
            self.regions, self.names = [found[each] for each in chosen], names[chosen]
            self.status_codes = np.array(
                [[codes[r.members(p)[0], t].max() for t, p in enumerate(self.periods)] for r in self.regions]
            )
        self.batches = Batches(fit, self.periods, draws, self.tail)
        self._area_lines = {
            (measure.line, period): measure.line.at(fit.data, period, self._all_areas(period))
            for measure in self.measures
            for period in self.periods
            if isinstance(measure.line, AreaLines)
        }
        if self.tail == "mixture" and "tail_mu" in fit.posterior and self._uses_top.any():
            warn("means-not-held", tail=fit.model.tail)
        self.national_median: dict[float, Float[np.ndarray, "1 sample"]] = {}
        if any(isinstance(measure.line, RelativeLine) for measure in self.measures):
            nation = Region("all areas", np.arange(len(fit.data.areas)), weights())
            for period in self.periods:
                self.national_median[period] = self.batches.over_region(
                    lambda pool, _: self._tailed(pool).quantile(0.5), period, *nation.members(period)
                )
        if households is not None and not weights.cache_info().currsize:
            raise InputError.of("unused-households")

    def _all_areas(self, period: float) -> Int[np.ndarray, " area"]:
        if self.regions is None:
            return self.areas
        return np.unique(np.concatenate([region.members(period)[0] for region in self.regions]))

    @property
    def measure_names(self) -> np.ndarray:
        return np.array([measure.name for measure in self.measures], dtype=object)

    def reduce(self, reduction: Callable[[Draws], np.ndarray], only: slice = slice(None)) -> Reduced:
        """Apply `reduction` to each chunk of units' draws, at all periods or `only` a slice of them."""
        periods, samples = self.periods[only], self.batches.samples
        levels = np.array([measure.highest_quantile for measure in self.measures])

        def digest(units: slice) -> tuple[np.ndarray, ...]:
            # A block has a row for each measure, then those of `_open_class_rows`.
            block = np.stack([self._block(units, period) for period in periods]).transpose(2, 0, 1, 3)
            values, top_share, tails = np.split(block, [len(levels), len(levels) + 1], axis=2)
            in_open_class = (top_share > 1 - levels[:, None]).mean(-1) > 0.5
            return reduction(values), in_open_class, np.isfinite(values).all(-1), tails.mean(-1)

        chunks: Iterator[tuple[np.ndarray, ...]]
        if self.regions is None:
            size = min(BATCH, HELD // (len(periods) * len(levels))) // samples
            parts = slices(len(self.names), size)
            chunks = in_threads(digest, parts)
        else:
            parts = slices(len(self.names), 1)
            chunks = map(digest, parts)
        wholes: list[np.ndarray] = []
        for units, pieces in zip(parts, chunks, strict=True):
            wholes = wholes or [np.empty((len(self.names), *p.shape[1:]), p.dtype) for p in pieces]
            for whole, piece in zip(wholes, pieces, strict=True):
                whole[units] = piece
        reduced, in_open_class, finite, tails = wholes
        warn_of_infinities(finite, self.names, periods, list(self.measure_names))
        if self.tail == "mixture":
            warn_of_runaway_tail(tails[..., 1:], self.names, periods, self.fit.model.tail)
        if self._uses_top.any():
            warn_of_open_class(np.where(self._has_own_mean(periods), 0, tails[..., 0]), self.names, periods)
        if self.regions is None:
            in_open_class |= self._counted_top_share(periods)[..., None] > 1 - levels
        return Reduced(reduced, in_open_class, np.where(self._uses_top, tails[..., :1], 0.0))

    def _block(self, units: slice, period: float) -> Float[np.ndarray, "row unit sample"]:
        if self.regions is None:
            areas = self.areas[units]
            return self._rows(period, areas, self.batches.of_areas(period, areas), slice(None))
        areas, shares = self.regions[units.start].members(period)
        return self.batches.over_region(partial(self._rows, period, areas), period, areas, shares)

    def _tailed(self, batch: Incomes | Pooled) -> Distribution:
        if isinstance(batch, Incomes):
            return with_tail(batch, self.tail)
        return Pooled(with_tail(batch.areas, self.tail), batch.shares)

    def _rows(
        self, period: float, areas: Int[np.ndarray, " area"], batch: Incomes | Pooled, draws: slice
    ) -> Float[np.ndarray, "row unit draw"]:
        distribution = self._tailed(batch)
        median = self.national_median[period][:, draws] if self.national_median else None

        def evaluate(measure: Measure) -> np.ndarray:
            if not isinstance(measure.line, AreaLines):
                return measure(distribution, median)
            lines = self._area_lines[measure.line, period][areas, None]
            if isinstance(distribution, Pooled):  # poverty measures are means over households
                return distribution.pool(measure(distribution.areas, lines))
            return measure(distribution, lines)

        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # reported once, by name
            return np.stack([*map(evaluate, self.measures), *self._open_class_rows(batch, distribution)])

    def _open_class_rows(self, batch: Incomes | Pooled, distribution: Distribution) -> list[np.ndarray]:
        """Its shares of the households and of the income; then the parts for `warn_of_runaway_tail`."""
        areas, pool = (batch.areas, batch.pool) if isinstance(batch, Pooled) else (batch, np.asarray)
        households = pool(areas.probability[-1])
        if self.tail != "mixture" and not self._uses_top.any():
            return [households, np.zeros_like(households)]
        ruled, mean = pool(areas.top_moment(1)), distribution.mean()
        if self.tail != "mixture":
            return [households, ruled / mean]
        below = pool(areas.moment(1, areas.edge))
        within = np.maximum(mean - below, 0)
        return [households, within / mean, below, within, ruled]

    def _has_own_mean(self, periods: Float[np.ndarray, " period"]) -> Bool[np.ndarray, "unit period"]:
        """Whether the mean of each of a unit's areas is observed, so that the tail follows it."""
        own = np.zeros((len(self.data.areas), len(periods)), bool)
        for column, period in enumerate(periods):
            for anchor in self.batches.assemblies[period].anchors:
                own[:, column] |= anchor.own_mean & (self.tail != "mixture")
        if self.regions is None:
            return own[self.areas]
        return np.array([own[region.areas].all(0) for region in self.regions])

    def _counted_top_share(self, periods: Float[np.ndarray, " period"]) -> Float[np.ndarray, "unit period"]:
        """The open class's share of each area's own counts; 0 where it has none."""
        cells = self.data.cells
        top: Int[np.ndarray, " cell"] = np.isfinite(cells.edges).sum(1) - 1
        share = cells.counts[np.arange(len(top)), top] / cells.counts.sum(1)
        result = np.zeros((len(self.data.areas), len(periods)))
        for column, period in enumerate(periods):
            here = self.data.rounds[cells.round] == period
            result[cells.area[here], column] = share[here]
        return result[self.areas]
