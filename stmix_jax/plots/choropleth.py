"""Maps."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path as Outline

from ..errors import InputError, warn
from ..io.areas import clean_ids, locate, spelled_as
from ..io.report import Report
from ..messages.phrases import number
from ..posterior.regions import ByArea, read_by_area
from ..posterior.selection import Areas, Periods, as_list
from .borders import Segments, borders
from .caveats import add_caveat
from .geometry import MapGeometry, lay_out, read_shapes
from .labels import area_label, in_period, literal, period_phrase, period_title
from .scales import color_scale, mapped_values, movement, scale_words
from .selection import common_status, labeled_period, of_measure, of_periods, without_repeats
from .style import GRAY, LIGHT_GRAY, Look, Panels, number_axis, panels

_MOST_PANELS = 24
_HATCH: Look = {"facecolor": "none", "edgecolor": "#999999", "linewidth": 0, "hatch": "////"}
_DOT: Look = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "linestyle": ""}


def maps(
    table: pd.DataFrame,
    boundaries: Any,
    measure: str | None = None,
    *,
    column: str | None = None,
    periods: Periods = None,
    unit: str | None = None,
    label: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | Colormap | None = None,
    classes: int | None = None,
    regions: ByArea | None = None,
    mark_unobserved: bool = True,
    highlight: Areas = None,
    insets: bool = True,
    ax: Panels = None,
) -> np.ndarray:
    """Map a measure, its uncertainty or a probability, with a panel for each period on one color scale.

    Longitude and latitude are drawn in an equal-area projection centered on the areas; boundaries that are
    already projected are drawn as they are. Areas without a value are gray. On a map of change, areas whose
    interval includes 0 are hatched.

    Args:
        table: The result of `summarize`, `exceedance` or `change`, or any table with a column `area` and a
            row for each area and period, such as the covariates.
        boundaries: Polygons, as for `read_boundaries` (this needs the `geo` extra), or a table of points with
            columns area, x and y.
        measure: Which measure, if the table has several.
        column: What to show: `"estimate"` (the default), `"sd"`, `"relative_sd"` (in percent of the
            estimate), `"probability"` (the default for `exceedance`), or any other column of numbers.
        periods: Which periods. By default all of the table's.
        unit: The unit of income, such as "2020 dollars".
        label: What is mapped, for the title and the color bar, in place of the usual words.
        limits: The ends of the color scale. By default the 1st and 99th percentiles; arrows on the color bar
            show that values lie beyond. Probabilities run from 0 to 1, and changes are centered on 0.
        cmap: A matplotlib color map.
        classes: Color by 2 to 12 classes that hold about equally many values, in place of a continuous scale.
            Changes get the same classes for rises and falls.
        regions: Draw lines between regions, such as states: a table with `area` and `region`, or a mapping
            from area to region.
        mark_unobserved: In a period with observed areas, put a dot on the others. Points become triangles.
        highlight: Areas to ring and label.
        insets: On a map of the whole US or Japan, move Alaska, Hawaii and far islands near the mainland.
        ax: Axes to draw on, one for each period.

    Returns:
        An array of axes, one for each period.
    """
    rows, measure = of_measure(table, ["area"], measure)
    column = column or ("probability" if "probability" in rows else "estimate")
    rows = rows.assign(area=clean_ids(rows["area"], "table"), value=mapped_values(rows, column))
    groups: list[Any] = list(of_periods(rows, periods).items()) if "period" in rows else [(None, rows)]
    rows = without_repeats(pd.concat(own for _, own in groups))
    if len(groups) > _MOST_PANELS:
        raise InputError.of("too-many-maps", periods=len(groups), most=_MOST_PANELS)
    is_change = movement(rows) is not None
    colors, extend = color_scale(rows["value"].to_numpy(), column, is_change, limits, cmap, classes)
    title, scale_label = [literal(label)] * 2 if label else scale_words(rows, measure, column, unit)

    areas = rows["area"].unique()
    layout = lay_out(read_shapes(boundaries, areas, Report()), areas, insets)
    layout.warn_of_absent(areas)
    ringed: Any = (
        [] if highlight is None else locate(as_list(highlight), layout.areas.to_numpy(), "highlight")
    )

    lines = None if regions is None else _region_lines(layout, regions)

    axes = _map_panels(layout, len(groups), ax)
    keys: dict[str, Any] = {}
    for each, (period, own) in zip(axes, groups, strict=True):
        status = common_status(own)
        by_area = own.set_index("area").reindex(layout.areas)
        unobserved = np.zeros(len(by_area), dtype=bool)
        if mark_unobserved and "status" in own and status is None:
            unobserved = (by_area["status"].notna() & (by_area["status"] != "observed")).to_numpy()
        draw = _draw_points if layout.outlines is None else _draw_polygons
        values = by_area["value"].to_numpy(float)
        key = draw(each, layout, values, unobserved, colors)
        if unobserved.any():
            keys["Without a table of this period"] = key
        if layout.bounds.count_contains(layout.centers[np.isnan(values)]):
            keys["No value"] = Patch(color=LIGHT_GRAY)
        if is_change and column == "estimate" and {"low", "high"} <= set(own):
            keys |= _mark_unclear(each, layout, ((by_area["low"] <= 0) & (by_area["high"] >= 0)).to_numpy())
        if lines is not None:
            _draw_borders(each, lines, len(by_area))
        _frame(each, layout, ringed, by_area["name"].dropna() if "name" in own else None)
        if period is None:
            heading = title
            if movement(rows) == "change":
                start, end = map(labeled_period, own[["start", "end"]].iloc[0])
                heading += f", {period_phrase(start)} to {number(end)}"
            each.set_title(heading, wrap=True)
        elif len(axes) > 1 and ax is None:
            each.set_title(period_title(period, status))
            each.figure.suptitle(title, fontsize="x-large")
        else:
            each.set_title(in_period(title, period, status), wrap=True)

    figure = axes[0].figure
    aspect = 30 if len(axes) == 1 else 40
    shape = {"location": "bottom", "shrink": 0.6, "aspect": aspect, "pad": 0.02}
    bar = figure.colorbar(colors, ax=list(axes), extend=extend, **shape)
    bar.outline.set_linewidth(0.5)
    number_axis(bar.ax.xaxis, scale_label, ticks=5)
    if isinstance(colors.norm, BoundaryNorm):
        bar.set_ticks(list(colors.norm.boundaries[1:-1]))
        bar.ax.tick_params(labelsize="small")
        bar.minorticks_off()
    if keys:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.9, "ncols": 2}
        bar.ax.legend(keys.values(), keys.keys(), frameon=False, fontsize="small", handletextpad=0.4, **place)
    add_caveat(axes, rows)
    return axes


def _region_lines(layout: MapGeometry, regions: ByArea) -> Segments:
    table = read_by_area(regions, "regions", "region").drop_duplicates()
    if (repeated := table["area"].duplicated()).any():
        raise InputError.of("area-in-several-outlines", area=table["area"][repeated].iloc[0])
    areas = spelled_as(list(layout.areas), table["area"], "regions")
    lines = borders(layout, pd.Series(table["region"].to_numpy(), areas))
    if not len(lines):
        warn("no-region-lines")
    return lines


def _draw_borders(ax: Axes, lines: Segments, areas: int) -> None:
    """Dark on white, to show on any color."""
    width = float(np.clip(0.06 * _width_in_points(ax) / np.sqrt(areas), 0.35, 1))
    for color, factor in [("white", 2.2), ("#222222", 1)]:
        ax.add_collection(LineCollection(list(lines), colors=color, lw=factor * width, capstyle="round"))


def _mark_unclear(ax: Axes, layout: MapGeometry, unclear: np.ndarray) -> dict[str, Any]:
    if not unclear.any():
        return {}
    key: Any = Patch(**_HATCH)
    if layout.outlines is None:
        (key,) = ax.plot(*layout.centers[unclear].T, "x", color=GRAY, markersize=3, markeredgewidth=0.6)
    else:
        outlines = [layout.outlines[position] for position in np.flatnonzero(unclear)]
        ax.add_artist(PathPatch(Outline.make_compound_path(*outlines), **_HATCH))
    return {"No clear change: the interval includes 0": key}


def _map_panels(layout: MapGeometry, count: int, ax: Panels) -> np.ndarray:
    tallness = float(np.clip(layout.bounds.height / layout.bounds.width, 0.3, 1.6))
    columns = min(count, 2 if count == 4 or (tallness < 0.75 and count <= 6) else 3 if count <= 9 else 4)
    width = min(11 / columns, (7 if count == 1 else 4.5) / tallness, 8)
    size = max(width, 5 / columns), width * tallness + 0.3 + 1.3 / ceil(count / columns)
    return panels(ax, count, columns=columns, size=size)


def _width_in_points(ax: Axes) -> float:
    return float(ax.bbox.width * 72 / ax.figure.dpi)


def _draw_polygons(
    ax: Axes, layout: MapGeometry, values: np.ndarray, unobserved: np.ndarray, colors: ScalarMappable
) -> Line2D:
    """Returns the legend's key for unobserved areas."""
    many = len(values) > 500
    # An edge in the area's own color closes hairline seams and keeps small islands visible.
    edges: Look = {"edgecolors": "face" if many else "white", "linewidths": 0.25 if many else 0.4}
    fill = PathCollection(layout.outlines or [], array=values, norm=colors.norm, cmap=colors.cmap, **edges)
    ax.add_collection(fill, autolim=False)
    if unobserved.any():
        size = float(np.clip(0.19 * _width_in_points(ax) / np.sqrt(len(values)), 1.4, 4))
        ax.plot(*layout.centers[unobserved].T, markersize=size, markeredgewidth=size / 9, **_DOT)
    return Line2D([], [], markersize=4, markeredgewidth=0.5, **_DOT)


