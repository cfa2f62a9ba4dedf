"""The columns that every table of results shares."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from ..data.income_data import IncomeData
from ..errors import InputError
from ..messages.phrases import number
from ..model.usual_classes import tables_of
from ..result.fit import Fit
from ..windows import span_of, years_of
from .display import Summary

STATUSES = np.array(["observed", "interpolated", "forecast"], dtype=object)
"""From the most to the least direct evidence."""


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError.of("unusable-level", level=level)


def interval_columns(
    draws: Float[np.ndarray, "*batch sample"], level: float
) -> dict[str, Float[np.ndarray, "*batch"]]:
    """`estimate` (the mean), `sd`, and the equal-tailed interval `low` to `high`, over the last axis."""
    check_level(level)
    # A vectorized sort is several times as fast as np.quantile's selection.
    ordered = np.sort(draws, axis=-1).astype(float, copy=False)
    last = ordered.shape[-1] - 1

    def at(probability: float) -> Float[np.ndarray, "*batch"]:
        below, part = divmod(probability * last, 1)
        lower, upper = ordered[..., int(below)], ordered[..., min(int(below) + 1, last)]
        return np.where(np.isnan(ordered[..., -1]), np.nan, lower + part * (upper - lower))

    with np.errstate(invalid="ignore", over="ignore"):
        return {
            "estimate": ordered.mean(-1),
            "sd": ordered.std(-1, ddof=min(last, 1)),
            "low": at((1 - level) / 2),
            "high": at((1 + level) / 2),
        }


def stacked_intervals(
    draws: Float[np.ndarray, "*batch sample"], level: float
) -> Float[np.ndarray, "*batch 4"]:
    return np.stack(list(interval_columns(draws, level).values()), axis=-1)


def difference_intervals(
    before: Float[np.ndarray, "*batch sample"],
    after: Float[np.ndarray, "*batch sample"],
    level: float,
    relative: bool,
) -> Float[np.ndarray, "*batch 4"]:
    """A relative estimate is that of the two means, so that it reverses. A mean of ratios would not."""
    with np.errstate(invalid="ignore", divide="ignore"):
        moved = after - before
        if not relative:
            return stacked_intervals(moved, level)
        intervals, mean = (
            stacked_intervals(np.where(moved == 0, 0, moved / np.abs(before)), level),
            moved.mean(-1),
        )
        intervals[..., 0] = np.where(mean == 0, 0, mean / np.abs(before.mean(-1)))
    return intervals


def named_intervals(stacked: Float[np.ndarray, "*batch 4"]) -> dict[str, np.ndarray]:
    return dict(zip(("estimate", "sd", "low", "high"), np.moveaxis(stacked, -1, 0), strict=True))


def status_codes(data: IncomeData, periods: Iterable[float]) -> Shaped[np.ndarray, "area period"]:
    """Positions in `STATUSES`: observed with counts, forecast outside the rounds, otherwise interpolated."""
    tables, columns = tables_of(data), []
    for period in periods:
        years = years_of(period)
        codes = np.full(len(data.areas), 2 if years[0] < data.rounds[0] or years[-1] > data.rounds[-1] else 1)
        codes[data.cells.area[tables.get(period, slice(0))]] = 0
        columns.append(codes)
    return np.stack(columns, axis=1)


def status(data: IncomeData, periods: Iterable[float]) -> Shaped[np.ndarray, "area period"]:
    """The `status` column for all areas."""
    return STATUSES[status_codes(data, periods)]


def marked(table: pd.DataFrame, fit: Fit, regions: object = None) -> pd.DataFrame:
    """With the column `approximate`, if the fit is; and for display the names, unless it is of `regions`."""
    summary = Summary(table.assign(approximate=True) if fit.approximate else table)
    names = {area: name for area, name in fit.data.names.items() if name != area}
    summary.attrs, summary._area_names = table.attrs, names if regions is None else None
    return summary


def approximate_attribute(fit: Fit) -> dict[str, int]:
    """1 and not True, which netCDF cannot store."""
    return {"approximate": 1} if fit.approximate else {}


def period_labels(periods: Any) -> Shaped[np.ndarray, " period"]:
    """Whole-numbered periods as integers, so that years print as years. Beside a window, all are text."""
    if np.asarray(periods).dtype == object and any(span_of(each) > 1 for each in periods):
        return np.array([number(each) for each in periods], dtype=object)
    periods = np.asarray(periods, dtype=float)
    return periods.astype(np.int64) if np.all(periods == np.round(periods)) else periods


def long_table(axes: Mapping[str, ArrayLike], columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A row for each combination of the axes' labels, from columns that broadcast to the axes' shape."""
    labels = [np.asarray(values) for values in axes.values()]
    shape = tuple(map(len, labels))
    spread = dict(zip(axes, np.meshgrid(*labels, indexing="ij", sparse=True), strict=True)) | dict(columns)
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in spread.items()})
