"""The parts of an `IncomeData` as xarray datasets that netCDF stores exactly."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..about import About
from .assembly import Parts

_CELL_ARRAYS = {
    "area": ("cell",),
    "period": ("cell",),
    "edges": ("cell", "edge"),
    "counts": ("cell", "group"),
    "households": ("cell",),
    "spans": ("cell",),
    "class_incomes": ("cell", "group"),
}
_TABLES = [field.name for field in fields(Parts) if field.type == pd.DataFrame | None]


def to_datasets(parts: Parts) -> dict[str, xr.Dataset]:
    variables = {name: (dimensions, getattr(parts, name)) for name, dimensions in _CELL_ARRAYS.items()}
    variables |= {"id": (("place",), parts.areas), "name": (("place",), parts.names)}
    variables = {name: each for name, each in variables.items() if each[1] is not None}
    attrs = {"base_period": parts.base_period, "notes": json.dumps(parts.notes)}
    attrs |= {} if parts.unit is None else {"unit": parts.unit}
    attrs |= {"about": json.dumps(vars(parts.about))}
    datasets = {"data": xr.Dataset(variables, attrs=attrs)}
    tables = {
        "links": pd.DataFrame(parts.links, columns=["one", "other"]) if len(parts.links) else None,
        "prices": pd.DataFrame(parts.prices.items(), columns=["period", "index"]) if parts.prices else None,
    } | {name: getattr(parts, name) for name in _TABLES}
    return datasets | {name: _pack(table) for name, table in tables.items() if table is not None}


def from_datasets(datasets: Mapping[str, xr.Dataset]) -> Parts:
    core = datasets["data"]
    links, prices = (_unpack(datasets[name]) if name in datasets else None for name in ("links", "prices"))
    named: dict[str, Any] = {name: _unpack(datasets[name]) if name in datasets else None for name in _TABLES}
    named |= {name: np.array(core[name].values) for name in _CELL_ARRAYS if name in core}
    return Parts(
        areas=np.array(core["id"].values.tolist(), dtype=object),
        names=np.array(core["name"].values.tolist(), dtype=object),
        links=np.zeros((0, 2), dtype=np.int64) if links is None else links.to_numpy(np.int64, copy=True),
        prices=None if prices is None else dict(prices.to_numpy().tolist()),
        base_period=float(core.attrs["base_period"]),
        notes=tuple(json.loads(core.attrs["notes"])),
        unit=core.attrs.get("unit"),
        about=About(**json.loads(core.attrs.get("about", "{}"))),
        **named,
    )


def _pack(table: pd.DataFrame) -> xr.Dataset:
    """Variables are numbered, since netCDF forbids some characters in names; text is stored as codes."""
    variables, columns = {}, []
    for position, (name, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            kind, values, levels = "category", column.cat.codes.to_numpy(np.int64), column.cat.categories
        elif pd.api.types.is_numeric_dtype(column):
            kind, values, levels = "number", column.to_numpy(), []
        else:
            kind, (values, levels) = "text", pd.factorize(column)
        variables[f"column_{position}"] = ("row", values)
        if len(levels):
            variables[f"levels_{position}"] = (f"level_{position}", np.array(list(levels), dtype=object))
        columns.append([name, kind])
    return xr.Dataset(variables, attrs={"columns": json.dumps(columns)})


def _unpack(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for position, (name, kind) in enumerate(json.loads(dataset.attrs["columns"])):
        values = dataset[f"column_{position}"].values
        levels = dataset[f"levels_{position}"].values.tolist() if f"levels_{position}" in dataset else []
        if kind == "category":
            values = pd.Categorical.from_codes(values, levels)
        elif kind == "text":
            values = np.array([*levels, None], dtype=object)[values]
        columns[name] = values
    return pd.DataFrame(columns)


def fingerprint(parts: Parts) -> str:
    """A digest of all that a fit depends on, which leaves out names, notes, the unit and `about`."""
    digest = hashlib.sha256(repr(parts.base_period).encode())
    for group, dataset in sorted(to_datasets(parts).items()):
        digest.update(dataset.attrs.get("columns", "").encode())
        for name in sorted(set(map(str, dataset.data_vars)) - {"name"}):
            values = dataset[name].values
            digest.update(f"{group}/{name}{values.shape}".encode())
            if values.dtype.kind in "fiu":
                # One bit pattern for all NaNs, and for both zeros.
                digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8").tobytes())
            else:
                digest.update(json.dumps(values.tolist()).encode())
    return digest.hexdigest()
