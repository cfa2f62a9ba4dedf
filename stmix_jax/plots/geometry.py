"""Where each area is drawn: reading shapes, projecting them, and moving far territories into insets."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.path import Path as Outline
from matplotlib.transforms import Bbox

from ..errors import InputError, warn
from ..io.areas import spelled_as
from ..io.boundaries import SUFFIXES, is_geo_frame, load_boundaries
from ..io.parsing.tables import AREA, read_table
from ..io.report import Report

Points = Float[np.ndarray, "point 2"]


class Window(NamedTuple):
    """A part of a country, in degrees north and in degrees east from 0 to 360."""

    west: float
    east: float
    south: float
    north: float
    name: str = ""
    corner: tuple[float, float] = (0, 0)
    """Where an inset's lower left corner goes, in km from the mainland's center."""
    scale: float = 1

    def holds(self, points: Points) -> Bool[np.ndarray, " point"]:
        east, north = points[:, 0] % 360, points[:, 1]
        return (self.west <= east) & (east < self.east) & (self.south <= north) & (north < self.north)


# Each country is its mainland and then its insets, which lie over open sea or foreign land.
_COUNTRIES = (
    (
        Window(234, 294, 24, 50),
        Window(170, 231, 50, 72, "Alaska", (-2400, -1640), 0.35),
        Window(199, 206, 18, 23, "Hawaii", (-1010, -1640)),
        Window(292, 296, 17, 19, "Puerto Rico", (1000, -1640), 1.2),
        Window(144, 147, 13, 21, "Guam,\nMarianas", (2080, -950), 0.7),
        Window(188, 192, -15, -10, "Samoa", (2050, -1640), 0.8),
    ),
    (
        Window(128, 149, 29.9, 46),
        Window(122, 132, 24, 29.9, "Nansei Islands", (-930, 200), 0.9),
        Window(140, 143, 26, 28, "Ogasawara", (560, -690)),
    ),
)


@dataclass
class MapGeometry:
    """Areas in drawing coordinates. Without `outlines` they are points."""

    areas: pd.Index
    centers: Points
    bounds: Bbox
    outlines: list[Outline] | None = None
    insets: list[tuple[str, Bbox]] = field(default_factory=list)
    whole_country: bool = False

    def warn_of_absent(self, wanted: Iterable[str]) -> None:
        if absent := sorted(set(wanted) - set(self.areas)):
            warn("areas-off-the-map", size=len(absent), areas=absent)


def read_shapes(
    source: Any, known: Iterable[str], report: Report, area: str | None = None, layer: str | None = None
) -> pd.DataFrame:
    """Polygons (area, geometry) or points (area, x, y), with ids spelled as the `known` ones are."""
    known = set(known)
    is_polygons = isinstance(source, str | Path) and Path(source).suffix.lower() in SUFFIXES
    if is_polygons or is_geo_frame(source):
        shapes = load_boundaries(source, area, layer, report, known)
    else:
        table = read_table(source, "boundaries", report)
        x, y = table.find("x", "longitude", "lon"), table.find("y", "latitude", "lat")
        if x is None or y is None:
            raise InputError.of("no-shapes", source=table.name, suffixes=SUFFIXES)
        ids = table.ids(table.require(*([area] if area else AREA))).to_numpy(object)
        table.refuse_repeats(pd.DataFrame({"area": ids}))
        for column in (x, y):
            table.refuse(np.isinf(table.numbers(column)), column, "cell-not-a-coordinate")
        shapes = pd.DataFrame({"area": ids, "x": table.numbers(x), "y": table.numbers(y)}).dropna()
    shapes = shapes.assign(area=spelled_as(known, shapes["area"], "boundaries"))
    if known and not known & set(shapes["area"]):
        raise InputError.of(
            "unmatched-shapes", ids=list(shapes["area"]) or ["all blank"], areas=sorted(known)
        )
    if is_geo_frame(shapes) and shapes.crs is None:
        # A TopoJSON file names no coordinate system, so longitude and latitude are known by their range.
        west, south, east, north = shapes.total_bounds
        if west >= -180.01 and east <= 360 and south >= -90 and north <= 90:
            shapes = shapes.set_crs("EPSG:4326")
            report.note("taken-as-degrees", source=Path(source).name if is_polygons else "boundaries")
    return report.attach(shapes)


def lay_out(shapes: pd.DataFrame, shown: Iterable[str], insets: bool) -> MapGeometry:
    """The view is fitted to the `shown` areas."""
    wanted = shapes["area"].isin(set(shown)).to_numpy()
    if is_geo_frame(shapes):
        return _polygon_layout(shapes, wanted, insets)
    areas, points = pd.Index(shapes["area"]), shapes[["x", "y"]].to_numpy(float)
    if "ring" in shapes:  # plain polygons, which need no geometry package
        bounds = _bounds_of(np.concatenate(list(shapes["ring"][wanted])))
        outlines = [Outline(ring, closed=True) for ring in shapes["ring"]]
        return MapGeometry(areas, points, bounds.padded(0.015 * max(bounds.size)), outlines)
    bounds = _bounds_of(points[wanted])
    return MapGeometry(areas, points, bounds.padded(0.04 * max(bounds.size) or 1.0))


def _bounds_of(points: Points) -> Bbox:
    return Bbox([points.min(axis=0), points.max(axis=0)])


def _equal_area(parts: np.ndarray, center: tuple[float, float]) -> np.ndarray:
    """Lambert's azimuthal projection in km. It has no seam at the date line."""
    import pyproj
    import shapely

    project = pyproj.Proj(proj="laea", lon_0=center[0], lat_0=center[1], ellps="WGS84", units="km")
    return shapely.transform(parts, lambda points: np.column_stack(project(*points.T)))


