"""The report's numbers that are not in the table: the whole map, changes, ranks and densities.

Each takes as many draws as a fixed amount of work allows, so that a large map does not wait for them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import stats

from ..errors import InputError
from ..posterior.regions import Households, last_periods
from ..summaries.curves import curves
from ..summaries.estimates import measure_draws
from .contents import Contents, Grid, chosen_periods

_ENOUGH_FOR_QUANTILES = 400
MOST_CURVES = 20_000
_CURVE_POINTS = 40


class Interval(NamedTuple):
    estimate: Float[np.ndarray, "*batch"]
    low: Float[np.ndarray, "*batch"]
    high: Float[np.ndarray, "*batch"]


class Whole(NamedTuple):
    """All areas that have a number of households, pooled."""

    areas: int
    """How many of them exist in the headline's period."""
    is_all: bool
    levels: dict[int, Interval]
    changes: dict[tuple[int, int], Interval]


class Comparisons(NamedTuple):
    changes: dict[tuple[int, int], Interval]
    """By the positions of two periods, with axes measure and area."""
    ranks: Int[np.ndarray, "2 measure period area"]
    """The ends of the interval, with 1 for the highest value."""


class Densities(NamedTuple):
    periods: list[int]
    incomes: Float[np.ndarray, " point"]
    heights: Float[np.ndarray, "period area 3 point"]
    """The estimate and the ends of its band."""


def _interval(estimate: np.ndarray, draws: Float[np.ndarray, "*batch sample"], level: float) -> Interval:
    """Few draws tell a standard deviation far better than an outer quantile."""
    count = draws.shape[-1]
    if count >= _ENOUGH_FOR_QUANTILES:
        return Interval(estimate, *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1))
    half = stats.t.ppf((1 + level) / 2, count - 1) * draws.std(-1, ddof=1)
    return Interval(estimate, estimate - half, estimate + half)


def _change(grid: Grid, before: np.ndarray, after: np.ndarray, level: float) -> Interval:
    """From draws with the axes measure, area and sample."""
    money = np.array([measure.is_money for measure in grid.measures])[:, None, None]

    def moved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.where(money, other / one - 1, other - one)

    estimate = moved(before.mean(-1, keepdims=True), after.mean(-1, keepdims=True))[..., 0]
    return _interval(estimate, moved(before, after), level)


def whole_map(contents: Contents, grid: Grid) -> Whole | None:
    data, level = contents.fit.data, contents.level
    shown = sorted({grid.latest, *(position for span in grid.spans for position in span)})
    weighted = np.unique(Households(data, contents.households).area)
    known, exists = data.areas[weighted], last_periods(data) >= grid.periods[grid.headline]
    try:
        draws = measure_draws(
            contents.fit,
            [each.measure for each in grid.measures],
            periods=grid.periods[shown],
            regions=pd.DataFrame({"area": known, "region": "all"}),
            households=contents.households,
            draws=int(np.clip(400_000 // (len(known) * len(shown)), 200, 1000)),
            tail=contents.tail,
        )
    except InputError:  # such as a measure that regions do not have
        return None
    at = dict(zip(shown, draws.values.swapaxes(0, 1), strict=True))
    return Whole(
        areas=exists[weighted].sum(),
        is_all=exists[weighted].sum() == exists.sum(),
        levels={position: _interval(own.mean(-1), own, level) for position, own in at.items()},
        changes={(start, end): _change(grid, at[start], at[end], level) for start, end in grid.spans},
    )


def comparisons(contents: Contents, grid: Grid) -> Comparisons:
    count, level = len(grid.periods), contents.level
    spans = {(start, end) for end in range(1, count) for start in (0, end - 1)} | set(grid.spans)
    # With the table's mean and spread, the few draws give only the correlations and the shape.
    draws = grid["estimate"][..., None] + grid["sd"][..., None] * contents.scores[grid["row"]]
    changes = {(a, b): _change(grid, draws[:, a], draws[:, b], level) for a, b in sorted(spans)}
    ranks = np.empty((2, *draws.shape[:-1]), dtype=int)
    for measure, period in np.ndindex(draws.shape[:2]):
        order = stats.rankdata(-np.nan_to_num(draws[measure, period].T, nan=-np.inf), axis=1)
        low, high = np.quantile(order, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ranks[:, measure, period] = np.floor(low), np.ceil(high)
    return Comparisons(changes, ranks)


def densities(contents: Contents, grid: Grid) -> Densities | None:
    data = contents.fit.data
    most = min(MOST_CURVES // len(grid.areas), max(len(grid.rounds), 10_000 // len(grid.areas)) or 1)
    if not most:
        return None
    periods = chosen_periods(grid.periods, data.rounds, most)
    end = 1.25 * max(np.median(data.tail_edges(period)[:, 1]) for period in periods)
    # A density bends most among low incomes.
    incomes = end * np.linspace(0, 1, _CURVE_POINTS) ** 1.7
    areas = len(grid.areas if contents.regions is None else data.areas)
    draws = int(np.clip(200_000 // (areas * len(periods)), 30, _ENOUGH_FOR_QUANTILES))
    table = curves(contents.fit, periods=periods, grid=incomes, **contents.arguments(draws=draws))
    estimate, half = table["estimate"], stats.t.ppf((1 + contents.level) / 2, draws - 1) * table["sd"]
    low, high = np.maximum(estimate - half, 0), estimate + half
    heights = np.reshape([estimate, low, high], (3, len(grid.areas), len(periods), -1)).transpose(2, 1, 0, 3)
    return Densities(np.searchsorted(grid.periods, periods).tolist(), incomes, heights)
