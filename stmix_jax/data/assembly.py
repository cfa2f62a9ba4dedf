"""What an `IncomeData` holds, put together from strict tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..about import About, AboutLike, currency_of
from ..errors import InputError
from ..io.areas import is_about_codes, locate
from ..io.inputs import Tables
from ..io.report import Report, about_of, unit_of
from ..messages.phrases import number
from ..windows import covered_years
from .cells import Cells
from .known_means import resolve_known_means
from .plausibility.periods import doubt_periods
from .plausibility.prices import doubt_no_prices, doubt_prices
from .plausibility.units import doubt_households, doubt_means, doubt_rounds, typical_amounts

# Notes that hold only if each table is taken for its last year.
_ABOUT_POINTS = ("rounds-overlap", "rounds-may-overlap", "periods-read")


@dataclass(frozen=True, eq=False)
class Parts(Tables):
    """All that an `IncomeData` holds, in an order that does not depend on the order of the input."""

    notes: tuple[str, ...] = ()
    unit: str | None = None
    about: About = About()  # noqa: RUF009

    def keys(self) -> pd.DataFrame:
        keys = pd.DataFrame({"area": self.areas[self.area], "period": self.period})
        return keys if self.spans is None else keys.assign(span=self.spans)

    def price_factor(self, period: float) -> float:
        if self.prices is None:
            return 1.0
        for each in (period, self.base_period):
            if each not in self.prices:
                raise InputError.of("no-price-index", each=each, periods=list(self.prices))
        return self.prices[self.base_period] / self.prices[period]

    def rounds_and_cells(self) -> tuple[Float[np.ndarray, " round"], Cells]:
        rounds = covered_years(self.keys())
        position = np.searchsorted(rounds, self.period)
        return rounds, Cells(
            self.area, position, self._in_base_prices(self.edges), self.counts, self.households
        )

    def _in_base_prices(self, amounts: Float[np.ndarray, "cell column"]) -> Float[np.ndarray, "cell column"]:
        periods, position = np.unique(self.period, return_inverse=True)
        return amounts * np.array([self.price_factor(period) for period in periods])[position, None]

    def class_means(self) -> Float[np.ndarray, "cell group"] | None:
        if self.class_incomes is None:
            return None
        return self._in_base_prices(self.class_incomes) / np.where(self.counts > 0, self.counts, np.nan)

    def keeping(self, cells: np.ndarray) -> "Parts":
        """Only these cells, in this order, and no more padding than they need."""
        width = int(np.isfinite(self.edges).sum(axis=1)[cells].max())
        incomes = None if self.class_incomes is None else self.class_incomes[cells, :width]
        return replace(
            self,
            area=self.area[cells],
            period=self.period[cells],
            edges=self.edges[cells, : width + 1],
            counts=self.counts[cells, :width],
            households=self.households[cells],
            spans=None if self.spans is None else self.spans[cells],
            class_incomes=None if incomes is None or np.isnan(incomes).all() else incomes,
        )


def assemble(
    tables: Tables, source: Any, unit: str | None, about: AboutLike, drop_unmatched: bool, report: Report
) -> Parts:
    """`source` is the counts as given, which may bring notes, a unit and what they are of from a reader."""
    spans = () if tables.spans is None else (tables.spans,)
    parts = Parts(**vars(tables)).keeping(np.lexsort((tables.area, *spans, tables.period)))
    rounds, cells = parts.rounds_and_cells()
    if (means := tables.known_means) is not None:
        means = resolve_known_means(
            means, parts.keys(), parts.areas, rounds, cells, parts.price_factor, drop_unmatched, report
        )
    _doubt(parts, cells, means, unit_of(source), report)
    notes = report.finish(source, parts.areas)
    # The reader's remarks on codes were about all of its areas, and have been made anew for these.
    notes = tuple(note for note in notes if not is_about_codes(note) or note in report.notes)
    notes = tuple(note for note in notes if parts.spans is None or note.code not in _ABOUT_POINTS)
    unit = unit or _priced(unit_of(source), parts)
    found = About(span=report.spans or 0, currency=currency_of(unit))._updated(about_of(source))
    found = replace(found, ended=sorted(set(found.ended) & set(parts.areas)))._updated(about)
    found = replace(found, ended=parts.areas[locate(found.ended, parts.areas, "ended")])
    return replace(parts, known_means=means, notes=notes, unit=unit, about=found)


def _doubt(parts: Parts, cells: Cells, means: pd.DataFrame | None, unit: str | None, report: Report) -> None:
    rounds = np.unique(parts.period)
    published = typical_amounts(parts.period, cells._replace(edges=parts.edges))
    factors = {period: parts.price_factor(period) for period in rounds}
    doubt_periods(rounds, report)
    doubt_households(parts.period, cells, report)
    doubt_rounds(published, published.mul(pd.Series(factors), axis=0), report)
    if means is not None:
        doubt_means(means, parts.keys(), cells, factors, report)
    if parts.prices is None:
        doubt_no_prices(rounds, unit == "dollars", report)
    else:
        doubt_prices(parts.prices, parts.base_period, published["median"], report)


def _priced(unit: str | None, parts: Parts) -> str | None:
    """A reader's unit, with the period of the prices."""
    year = number(parts.base_period)
    if unit == "dollars":
        return f"{year if parts.prices or np.ptp(parts.period) == 0 else 'current'} dollars"
    return f"{unit}, {year} prices" if unit and parts.prices else unit
