"""Polygons of areas, and which of them touch. Needs the `geo` extra."""

import json
import re
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .areas import clean_ids, spelled_as
from .parsing.sources import FilePath, decode, existing_path, open_file
from .parsing.tables import heading_key
from .report import Report
from .vocabulary import HEADINGS

if TYPE_CHECKING:
    import geopandas

SUFFIXES = (".geojson", ".topojson", ".json", ".shp", ".gpkg", ".fgb", ".zip")
_POSITION = "stmix_position"


def read_boundaries(
    source: "FilePath | geopandas.GeoDataFrame", *, area: str | None = None, layer: str | None = None
) -> "geopandas.GeoDataFrame":
    """Read the areas' polygons, for maps or for `read_neighbors`.

    Args:
        source: A GeoDataFrame, or the path of a GeoJSON, TopoJSON, GeoPackage or shapefile (also zipped).
        area: The column of area ids. By default one named like area, GEOID, FIPS, N03_007, code or id, or
            else the features' own ids, a GeoPackage's primary key or a GeoDataFrame's index.
        layer: The layer of a file with several. By default that of polygons with the most features.

    Returns:
        A GeoDataFrame with columns area and geometry, sorted, with one row for each area: parts that share an
        id are joined. `.attrs["notes"]` lists what was chosen or skipped.
    """
    report = Report()
    return report.attach(load_boundaries(source, area, layer, report))


def is_geo_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame | pd.Series) and hasattr(type(source), "total_bounds")


def load_boundaries(
    source: Any, area: str | None, layer: str | None, report: Report, known: Collection[str] = ()
) -> "geopandas.GeoDataFrame":
    """`known` ids, if there are any, settle which column holds the ids."""
    try:
        import geopandas
    except ImportError as error:
        raise ImportError("Reading polygons needs GeoPandas: pip install 'stmix-jax[geo]'") from error

    if is_geo_frame(source):
        shapes, name = source.to_frame("geometry") if isinstance(source, pd.Series) else source, "boundaries"
    else:
        shapes, name = _read_file(source, layer, report)
    if not is_geo_frame(shapes) or shapes.active_geometry_name is None or not len(shapes):
        raise InputError.of("no-geometry", source=name)
    ids = np.array(_ids(shapes, area, known, name, report), dtype=object)
    report.names |= _names(shapes, ids)
    geometry = shapes.geometry.reset_index(drop=True)
    drawn = ~(geometry.is_empty | pd.isna(geometry.to_numpy())).to_numpy()
    if not geometry[drawn].geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"]).all():
        raise InputError.of("not-polygons", source=name)
    if (ids == "").all():
        raise InputError.of("empty-id-column", source=name)
    if (ids == "").any():
        report.note("polygons-without-id", source=name, size=int((ids == "").sum()))
    if not np.isfinite(geometry[drawn].get_coordinates().to_numpy()).all():
        raise InputError.of("coordinates-not-finite", source=name)
    if blank := sorted(set(ids[~drawn]) - set(ids[drawn]) - {""}):
        report.note("areas-without-polygon", source=name, about=pd.DataFrame({"area": blank}))
    result = geopandas.GeoDataFrame({"area": ids}, geometry=geometry.make_valid().array)[ids != ""]
    parted = result["area"].duplicated(keep=False)
    if parted.any():
        result = pd.concat([result[~parted], result[parted].dissolve("area", as_index=False)])
    return result.sort_values("area", ignore_index=True)


def _names(shapes: Any, ids: np.ndarray) -> dict[str, str]:
    columns = {heading_key(each): each for each in shapes.columns}
    column = next((columns[key] for key in HEADINGS.polygon_name if key in columns), None)
    cells = [None] * len(ids) if column is None else shapes[column]
    return {area: name.strip() for area, name in zip(ids, cells, strict=True) if isinstance(name, str)}


def _read_file(source: Any, layer: str | None, report: Report) -> tuple[Any, str]:
    import pyogrio

    path = existing_path(source, "boundaries")
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError.of("not-a-boundary-file", source=path.name, suffixes=SUFFIXES)
    content = _as_utf8(path, report) if suffix.endswith("json") else path.resolve()
    content, feature_ids = _without_feature_ids(content)
    try:
        with warnings.catch_warnings():
            # GDAL remarks on unclosed rings and repeated ids, which are mended afterward.
            warnings.simplefilter("ignore", RuntimeWarning)
            kinds = {str(name): str(kind) for name, kind in pyogrio.list_layers(content)}
            layers = list(kinds)
            if layer is not None and layer not in layers:
                raise InputError.of("no-such-layer", source=path.name, layer=layer, layers=layers)
            if layer is None and len(layers) > 1:
                drawn = [each for each in layers if not re.search("None|Point|Line", kinds[each])] or layers
                layer = max(drawn, key=lambda each: pyogrio.read_info(content, layer=each)["features"])
                report.note("layer-chosen", source=path.name, layer=layer, layers=layers)
            shapes = pyogrio.read_dataframe(content, layer=layer, on_invalid="fix", fid_as_index=True)
            key = pyogrio.read_info(content, layer=layer)["fid_column"] if suffix == ".gpkg" else ""
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeDecodeError) as error:
        raise InputError.of("unreadable-polygons", source=path.name) from error
    # GDAL passes over a malformed feature or geometry without a word.
    written = len(re.findall(rb'"geometry"\s*:\s*{', content)) if isinstance(content, bytes) else 0
    if (lost := written - int(pd.notna(np.asarray(shapes.get("geometry", []))).sum())) > 0:
        report.doubt("features-lost", source=path.name, lost=lost)
    own_ids = {key: shapes.index} if key else {}
    if _POSITION in shapes.columns:
        own_ids = {"id": np.array(feature_ids, dtype=object)[shapes.pop(_POSITION).to_numpy(int)]}
    shapes = shapes.reset_index(drop=True)
    for heading, ids in own_ids.items():
        if heading not in shapes.columns:
            shapes[heading] = ids
            shapes.attrs["key"] = heading
    return shapes, path.name


