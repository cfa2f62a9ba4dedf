"""The data that the page's script reads."""

import json
from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline

from ..errors import warn
from ..io.report import is_rare
from ..measures.definitions import Measure
from ..messages.phrases import capitalized
from ..plots.borders import borders, coded_regions
from ..plots.geometry import MapGeometry, lay_out
from ..plots.scales import quantile_breaks, signed_breaks
from .contents import ENDED, Contents, Grid
from .extras import Comparisons, Densities
from .own_figures import own_figures
from .wording import tail_basis

MOST_POLYGONS, MOST_CORNERS = 20_000, 400_000
_SIDE = 2**16 - 1


def _packed(values: Any, kind: str = "f4") -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"type": kind, "base64": b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()}


def _whole_numbers(values: Any) -> dict[str, str]:
    return _packed(values, f"u{np.min_scalar_type(int(np.max(values, initial=0))).itemsize}")


def _own(contents: Contents, grid: Grid, measure: Measure) -> dict[str, Any] | None:
    table = own_figures(contents.fit.data, measure, contents.level) if contents.regions is None else None
    if table is None:
        return None
    table = table.assign(area=pd.Index(grid.areas).get_indexer(table["area"]))
    first = table["period"] - table["span"] + 1
    table = table[(table["area"] >= 0) & (table["period"] >= grid.periods[0]) & (first <= grid.periods[-1])]
    return {name: _packed(table[name], "u1" if name == "span" else "f4") for name in table}


def _measures(contents: Contents, grid: Grid, compared: Comparisons) -> list[dict[str, Any]]:
    """With the breaks of their maps, which hold for all periods so that colors can be compared."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variation = grid["sd"] / np.abs(grid["estimate"])
    # Only these get a color, so only these share the classes.
    clear = [np.where(each.low * each.high > 0, each.estimate, np.nan) for each in compared.changes.values()]
    words = ("label", "meaning", "unit", "is_money", "is_share", "decimals")
    return [
        {
            "name": measure.measure.name,
            **{name: getattr(measure, name) for name in words},
            "inSentence": measure.phrase,
            "own": _own(contents, grid, measure.measure),
            "breaks": {
                "estimate": quantile_breaks(grid["estimate"][position].ravel(), 7).tolist(),
                "uncertainty": quantile_breaks(variation[position].ravel(), 5).tolist(),
                "change": [signed_breaks(each[position], 8).tolist() for each in clear],
            },
        }
        for position, measure in enumerate(grid.measures)
    ]


def _counts(contents: Contents, grid: Grid, periods: list[int]) -> dict[str, Any]:
    """Each area's classes as a position in a list of edges, where 0 is none, and their shares in a row."""
    data, cells = contents.fit.data, contents.fit.data.cells
    area = pd.Index(grid.areas).get_indexer(data.areas[cells.area])
    period = pd.Index(grid.periods[periods]).get_indexer(data.rounds[cells.round])
    kept = np.flatnonzero((area >= 0) & (period >= 0) & (data.spans == 1) & (contents.regions is None))
    kept = kept[np.lexsort((area[kept], period[kept]))]
    edges, kind = np.unique(cells.edges[kept], axis=0, return_inverse=True)
    kinds = np.zeros((len(periods), len(grid.areas)), dtype=int)
    kinds[period[kept], area[kept]] = kind + 1
    counts = cells.counts[kept]
    shares = (counts / counts.sum(1, keepdims=True))[np.isfinite(cells.edges[kept, :-1])]
    return {
        "edges": [[], *([float(f"{edge:.7g}") for edge in row[np.isfinite(row)]] for row in edges)],
        "kind": _whole_numbers(kinds),
        "shares": _packed(np.rint(shares * _SIDE), "u2"),
    }


def _density(contents: Contents, grid: Grid, densities: Densities) -> dict[str, Any]:
    heights = np.nan_to_num(densities.heights, posinf=0)
    peak = heights.max(axis=(2, 3), keepdims=True)
    return {
        "periods": densities.periods,
        "incomes": densities.incomes.tolist(),
        "peak": _packed(peak),
        # Square roots keep the low tail smooth in one byte.
        "roots": _packed(np.rint(255 * np.sqrt(heights / np.where(peak > 0, peak, 1))), "u1"),
        "counts": _counts(contents, grid, densities.periods),
    }


def _size(layout: MapGeometry) -> np.ndarray:
    return np.multiply(layout.bounds.size, _SIDE / max(layout.bounds.size))


def _on_canvas(layout: MapGeometry, points: np.ndarray) -> np.ndarray:
    """From 0 to _SIDE, rightward and downward."""
    bounds = layout.bounds
    placed = np.stack([points[..., 0] - bounds.x0, bounds.y1 - points[..., 1]], -1) * _SIDE / max(bounds.size)
    return np.rint(placed.clip(0, _size(layout))).astype(int)


