"""Evaluating measures on every draw, a chunk of units at a time. Every summary is a reduction of these."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from threadpoolctl import threadpool_limits

from ..cores import in_threads
from ..distribution.pooled import Pools
from ..errors import InputError, warn
from ..measures.definitions import Measure, MeasureLike
from ..measures.names import resolve
from ..measures.poverty_lines import AreaLines, RelativeLine
from ..model.options import is_continuous
from ..model.usual_classes import tables_of
from ..posterior.batches import BATCH, HELD, Batches, slices
from ..posterior.block import Block
from ..posterior.effects import FitDraws
from ..posterior.engine import Engine
from ..posterior.regions import ByArea, Households, Region, pools_of, read_regions
from ..posterior.selection import Areas, Periods, Tail, chosen_periods, chosen_positions, chosen_tail
from ..result.fit import Fit, check_fit
from .doubts import warn_of_infinities, warn_of_lowest_class, warn_of_open_class, warn_of_runaway_tail
from .measuring import Measured, Measuring
from .tables import status_codes

Draws = Float[np.ndarray, "unit period measure sample"]
_POOLING_COST = 10
"""What a region's member costs, in areas."""


class Reduced(NamedTuple):
    values: Any
    """What the reduction gave, with all units along the first axis."""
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
        weights = cache(lambda: Households(fit.data, households, is_continuous(fit.model)))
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
                [[codes[r.members(p), t].max() for t, p in enumerate(self.periods)] for r in self.regions]
            )
        pooled = any(len(region.areas) > 1 for region in self.regions or ())
        self.batches = Batches(FitDraws(fit, self.periods, draws), self.tail, pooled)
        self._area_lines = {
            (measure.line, period): measure.line.at(fit.data, period, self._all_areas(period))
            for measure in self.measures
            for period in self.periods
            if isinstance(measure.line, AreaLines)
        }
        if self.tail == "mixture" and "tail_mu" in fit.posterior and self._uses_top.any():
            warn("means-not-held", tail=fit.model.tail)
        self._compiles = all(measure.compiles for measure in self.measures)
        self._national: dict[float, Measured] = {}
        if any(isinstance(measure.line, RelativeLine) for measure in self.measures):
            nation = Region("all areas", np.arange(len(fit.data.areas)), weights())
            whole = (
                self.batches
                if pooled
                else Batches(FitDraws(fit, self.periods, draws), self.tail, len(nation.areas) > 1)
            )
            self._use_engine(whole, _POOLING_COST * len(nation.areas))
            medians = self._of_regions(whole, resolve("median"), [nation], list(self.periods))
            self._national = {
                period: Measured(*(each[at] for each in medians)) for at, period in enumerate(self.periods)
            }
        members = (
            len(self.names)
            if self.regions is None
            else _POOLING_COST * sum(len(each.areas) for each in self.regions)
        )
        self._use_engine(self.batches, members * (1 + len(self.measures) // 8))
        if households is not None and not weights.cache_info().currsize:
            raise InputError.of("unused-households")

    def _use_engine(self, batches: Batches, areas: int) -> None:
        work = areas * len(self.periods) * batches.samples * batches.cost
        batches.source.engine = Engine(self.fit, work * self._compiles)

    def _all_areas(self, period: float) -> Int[np.ndarray, " area"]:
        if self.regions is None:
            return self.areas
        return np.unique(np.concatenate([region.members(period) for region in self.regions]))

    @property
    def measure_names(self) -> np.ndarray:
        return np.array([measure.name for measure in self.measures], dtype=object)

    # The matrix products are small, and BLAS's own threads would only spin beside ours.
    @threadpool_limits.wrap(limits=1, user_api="blas")
    def reduce(self, reduction: Callable[[Draws], Any], only: slice = slice(None)) -> Reduced:
        """Apply `reduction` to each chunk of units' draws, at all periods or `only` a slice of them.

        It gives an array, which becomes float64, or a tuple of arrays.
        """
        periods, samples = self.periods[only], self.batches.samples
        levels = np.array([measure.highest_quantile for measure in self.measures])

        def digest(units: slice) -> tuple[np.ndarray, ...]:
            if self.regions is None:
                found = self._of_areas(self.areas[units], size, list(periods))
            else:
                found = self._of_regions(self.batches, self.measures, self.regions[units], list(periods))
            values, flags, tails = (each.transpose(2, 0, 1, 3) for each in found)
            reduced = reduction(values := np.ascontiguousarray(values))
            reduced = reduced if isinstance(reduced, tuple) else (reduced.astype(float, copy=False),)
            return flags.mean(-1) > 0.5, np.isfinite(values).all(-1), tails.mean(-1, float), *reduced

        size = HELD // (len(periods) * len(levels) * samples)
        size = max(min(BATCH // samples, size) if self.regions is None else 4 * size, 1)
        parts = slices(len(self.names), size)
        chunks = in_threads(digest, parts) if self.regions is None else map(digest, parts)
        wholes: list[np.ndarray] = []
        for units, pieces in zip(parts, chunks, strict=True):
            wholes = wholes or [np.empty((len(self.names), *p.shape[1:]), p.dtype) for p in pieces]
            for whole, piece in zip(wholes, pieces, strict=True):
                whole[units] = piece
        in_open_class, finite, tails, *several = wholes
        reduced = several if len(several) > 1 else several[0]
        warn_of_infinities(finite, self.names, periods, list(self.measure_names))
        warn_of_lowest_class(self.fit, self.measures)
        if self.tail == "mixture":
            warn_of_runaway_tail(tails[..., 1:], self.names, periods, self.fit.model.tail)
        if self._uses_top.any():
            warn_of_open_class(np.where(self._has_own_mean(periods), 0, tails[..., 0]), self.names, periods)
        in_open_class |= self._of_units(self._counted_top_share(periods), periods)[..., None] > 1 - levels
        for column, period in enumerate(periods) if self._national else ():
            relative = [isinstance(measure.line, RelativeLine) for measure in self.measures]
            in_open_class[:, column, relative] |= self._national[period].in_open_class.mean() > 0.5
        return Reduced(reduced, in_open_class, np.where(self._uses_top, tails[..., :1], 0.0))

    def _measured(
        self, batches: Batches, measures: Sequence[Measure], period: float, block: Block, pools: Pools | None
    ) -> Measured:
        recipe, given = batches.assembly(period).recipe, {}
        for measure in measures:
            if isinstance(measure.line, AreaLines):
                given[measure.name] = self._area_lines[measure.line, period][block.areas, None]
            elif isinstance(measure.line, RelativeLine):
                given[measure.name] = self._national[period].values[0, :, block.draws]
        measuring = Measuring(recipe, self.tail, tuple(each.name for each in measures), tuple(measures))
        return block.source.engine(measuring, batches.parts(period, block), given, pools)

    def _of_areas(self, areas: Int[np.ndarray, " area"], size: int, periods: list[float]) -> Measured:
        """With periods in front. Compiled code takes blocks of one size, so a short one is filled up."""
        source = self.batches.source
        block = Block(source, areas if source.engine.device is None else np.resize(areas, size))
        found = [self._measured(self.batches, self.measures, period, block, None) for period in periods]
        return Measured(*(np.stack(each)[:, :, : len(areas)] for each in zip(*found, strict=True)))

    def _of_regions(
        self, batches: Batches, measures: Sequence[Measure], regions: list[Region], periods: list[float]
    ) -> Measured:
        """With periods in front. A pool needs all its areas at once, so it is the draws that are cut up."""
        areas, pools = pools_of(regions, periods)
        wholes: list[np.ndarray] = []
        for at, draws, found in batches.over_draws(
            lambda period, block: self._measured(batches, measures, period, block, pools[period]),
            periods,
            areas,
        ):
            wholes = wholes or [
                np.empty((len(periods), *each.shape[:2], self.batches.samples), each.dtype) for each in found
            ]
            for whole, piece in zip(wholes, found, strict=True):
                whole[at, ..., draws] = piece
        return Measured(*wholes)

    def _of_units(
        self, by_area: Float[np.ndarray, "area period"], periods: np.ndarray
    ) -> Float[np.ndarray, "unit period"]:
        if self.regions is None:
            return by_area[self.areas]
        areas, pools = pools_of(self.regions, list(periods))
        return np.hstack([pools[each].mean(by_area[areas, at, None]) for at, each in enumerate(periods)])

    def _has_own_mean(self, periods: Float[np.ndarray, " period"]) -> Bool[np.ndarray, "unit period"]:
        """Whether the mean of each of a unit's areas is observed, so that the tail follows it."""
        own = np.stack([*map(self.batches.knows_tail, periods)], axis=1) & (self.tail != "mixture")
        return self._of_units(own, periods) > 1 - 1e-9

    def _counted_top_share(self, periods: Float[np.ndarray, " period"]) -> Float[np.ndarray, "area period"]:
        """The open class's share of each area's own counts; 0 where it has none."""
        cells = self.data.cells
        top: Int[np.ndarray, " cell"] = np.isfinite(cells.edges).sum(1) - 1
        share = cells.counts[np.arange(len(top)), top] / cells.counts.sum(1)
        result = np.zeros((len(self.data.areas), len(periods)))
        tables = tables_of(self.data)
        for column, period in enumerate(periods):
            here = tables.get(period, slice(0))
            result[cells.area[here], column] = share[here]
        return result