def _middle(points: Points) -> tuple[float, float]:
    east = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 0])).mean()))
    return float(east), float(points[:, 1].min() + points[:, 1].max()) / 2


def _country(centers: Points) -> tuple[Window, ...]:
    """The windows of a country that holds all the areas, if they span most of its mainland."""
    for windows in _COUNTRIES:
        mainland = centers[windows[0].holds(centers)]
        inside = np.any([window.holds(centers) for window in windows], axis=0).all()
        if (
            inside
            and len(mainland)
            and np.ptp(mainland[:, 0] % 360) > (windows[0].east - windows[0].west) / 2
        ):
            return windows
    return ()


def _polygon_layout(shapes: Any, wanted: Bool[np.ndarray, " area"], insets: bool) -> MapGeometry:
    import shapely

    # Mending a polygon can leave a collection of polygons and stray lines.
    pieces, first = shapely.get_parts(shapes.geometry.to_numpy(), return_index=True)
    parts, second = shapely.get_parts(pieces, return_index=True)
    solid = shapely.area(parts) > 0
    parts, owner = parts[solid], first[second][solid]
    if not wanted[owner].any():
        raise InputError.of("no-polygon-for-areas")
    spots = shapely.get_coordinates(shapely.point_on_surface(parts))
    largest = pd.Series(shapely.area(parts)).groupby(owner).idxmax().to_numpy()
    frames = []
    windows: tuple[Window, ...] = ()
    if shapes.crs is not None and shapes.crs.is_geographic:
        centers = spots[largest][wanted[owner[largest]]]
        windows = _country(centers) if insets else ()
        placed = np.full(len(parts), None, dtype=object)
        if not windows:
            placed = _equal_area(parts, _middle(centers))
        for window in windows:
            inside = window.holds(spots)
            if not wanted[owner[inside]].any():
                continue
            mainland = (window.west + window.east) / 2, (window.south + window.north) / 2
            placed[inside] = _equal_area(parts[inside], _middle(spots[inside]) if window.name else mainland)
            if window.name:
                origin = shapely.total_bounds(placed[inside])[:2]
                placed[inside] = shapely.transform(
                    placed[inside], lambda points, w=window, o=origin: (points - o) * w.scale + w.corner
                )
                frames.append((window.name, _bounds_of(shapely.get_coordinates(placed[inside]))))
        # This drops specks beyond every inset, and what lies opposite the center of the projection.
        kept = np.isfinite(shapely.bounds(placed)).all(axis=1)
        parts, owner = placed[kept], owner[kept]
    largest = pd.Series(shapely.area(parts)).groupby(owner).idxmax().to_numpy()
    bounds = _bounds_of(shapely.get_coordinates(parts if windows else parts[wanted[owner]]))
    return MapGeometry(
        areas=pd.Index(shapes["area"].to_numpy(object)[owner[largest]]),
        centers=shapely.get_coordinates(shapely.point_on_surface(parts[largest])),
        bounds=bounds.padded(0.015 * max(bounds.size)),
        outlines=_outlines(parts, owner),
        insets=frames,
        whole_country=bool(windows),
    )


def _outlines(parts: np.ndarray, owner: np.ndarray) -> list[Outline]:
    """One path for each owner. Holes wind against their shell, which is how matplotlib knows them."""
    import shapely

    rings, part = shapely.get_rings(shapely.normalize(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.diff(ring, prepend=-1) > 0
    codes = np.where(starts, Outline.MOVETO, np.where(np.roll(starts, -1), Outline.CLOSEPOLY, Outline.LINETO))
    cuts = np.flatnonzero(np.diff(owner[part][ring])) + 1
    return list(map(Outline, np.split(points, cuts), np.split(codes, cuts)))
