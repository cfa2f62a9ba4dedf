"""Tables for other programs: CSV, GeoPackage and GeoJSON."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ..files import replacing
from ..messages.phrases import number

_TEXT_COLUMNS = ("area", "name")
_LAYER_COLUMNS = {"": "estimate", "_sd": "sd", "_low": "low", "_high": "high"}
"""Each measure's columns in a GeoPackage, by the ending of their names."""


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula. An apostrophe keeps it text."""
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) and not re.fullmatch(r"[+-]?[\d.]+", text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.assign(**{column: table[column].map(_inert) for column in _TEXT_COLUMNS if column in table})
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8")


def write_geojson(districts: pd.DataFrame, path: Path) -> None:
    """The demo's polygons, without a geometry package."""
    features = [
        {
            "type": "Feature",
            "properties": {"area": area},
            "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
        }
        for area, ring in zip(districts["area"], districts["ring"], strict=True)
    ]
    with replacing(path) as scratch:
        scratch.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8")


def write_geopackage(table: pd.DataFrame, shapes: Any, path: Path) -> None:
    """A layer for each period, with a row for each area and four columns for each measure."""
    import pyogrio

    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        for period, rows in table.groupby("period"):
            wide = rows.drop_duplicates("area").set_index("area").filter(["name", "period", "status"])
            for measure, own in rows.set_index("area").groupby("measure", sort=False):
                stem = re.sub(r"\W", "_", str(measure))
                for ending, column in _LAYER_COLUMNS.items():
                    wide = wide.assign(**{stem + ending: own[column]})
            layer = shapes[["area", "geometry"]].merge(wide.reset_index(), on="area", how="right")
            pyogrio.write_dataframe(
                layer.set_geometry(_polygons_only(layer.geometry)),
                scratch,
                layer=f"estimates_{number(period)}".replace(".", "_"),
                driver="GPKG",
                geometry_type="MultiPolygon",
                promote_to_multi=True,
            )


def _polygons_only(geometry: Any) -> Any:
    """A mended polygon may be a collection with stray lines, which a GIS would list as another layer."""
    import shapely

    mixed = geometry.geom_type == "GeometryCollection"
    geometry = geometry.copy()
    geometry[mixed] = shapely.buffer(geometry[mixed].to_numpy(), 0)
    return geometry
