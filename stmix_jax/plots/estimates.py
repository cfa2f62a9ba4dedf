"""Estimates with their intervals: ranked, over time, and across areas."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError
from ..io.areas import locate
from ..posterior.selection import Areas, Periods, as_list
from .caveats import add_caveat
from .labels import area_label, in_period, measure_label, measure_name
from .selection import along_time, common_status, of_measure, of_periods, without_repeats
from .style import (
    BLUE,
    GRAY,
    STATUS_LOOKS,
    Look,
    legend,
    number_axis,
    period_axis,
    series_style,
    single_panel,
    tint,
)

_COLUMNS = ["area", "period", "measure", "estimate", "low", "high", "status"]
MOST_LINES = 8


def intervals(
    table: pd.DataFrame,
    measure: str | None = None,
    *,
    period: float | str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every area's estimate and interval in one period, ranked within its status.

    Args:
        table: The result of `summarize`.
        measure: Which measure, if the table has several.
        period: Which period. By default the latest with an observed area, or else the latest.
        unit: The unit of income, such as "2020 dollars".
        ax: Axes to draw on.
    """
    rows, measure = of_measure(table, _COLUMNS, measure)
    observed = rows[rows["status"] == "observed"]
    period = list(of_periods(observed if period is None and len(observed) else rows, period))[-1]
    rows = without_repeats(of_periods(rows, period)[period])
    ax = single_panel(ax)
    draw_ranked(ax, rows)
    number_axis(ax.yaxis, measure_label(measure, unit))
    ax.set_title(in_period(measure_name(measure), period))
    legend(ax, loc="upper left")
    add_caveat(ax, rows)
    return ax


def draw_ranked(ax: Axes, rows: pd.DataFrame) -> None:
    first = 1
    size = float(np.clip(40 / np.sqrt(len(rows)), 1.2, 4))
    for status, look in STATUS_LOOKS.items():
        own = rows[rows["status"] == status].sort_values("estimate")
        if len(own):
            ranks = first + np.arange(len(own))
            ax.vlines(ranks, own["low"], own["high"], color=[tint(look["color"])], linewidth=size / 3)
            dots: Look = {"color": look["color"], "marker": look["marker"], "linestyle": ""}
            ax.plot(ranks, own["estimate"], markersize=size, markeredgewidth=0, **dots)
            # The key is a line of its own, since the points may be too small to tell apart.
            ax.plot([], [], markersize=5, label=f"{look['label']} ({len(own):,})", **dots)
            first += len(own)
    number_axis(ax.xaxis, "Areas, in order of the estimate")
    ax.locator_params(axis="x", integer=True, nbins=6)


def trend(
    table: pd.DataFrame,
    measure: str | None = None,
    *,
    areas: Areas = None,
    names: Mapping[str, str] | pd.Series | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A measure over time with its band, for up to eight areas. Forecast periods are shaded.

    A dot marks a period in which the area has counts. It is the model's estimate, like the rest of the line.

    Args:
        table: The result of `summarize`, at all the periods to draw.
        measure: Which measure, if the table has several.
        areas: Which areas. By default all of the table's.
        names: Labels by area id, such as `fit.data.names`.
        unit: The unit of income, such as "2020 dollars".
        ax: Axes to draw on.
    """
    rows, measure = of_measure(table, _COLUMNS, measure)
    present = rows["area"].astype(str).unique().astype(object)
    chosen = present if areas is None else np.asarray(present)[locate(as_list(areas), present, "areas")]
    if not 0 < len(chosen) <= MOST_LINES:
        raise InputError.of("too-many-trends", most=MOST_LINES, size=len(chosen), examples=present[:2])
    rows = along_time(rows[rows["area"].astype(str).isin(chosen)], None)
    ax = single_panel(ax)
    for position, area in enumerate(chosen):
        own, look = rows[rows["area"].astype(str) == area], series_style(position)
        color, observed = look["color"], own[own["status"] == "observed"]
        if len(own) > 1:
            ax.fill_between(own["period"], own["low"], own["high"], color=color, alpha=0.18, linewidth=0)
        else:
            ax.vlines(own["period"], own["low"], own["high"], color=color)
            look["marker"] = "_"
        ax.plot(own["period"], own["estimate"], label=area_label(area, names), **look)
        ax.plot(observed["period"], observed["estimate"], "o", color=color, markersize=4.5)
    if (rows["status"] == "observed").any():
        ax.plot([], [], "o", color=GRAY, markersize=4.5, label="Estimate with counts")
    ax.set_title(f"{measure_name(measure)} over time")
    _over_time(ax, rows, measure_label(measure, unit))
    return ax


def spread(
    table: pd.DataFrame,
    measure: str | None = None,
    *,
    periods: Periods = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How the areas' estimates are distributed in each period, as box plots. Forecast periods are shaded.

    Every area counts once, whatever its size. Estimates are shrunk toward each other, so they vary somewhat
    less than the true values do.

    Args:
        table: The result of `summarize`.
        measure: Which measure, if the table has several.
        periods: Which periods. By default all of the table's.
        unit: The unit of income, such as "2020 dollars".
        ax: Axes to draw on.
    """
    rows, measure = of_measure(table, ["area", "period", "measure", "estimate", "status"], measure)
    rows = along_time(rows, periods)
    times = rows["period"].unique()
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    bottom, lower, middle, upper, top = rows.groupby("period")["estimate"].quantile(shares).unstack().T.values
    width = 0.55 * (np.diff(times).min() if len(times) > 1 else 1)
    ax = single_panel(ax)
    ax.vlines(times, bottom, top, color=BLUE, linewidth=1, label="Middle 90% of areas")
    boxes = ax.bar(times, upper - lower, width, lower, color=tint(BLUE), edgecolor=BLUE, zorder=2.5)
    boxes.set_label("Middle 50%")
    ax.hlines(middle, times - width / 2, times + width / 2, color="black", zorder=3, label="Median area")
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_title(f"{measure_name(measure)} across areas")
    _over_time(ax, rows, measure_label(measure, unit))
    return ax


def _over_time(ax: Axes, rows: pd.DataFrame, label: str) -> None:
    statuses = {period: common_status(own) for period, own in rows.groupby("period")}
    times = np.array(list(statuses), dtype=float)
    forecast = np.array([status == "forecast" for status in statuses.values()])
    left, right = ax.get_xlim()
    # Shading begins halfway between a forecast period and its neighbor.
    ends = np.concatenate([[left], (times[1:] + times[:-1]) / 2, [right]])
    turns = np.flatnonzero(np.diff(forecast, prepend=False, append=False)).reshape(-1, 2)
    for position, (begin, end) in enumerate(ends[turns]):
        ax.axvspan(begin, end, color="#EEEEEE", zorder=0, label=None if position else "Forecast")
    ax.set_xlim(left, right)
    period_axis(ax.xaxis, times)
    number_axis(ax.yaxis, label)
    keys = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda key: key[1] == "Forecast")
    handles, texts = zip(*keys, strict=True)
    columns = min(len(keys), 5) if sum(map(len, texts)) < 50 else 2
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
    legend(ax, handles=handles, labels=texts, ncols=columns, columnspacing=1.2, **place)
    add_caveat(ax, rows)