def _without_feature_ids(content: Any) -> tuple[Any, list[Any]]:
    """GeoJSON whose features have their position in place of a numeric id, and those ids.

    GDAL keeps an id as a column only if it is text. By a numeric one it may sort the rows, or renumber them.
    """
    if not isinstance(content, bytes) or not re.search(rb'"id"\s*:\s*-?\d', content):
        return content, []
    try:
        collection, ids = json.loads(content), []
        for position, feature in enumerate(collection["features"]):
            ids.append(feature.pop("id", None))
            feature["properties"] = {**(feature.get("properties") or {}), _POSITION: position}
    except (ValueError, KeyError, TypeError, AttributeError):
        return content, []
    if all(each is None for each in ids):
        return content, []
    # GDAL tells the format by the first few kilobytes.
    return json.dumps(
        {"type": "FeatureCollection", "features": []} | collection, ensure_ascii=False
    ).encode(), ids


def _as_utf8(path: Any, report: Report) -> bytes:
    """GDAL reads JSON only as UTF-8."""
    text = decode(open_file(path, "boundaries"), None, report).strip()
    if not text.startswith("{"):
        raise InputError.of("not-geojson", source=path.name)
    return text.encode()


def _ids(shapes: Any, area: str | None, known: Collection[str], name: str, report: Report) -> list[str]:
    columns = {str(each): shapes[each] for each in shapes.columns if each != shapes.active_geometry_name}
    index = shapes.index
    if index.nlevels == 1 and (index.name is not None or not pd.api.types.is_integer_dtype(index)):
        columns.setdefault(str(index.name or "id"), index.to_series())
    if area is not None:
        if area not in columns:
            raise InputError.of("no-such-id-column", source=name, area=area, columns=list(columns))
        return clean_ids(columns[area], name)
    # A column 'area' of fractions is the surface.
    columns = {
        key: cells
        for key, cells in columns.items()
        if cells.dtype.kind != "f" or not (cells.dropna() % 1).any()
    }
    # A file's own key may only number its rows, and then is no id. Otherwise it is the last resort.
    own = shapes.attrs.get("key")
    unnamed = own in columns and heading_key(own) in ("id", "fid", "ogcfid", "objectid")
    if unnamed and any(set(columns[own]) == set(range(first, first + len(shapes))) for first in (0, 1)):
        del columns[own]
    usual = [
        key
        for wanted in HEADINGS.polygon_id
        for key in columns
        if heading_key(key) == wanted and not (unnamed and key == own)
    ]

    def matches(key: str) -> int:
        try:
            ids = pd.Series(clean_ids(columns[key].map(str).unique(), name), dtype=object)
            return len(set(spelled_as(known, ids, name)) & set(known))
        except InputError:
            return 0

    # Another column is taken only if the usual ones match no area: row numbers may match by accident.
    scores = {key: matches(key) for key in usual} if len(known) else {}
    if len(known) and not any(scores.values()):
        scores = {key: matches(key) for key in columns}
    chosen = next(iter(usual), own if own in columns else None)
    if any(scores.values()):
        chosen = max(scores, key=scores.__getitem__)
    if chosen is None:
        raise InputError.of("unclear-id-column", source=name, columns=list(columns))
    if chosen != "area":
        report.note("id-column-chosen", source=name, chosen=chosen)
    return clean_ids(columns[chosen], name)


def touching(
    shapes: "geopandas.GeoDataFrame", contiguity: str, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of ids whose polygons meet."""
    import shapely

    polygons, ids = shapes.geometry.to_numpy(), shapes["area"].to_numpy(object)
    tree = shapely.STRtree(polygons)
    # Comparing shapes and not vertices also finds borders that the two sides have drawn with other points.
    one, other = (
        tree.query(polygons, "dwithin", distance=tolerance)
        if tolerance
        else tree.query(polygons, "intersects")
    )
    one, other = one[one < other], other[one < other]
    if contiguity == "rook":
        along = shapely.length(shapely.intersection(polygons[one], polygons[other])) > 0
        one, other = one[along], other[along]
    return ids[one], ids[other]
