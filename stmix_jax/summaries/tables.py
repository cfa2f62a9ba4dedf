"""The columns that every table of results shares."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from ..data.income_data import IncomeData
from ..errors import InputError
from ..result.fit import Fit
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
    ordered = np.sort(draws, axis=-1)  # a vectorized sort is several times as fast as np.quantile's selection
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


def named_intervals(stacked: Float[np.ndarray, "*batch 4"]) -> dict[str, np.ndarray]:
    return dict(zip(("estimate", "sd", "low", "high"), np.moveaxis(stacked, -1, 0), strict=True))


def status_codes(data: IncomeData, periods: ArrayLike) -> Shaped[np.ndarray, "area period"]:
    """Positions in `STATUSES`: observed with counts, forecast outside the rounds, otherwise interpolated."""
    periods = np.asarray(periods, dtype=float)
    nearest = np.abs(data.rounds[:, None] - periods).argmin(0)
    observed = data.observed[:, nearest] & (data.rounds[nearest] == periods)
    outside = (periods < data.rounds[0]) | (periods > data.rounds[-1])
    return np.where(observed, 0, np.where(outside, 2, 1))


def status(data: IncomeData, periods: ArrayLike) -> Shaped[np.ndarray, "area period"]:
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


def period_labels(periods: ArrayLike) -> Shaped[np.ndarray, " period"]:
    """Whole-numbered periods as integers, so that years print as years."""
    periods = np.asarray(periods, dtype=float)
    return periods.astype(np.int64) if np.all(periods == np.round(periods)) else periods


def long_table(axes: Mapping[str, ArrayLike], columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A row for each combination of the axes' labels, from columns that broadcast to the axes' shape."""
    labels = [np.asarray(values) for values in axes.values()]
    shape = tuple(map(len, labels))
    spread = dict(zip(axes, np.meshgrid(*labels, indexing="ij", sparse=True), strict=True)) | dict(columns)
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in spread.items()})
