"""Income distributions, and the components and weights that make them up."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError
from ..io.areas import locate
from ..model.usual_classes import tables_of
from ..posterior.batches import BATCH, slices
from ..posterior.block import Block
from ..posterior.effects import FitDraws
from ..posterior.regions import ByArea
from ..posterior.selection import Areas, Tail, as_list, as_period
from ..result.fit import Fit, check_fit
from ..summaries.curves import curves
from ..summaries.tables import interval_columns, status
from .caveats import add_caveat
from .estimates import MOST_LINES, draw_ranked
from .labels import area_label, in_period, literal, with_unit
from .selection import common_status
from .style import (
    BLUE,
    GRAY,
    LIGHT_GRAY,
    Look,
    Panels,
    legend,
    number_axis,
    panels,
    series_style,
    single_panel,
)

_DRAWS = 400
Period = float | str | None


def _period(fit: Fit, period: Period) -> float:
    check_fit(fit)
    return as_period(fit.data.rounds[-1] if period is None else period)


def _density_axes(ax: Axes, end: float, unit: str | None) -> float:
    """Label the axes, and return what a density is multiplied by to read as a percentage of households."""
    step = 10.0 ** np.floor(np.log10(end / 10))
    number_axis(ax.xaxis, with_unit("Household income", unit), ticks=6)
    width = literal(unit or "unit") if step == 1 else f"{step:,.10g}"
    number_axis(ax.yaxis, f"Density (% of households per {width})")
    ax.set_xlim(0, end)
    # Setting the limit instead would stop a shared axis from growing for the next panel.
    ax.axhline(0, linewidth=0).sticky_edges.y.append(0)
    return 100 * step


def density(
    fit: Fit,
    area: str,
    *,
    period: Period = None,
    level: float = 0.95,
    tail: Tail | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An area's income density with its pointwise band, over its observed classes if it has any.

    The open top class has no width, so its observed share is written in place of a bar.

    Args:
        fit: The result of `fit` or `load`.
        area: The area's id.
        period: Any period that has covariates, by default the last round. The classes of a table of several
            years are drawn with that window only, such as `"2015-2019"`.
        level: The probability within the band.
        tail: As in `summarize`.
        unit: The unit of income, such as "2020 dollars". By default the data's.
        ax: Axes to draw on.
    """
    period, data = _period(fit, period), fit.data
    index = locate([area], data.areas, "area")[0]
    area, top = data.areas[index], data.tail_edges(period)[index, 1]
    grid = np.union1d(np.linspace(0, 1.4 * top, 141), [top * (1 - 1e-9), top])
    curve = curves(fit, areas=[area], periods=period, grid=grid, level=level, tail=tail)
    ax = single_panel(ax)
    scale = _density_axes(ax, grid[-1], unit or fit.data.unit)
    cells, note = data.cells, "Open class"
    for cell in filter(lambda cell: cells.area[cell] == index, tables_of(data).get(period, [])):
        edges = cells.edges[cell][np.isfinite(cells.edges[cell])]
        shares = cells.counts[cell, : len(edges)] / cells.counts[cell].sum()
        widths = np.diff(edges)
        look: Look = {"color": LIGHT_GRAY, "edgecolor": "white", "label": "Observed classes"}
        ax.bar(edges[:-1], scale * shares[:-1] / widths, widths, align="edge", **look)
        note += f":\n{shares[-1]:.1%} observed"
    place: Look = {"xycoords": ("data", "axes fraction"), "xytext": (4, 0), "textcoords": "offset points"}
    ax.annotate(note, (top, 0.35), fontsize="small", color=GRAY, **place)
    ax.axvline(top, ymax=0.5, color=GRAY, linewidth=0.8, linestyle=":")
    band: Look = {"color": BLUE, "alpha": 0.25, "linewidth": 0, "label": f"{100 * level:g}% band"}
    ax.plot(curve["x"], scale * curve["estimate"], color=BLUE, label="Estimate")
    ax.fill_between(curve["x"], scale * curve["low"], scale * curve["high"], zorder=2, **band)
    ax.set_title(in_period(f"Incomes in {area_label(area, data.names)}", period, curve["status"].iloc[0]))
    legend(ax, loc="upper right")
    add_caveat(ax, fit)
    return ax