def _polygons(layout: MapGeometry, shown: np.ndarray, regions: pd.Series | None) -> dict[str, Any]:
    """Corners are snapped to a grid that is coarse enough. Neighbors snap alike, so no gap opens."""
    if layout.outlines is None or len(shown) > MOST_POLYGONS:
        return {}
    outlines = [layout.outlines[position] for position in shown]
    exact = _on_canvas(layout, np.concatenate([outline.vertices for outline in outlines]))
    starts = np.concatenate([outline.codes for outline in outlines]) == Outline.MOVETO
    owner = np.repeat(np.arange(len(outlines)), [len(outline) for outline in outlines])
    for step in 2 ** np.arange(7):
        points = exact // step * step
        kept = starts | np.diff(points, axis=0, prepend=0).any(axis=1)
        if kept.sum() <= MOST_CORNERS:
            lines = np.empty((0, 2, 2)) if regions is None else borders(layout, regions)
            lines = _on_canvas(layout, lines) // step * step
            return {
                "corners": _packed(points[kept], "u2"),
                "ringSizes": _whole_numbers(np.bincount(starts.cumsum()[kept] - 1)),
                "ringCounts": _whole_numbers(np.bincount(owner[starts])),
                "borders": _packed(lines[(lines[:, 0] != lines[:, 1]).any(axis=1)], "u2"),
            }
    return {}


def _map(shapes: pd.DataFrame, grid: Grid) -> dict[str, Any] | None:
    if not shapes["area"].isin(grid.areas).any():
        warn("report-without-map", areas=grid.areas)
        return None
    layout = lay_out(shapes, grid.areas, insets=True)
    wanted = grid.areas[grid.status[-1] != ENDED]
    if not is_rare(len(np.setdiff1d(wanted, layout.areas)), len(wanted)):
        layout.warn_of_absent(wanted)
    area = pd.Index(grid.areas).get_indexer(layout.areas)
    inside = ((layout.centers >= layout.bounds.p0) & (layout.centers <= layout.bounds.p1)).all(axis=1)
    shown = np.flatnonzero((area >= 0) | inside)
    regions = shapes.set_index("area")["region"] if "region" in shapes else coded_regions(layout)
    polygons = _polygons(layout, shown, regions)
    return polygons | {
        "size": _size(layout).tolist(),
        "area": _packed(area[shown], "i4"),
        "centers": _packed(_on_canvas(layout, layout.centers[shown]), "u2"),
        "insets": [
            [name.replace("\n", " "), *_on_canvas(layout, box.get_points()).ravel().tolist()]
            for name, box in layout.insets
        ],
        "reduced": layout.outlines is not None and not polygons,
    }


def payload(contents: Contents, grid: Grid, compared: Comparisons, densities: Densities | None) -> str:
    """JSON. `<` is escaped, so that no name can end the element that holds it."""
    data = {
        **{name: getattr(contents, name) for name in ("noun", "nouns", "universe")},
        "ofRegions": contents.regions is not None,
        "currency": contents.about.currency.partition("{}")[::2],
        "level": contents.percent,
        "unit": contents.unit or "",
        "approximate": contents.fit.approximate,
        "areas": grid.areas.tolist(),
        "names": grid.names.tolist(),
        "periods": grid.periods.tolist(),
        "periodLabels": [capitalized(label) for label in grid.labels],
        "latest": grid.headline,
        "measures": _measures(contents, grid, compared),
        "status": _packed(grid.status, "u1"),
        **{column: _packed(grid[column]) for column in ("estimate", "sd", "low", "high")},
        "inOpenClass": _packed(grid["in_open_class"], "u1"),
        "unreliable": _packed(grid["unreliable"], "u1"),
        "openShare": _packed(np.rint(100 * np.nan_to_num(grid["open_class_share"]).clip(0, 1)), "u1"),
        "topIsAssumed": tail_basis(contents.fit, contents.tail).code == "top-assumed",
        "topEdges": _packed([contents.top_edges(period, grid.areas) for period in grid.periods]),
        "rankLow": _whole_numbers(compared.ranks[0]),
        "rankHigh": _whole_numbers(compared.ranks[1]),
        "changes": [
            {"start": start, "end": end, "low": _packed(change.low), "high": _packed(change.high)}
            for (start, end), change in compared.changes.items()
        ],
        "density": densities and _density(contents, grid, densities),
        "map": None if contents.shapes is None else _map(contents.shapes, grid),
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return text.replace("<", "\\u003c")
