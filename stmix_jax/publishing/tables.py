"""Tables for other programs: CSV, GeoPackage and GeoJSON."""

import json
import re
import warnings
from pathlib import Path

import pandas as pd

from ..files import replacing
from ..messages.phrases import number
from ..summaries.decisions import change, rank
from .contents import Contents

_TEXT_COLUMNS = ("area", "name")
_AREA_COLUMNS = ["name", "period", "status", "approximate", "ended"]
_MEASURE_COLUMNS = ["estimate", "sd", "low", "high", "unreliable", "in_open_class"]


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula. An apostrophe keeps it text."""
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) and not re.fullmatch(r"[+-]?[\d.]+", text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.assign(**{column: table[column].map(_inert) for column in _TEXT_COLUMNS if column in table})
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8")


def rank_table(contents: Contents) -> pd.DataFrame:
    """Among the areas that exist in each period."""
    tables, table = [], contents.table
    for period, rows in table[~contents.has_ended(table["area"], table["period"])].groupby("period"):
        for measure in contents.measures:
            arguments = contents.arguments([measure], areas=rows["area"].unique(), periods=period)
            tables.append(rank(contents.fit, measure, level=contents.level, **arguments))
    return contents.with_names(pd.concat(tables or [table[:0]]))


def change_table(contents: Contents, start: float, end: float) -> pd.DataFrame:
    """As in the page, the changes of incomes are relative."""
    tables = []
    for measure in contents.measures:
        relative = measure.kind == "money"
        arguments = contents.arguments([measure], relative=relative, level=contents.level)
        table = change(contents.fit, measure, start, end, **arguments)
        tables.append(table[~contents.has_ended(table["area"], max(start, end))].assign(relative=relative))
    return contents.with_names(pd.concat(tables))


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


def write_geopackage(contents: Contents, path: Path) -> None:
    """A layer for each period, with a row for each area and columns for each measure."""
    import pyogrio

    table, shapes = contents.table, contents.shapes
    assert shapes is not None
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        for period, rows in table.groupby("period"):
            wide = rows.drop_duplicates("area").set_index("area").filter(_AREA_COLUMNS)
            for measure, own in rows.set_index("area").groupby("measure", sort=False):
                stem = re.sub(r"\W", "_", str(measure))
                for column in _MEASURE_COLUMNS:
                    wide = wide.assign(**{stem if column == "estimate" else f"{stem}_{column}": own[column]})
            layer = shapes[["area", "geometry"]].merge(wide.reset_index(), on="area", how="right")
            # A mended polygon may be a collection with stray lines, which a GIS would list as another layer.
            mixed = layer.geom_type == "GeometryCollection"
            layer.loc[mixed, "geometry"] = layer[mixed].buffer(0)
            pyogrio.write_dataframe(
                layer,
                scratch,
                layer=f"estimates_{number(period)}".replace(".", "_"),
                driver="GPKG",
                geometry_type="MultiPolygon",
                promote_to_multi=True,
                layer_metadata={"DESCRIPTION": ". ".join([contents.heading, *contents.credits.values()])},
            )
