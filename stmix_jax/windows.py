"""Windows: tables and estimates that cover several years together."""

from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int


class Window(float):
    """As a number it is its last year, whose prices and classes it has."""

    span: int

    def __new__(cls, last: float, span: int) -> Self:
        window = super().__new__(cls, last)
        window.span = span
        return window

    def __getnewargs__(self) -> Any:
        return float(self), self.span

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and (float(self), self.span) == (float(other), other.span)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((float(self), self.span))

    def __repr__(self) -> str:
        return f"{self - self.span + 1:.0f}-{self:.0f}"


def period_of(last: float, span: int) -> float:
    return Window(last, int(span)) if span > 1 else float(last)


def span_of(period: object) -> int:
    return period.span if isinstance(period, Window) else 1


def years_of(period: float) -> list[float]:
    """A period that is no window is its only year."""
    return [float(period) - back for back in range(span_of(period))][::-1]


def spans_in(table: pd.DataFrame) -> Int[np.ndarray, " row"]:
    return table["span"].fillna(1).to_numpy(int) if "span" in table else np.ones(len(table), int)


def cells_by_period(
    last: Float[np.ndarray, " cell"], spans: Int[np.ndarray, " cell"]
) -> dict[float, np.ndarray]:
    """The positions of the cells of each period or window, in order of time."""
    groups = pd.DataFrame({"last": last, "span": spans}).groupby(["last", "span"]).indices
    return {period_of(*key): groups[key] for key in sorted(groups)}


def periods_in(table: pd.DataFrame) -> list[float]:
    """Each row's period or window."""
    return list(map(period_of, table["period"], spans_in(table)))


def distinct_periods(table: pd.DataFrame) -> list[float]:
    return list(cells_by_period(table["period"].to_numpy(float), spans_in(table)))


def among_periods(table: pd.DataFrame, other: pd.DataFrame) -> Bool[np.ndarray, " row"]:
    """Which rows have a period or window that `other` has too."""
    mine, theirs = (each["period"].to_numpy(float) + 1j * spans_in(each) for each in (table, other))
    return np.isin(mine, np.unique(theirs))


def covered_years(table: pd.DataFrame) -> Float[np.ndarray, " round"]:
    return np.unique([year for period in distinct_periods(table) for year in years_of(period)])


def covering(last: Any, spans: Any, years: Float[np.ndarray, " year"]) -> Bool[np.ndarray, "row year"]:
    back = np.asarray(last)[:, None] - years
    return (back == 0) | ((back > 0) & (back <= np.asarray(spans)[:, None] - 1))


def window_means(
    by_round: Float[np.ndarray, "round *rest"],
    last: Int[np.ndarray, " cell"],
    span: Int[np.ndarray, " cell"],
    *within: Int[np.ndarray, " cell"],
) -> Float[np.ndarray, "cell *rest"]:
    """For each cell the mean over its rounds. `within` picks its own entry on the next axes."""
    total = np.array(by_round[last, *within], float)
    for back in range(1, span.max(initial=1)):
        longer = span > back
        total[longer] += by_round[last[longer] - back, *(each[longer] for each in within)]
    return (total.T / span).T
