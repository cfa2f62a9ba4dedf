"""Evaluating measures on every draw, a chunk of areas at a time. Every summary is a reduction of these."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..errors import InputError, Option, warn
from ..result.fit import Fit, check_fit
from .batches import BATCH, HELD, Batches, in_threads, slices, with_tail
from .distributions import Distribution, ParetoTailed, Pooled
from .measures import MeasureLike, RelativeLine, resolve
from .regions import ByArea, Households, Region, read_regions
from .selection import Areas, Periods, Tail, check_tail, chosen_periods, chosen_positions
from .tables import status_codes

Draws = Float[np.ndarray, "unit period measure sample"]

# The two tails disagree where one's open-class mean is this many times the other's, and the area's mean
# moves by this share as a result.
TAIL_RATIO, TAIL_EFFECT = 1.5, 0.05


class Reduced(NamedTuple):
    values: Float[np.ndarray, "unit ..."]
    in_open_class: Bool[np.ndarray, "unit period measure"]


class Evaluation:
    """Measures for some units (areas, or regions) and periods. The arguments are those of `summarize`."""

    def __init__(
        self,
        fit: Fit,
        measures: MeasureLike | Iterable[MeasureLike],
        periods: Periods,
        areas: Areas,
        tail: Tail,
        regions: ByArea | None,
        households: ByArea | None,
        draws: int | None,
    ) -> None:
        check_fit(fit)
        check_tail(tail)
        self.data, self.tail, self.measures = fit.data, tail, resolve(measures)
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
        self.batches = Batches(fit, self.periods, draws)
        self.national_median: dict[float, Float[np.ndarray, "1 sample"]] = {}
        if any(isinstance(measure.line, RelativeLine) for measure in self.measures):
            nation = Region("all areas", np.arange(len(fit.data.areas)), weights())
            for period in self.periods:
                self.national_median[period] = self.batches.over_region(
                    lambda pool, _: self._tailed(pool).quantile(0.5), period, *nation.members(period)
                )
        if households is not None and not weights.cache_info().currsize:
            raise InputError(
                Option("households", python="households="),
                " has no effect here. It weights regions that have no households column, and the "
                "national median. Add ",
                Option("regions", python="regions="),
                ", or drop it.",
            )

    @property
    def measure_names(self) -> np.ndarray:
        return np.array([measure.name for measure in self.measures], dtype=object)

    def reduce(self, reduction: Callable[[Draws], np.ndarray], only: slice = slice(None)) -> Reduced:
        """Apply `reduction` to each chunk of units' draws, at all periods or `only` a slice of them."""
        periods, samples = self.periods[only], self.batches.samples
        levels = np.array([measure.highest_quantile for measure in self.measures])

        def digest(units: slice) -> tuple[np.ndarray, ...]:
            # A block has a row for each measure, then the open class's share, then those of `_tail_rows`.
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
        self._warn_of_infinities(finite, periods)
        if self.tail == "mixture":
            self._warn_of_runaway_tail(tails, periods)
        if self.regions is None:
            in_open_class |= self._counted_top_share(periods)[..., None] > 1 - levels
        return Reduced(reduced, in_open_class)

    def _block(self, units: slice, period: float) -> Float[np.ndarray, "row unit sample"]:
        if self.regions is None:
            return self._rows(period, self.batches.of_areas(period, self.areas[units]), slice(None))
        members = self.regions[units.start].members(period)
        return self.batches.over_region(partial(self._rows, period), period, *members)

    def _tailed(self, batch: ParetoTailed | Pooled) -> Distribution:
        if isinstance(batch, ParetoTailed):
            return with_tail(batch, self.tail)
        assert isinstance(batch.areas, ParetoTailed)
        return Pooled(with_tail(batch.areas, self.tail), batch.shares)

    def _rows(
        self, period: float, batch: ParetoTailed | Pooled, draws: slice
    ) -> Float[np.ndarray, "row unit draw"]:
        distribution = self._tailed(batch)
        median = self.national_median[period][:, draws] if self.national_median else None
        areas = batch.areas if isinstance(batch, Pooled) else batch
        assert isinstance(areas, ParetoTailed)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # reported once, by name
            rows = [measure(distribution, median) for measure in self.measures]
            extra = [areas.top_share, *(_tail_rows(areas) if self.tail == "mixture" else ())]
        return np.stack(rows + (list(map(batch.pool, extra)) if isinstance(batch, Pooled) else extra))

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

    def _warn_of_infinities(
        self, finite: Bool[np.ndarray, "unit period measure"], periods: np.ndarray
    ) -> None:
        if not finite.all():
            unit, period, measure = np.argwhere(~finite)[0]
            warn(
                f"{np.sum(~finite)} result(s) have draws that are not finite, such as "
                f"{self.measures[measure].name} of {self.names[unit]!r} in {periods[period]:g}. A moment may "
                "not exist under this tail, or a custom measure is undefined there. Try a measure built on "
                "quantiles."
            )

    def _warn_of_runaway_tail(self, tails: Float[np.ndarray, "unit period 3"], periods: np.ndarray) -> None:
        body, mixture, pareto = np.moveaxis(tails, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = mixture / pareto
            distance = np.abs(np.log(ratio))
        far = (distance > np.log(TAIL_RATIO)) & (np.abs(mixture - pareto) > TAIL_EFFECT * (body + pareto))
        if far.any():
            unit, period = np.unravel_index(np.where(far, distance, 0).argmax(), far.shape)
            warn(
                "The mixture's mean income in the open top class is far from the Pareto one in "
                f"{far.sum()} of {far.size} area-periods: {ratio[unit, period]:.3g} times it for "
                f"{self.names[unit]!r} in {periods[period]:g}. Counts say nothing about incomes inside that "
                'class, so the mean and inequality may be far off. Compare with tail="pareto", which cannot '
                "run away, or fit with known means."
            )


def _tail_rows(batch: ParetoTailed) -> list[Float[np.ndarray, "area draw"]]:
    """The mean's part from below the open class, then from within it by the mixture and by the Pareto."""
    body = batch.body.moment(1, batch.edge)
    return [body, np.maximum(batch.body.moment(1) - body, 0), batch.top_moment(1)]