def _draw_points(
    ax: Axes, layout: MapGeometry, values: np.ndarray, unobserved: np.ndarray, colors: ScalarMappable
) -> Line2D:
    size = float(np.clip(0.55 * _width_in_points(ax) / np.sqrt(len(values)), 2, 11))
    look: Look = {"norm": colors.norm, "cmap": colors.cmap, "edgecolors": GRAY, "linewidths": 0.3}
    for chosen, marker in [(~unobserved, "o"), (unobserved, "^")]:
        if chosen.any():
            x, y = layout.centers[chosen].T
            ax.scatter(x, y, s=size**2, c=values[chosen], marker=marker, plotnonfinite=True, **look)
    return Line2D([], [], marker="^", color=GRAY, markerfacecolor="white", linestyle="")


def _frame(ax: Axes, layout: MapGeometry, ringed: Any, names: pd.Series | None) -> None:
    margin = 0.006 * max(layout.bounds.size)
    for name, inset in layout.insets:
        box = inset.padded(margin)
        ax.add_patch(Rectangle(box.p0, *box.size, fill=False, edgecolor="#BBBBBB", linewidth=0.4))
        corner = {"xytext": (1.5, -1.5), "va": "top"} if box.height > 22 * margin else {"xytext": (0, 1.5)}
        place: Look = {"xy": (box.x0, box.y1), "textcoords": "offset points"} | corner
        ax.annotate(name, fontsize="xx-small", color=GRAY, **place).set_in_layout(False)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for position in ringed:
        center = layout.centers[position]
        ax.plot(*center, "o", markersize=9, color="black", markerfacecolor="none", path_effects=halo)
        text = area_label(layout.areas[position], names)
        ax.annotate(text, center, (6, 6), textcoords="offset points", fontsize="small", path_effects=halo)
    ax.set(xlim=layout.bounds.intervalx, ylim=layout.bounds.intervaly, aspect="equal")
    ax.set(xticks=[], yticks=[], frame_on=layout.outlines is None)
    # Points have no coastline to set one panel off from the next.
    ax.spines[:].set(visible=True, color="#BBBBBB", linewidth=0.6)