def lorenz(
    fit: Fit,
    areas: Areas = None,
    *,
    period: Period = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Lorenz curves with their pointwise bands, for up to eight areas or regions.

    Args:
        fit: The result of `fit` or `load`.
        areas: Area ids, or with `regions`, region names. By default all.
        period: Any period that has covariates. By default the last round.
        level: The probability within the bands.
        tail: As in `summarize`.
        regions: As in `summarize`.
        households: As in `summarize`.
        ax: Axes to draw on.
    """
    period = _period(fit, period)
    areas = None if areas is None else as_list(areas)
    chosen: dict[str, Any] = {"areas": areas, "regions": regions, "households": households}
    count = len(curves(fit, "cdf", periods=period, grid=[0], draws=2, **chosen))
    if count > MOST_LINES:
        raise InputError.of("too-many-curves", most=MOST_LINES, size=count)
    # The curve is steepest among the richest.
    grid = np.r_[np.linspace(0, 0.9, 19), 0.93, 0.95, 0.97, 0.98, 0.99, 0.997, 1]
    table = curves(fit, "lorenz", periods=period, grid=grid, level=level, tail=tail, draws=_DRAWS, **chosen)
    ax = single_panel(ax, size=(4.8, 4.8))
    for position, (area, rows) in enumerate(table.groupby("area", sort=False)):
        look, x = series_style(position), 100 * rows["x"]
        ax.fill_between(x, 100 * rows["low"], 100 * rows["high"], color=look["color"], alpha=0.2, linewidth=0)
        label = area_label(str(area), fit.data.names if regions is None else None)
        ax.plot(x, 100 * rows["estimate"], label=label, **look)
    ax.plot([0, 100], [0, 100], color=GRAY, linewidth=0.8, label="Equal incomes")
    ax.set(xlim=(0, 100), ylim=(0, 100), aspect="equal")
    ax.set_title(in_period("Lorenz curve" + "s" * (count > 1), period, common_status(table)))
    number_axis(ax.xaxis, "Poorest households (% of all)")
    number_axis(ax.yaxis, "Their share of income (%)")
    legend(ax, loc="upper left")
    add_caveat(ax, fit)
    return ax


def components(fit: Fit, *, period: Period = None, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Each component's density times its weight, and their sum, averaged over areas and draws.

    This is the log-normal mixture itself, without the open class's own tail. On large maps the average is
    over 500 evenly spaced areas.

    Args:
        fit: The result of `fit` or `load`.
        period: Any period that has covariates. By default the last round.
        unit: The unit of income, such as "2020 dollars". By default the data's.
        ax: Axes to draw on.
    """
    period = _period(fit, period)
    areas = np.unique(np.linspace(0, len(fit.data.areas) - 1, 500).round().astype(int))
    mixture = Block(FitDraws(fit, [period], draws=40), areas).mixture(period)
    grid = np.linspace(0, 1.4 * np.median(fit.data.tail_edges(period)[:, 1]), 201)[1:]
    ax = single_panel(ax)
    scale, total = _density_axes(ax, grid[-1], unit or fit.data.unit), np.zeros_like(grid)
    densities = [mixture.component_densities(np.log([[x]])).mean(axis=(1, 2)) * scale / x for x in grid]
    for position, (weight, heights) in enumerate(zip(mixture.weight, np.transpose(densities), strict=True)):
        label = f"Component {position + 1} (weight {weight.mean():.2f})"
        ax.plot(grid, heights, label=label, **series_style(position))
        total += heights
    ax.fill_between(grid, total, color="#EEEEEE", edgecolor=GRAY, linewidth=0.6, zorder=0, label="Mixture")
    ax.set_title(in_period("Components of the average area", period))
    legend(ax, loc="upper right")
    add_caveat(ax, fit, parameters=True)
    return ax


def weights(fit: Fit, *, period: Period = None, level: float = 0.95, ax: Panels = None) -> np.ndarray:
    """Every area's mixing weights with intervals, ranked within its status.

    Args:
        fit: The result of `fit` or `load`.
        period: Any period that has covariates. By default the last round.
        level: The probability within the intervals.
        ax: Axes to draw on, one for each component.

    Returns:
        An array of axes, one for each component.
    """
    period = _period(fit, period)
    source, areas = FitDraws(fit, [period], draws=_DRAWS), np.arange(len(fit.data.areas))
    chunks = [
        interval_columns(Block(source, areas[chunk]).mixture(period).weight, level)
        for chunk in slices(len(areas), BATCH // len(source.draw))
    ]
    axes = panels(ax, fit.settings.components, share_y=True)
    for position, each in enumerate(axes):
        columns = {name: np.concatenate([chunk[name][position] for chunk in chunks]) for name in chunks[0]}
        draw_ranked(each, pd.DataFrame(columns | {"status": status(fit.data, [period])[:, 0]}))
        title = in_period(f"Component {position + 1}", period)
        each.set(ylim=(0, 1.02), title=title, ylabel="Mixing weight" if position % 3 == 0 else "")
    legend(axes[0], loc="best")
    add_caveat(axes, fit, parameters=True)
    return axes
