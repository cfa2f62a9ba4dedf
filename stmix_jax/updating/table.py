"""Laying a table of new covariates over a fit's own."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..data.income_data import IncomeData
from ..errors import InputError, warn
from ..io.areas import spelled_as
from ..io.covariates import load_covariates
from ..io.report import Report
from ..messages.phrases import number
from ..model.formula.design import covariates_or_rounds

KEYS = ["area", "period"]


def overlay(data: IncomeData, source: Any, used: Collection[str]) -> pd.DataFrame:
    """The data's covariates with every cell that `source` fills. `used` are the formula's columns."""
    report = Report()
    table = _on_known_areas(load_covariates(source, data.rounds, report), data)
    own = covariates_or_rounds(data).astype({"area": object, "period": float}).set_index(KEYS)
    new = table.astype({"area": object, "period": float}).set_index(KEYS)
    absent, unknown = [name for name in used if name not in new], list(new.columns.difference(own.columns))
    if absent and len(absent) == len(used) and (unknown or new.index.isin(own.index).all()):
        raise InputError.of("no-formula-columns", used=list(used), given=list(new) or ["area and period"])
    if absent and unknown:
        warn("covariate-maybe-renamed", unknown=unknown, absent=absent)
    merged = own.reindex(own.index.union(new.index))
    for name in own.columns.intersection(new.columns):
        given = new[name].dropna()
        if name in used or is_numeric_dtype(given) == is_numeric_dtype(own[name]):
            merged[name] = _with_cells(merged[name], given, name in used)
    report.finish()
    return merged.reset_index()


def _on_known_areas(table: pd.DataFrame, data: IncomeData) -> pd.DataFrame:
    """Next year's file may well cover more areas than were fitted."""
    area = spelled_as(data.areas, table["area"], "covariates")
    known = pd.Index(area).isin(data.areas)
    others = sorted(set(table["area"][~known]))
    if not known.any():
        raise InputError.of("no-area-of-fit", ids=others or ["nothing"], fitted=data.areas)
    if others:
        warn("areas-not-fitted", size=len(others), ids=others)
    return table.assign(area=area)[known]


def _with_cells(column: pd.Series, given: pd.Series, is_used: bool) -> pd.Series:
    if is_numeric_dtype(column):
        numbers = pd.to_numeric(given.astype(object), errors="coerce").astype(float)
        _refuse(given, numbers.isna(), "new-value-not-number")
        return numbers.reindex(column.index).fillna(column)
    labels = given.map(number) if is_numeric_dtype(given) else given
    cells = labels.astype(object).reindex(column.index)
    cells = cells.where(cells.notna(), column.astype(object))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return cells
    levels = list(column.cat.categories)
    if is_used:
        _refuse(given, ~labels.isin(levels), "new-category", levels=levels)
    return cells.astype(pd.CategoricalDtype(list(dict.fromkeys([*levels, *cells.dropna()]))))


def _refuse(given: pd.Series, bad: pd.Series, code: str, **facts: Any) -> None:
    if bad.any():
        first = given[bad].iloc[:1]
        cell = first.index.to_frame(index=False)
        raise InputError.of(code, column=given.name, value=first.tolist()[0], cell=cell, **facts)


def numbers_of(table: pd.DataFrame, names: Collection[str]) -> tuple[list[str], np.ndarray]:
    """Those of the columns that hold numbers, and their values after a column for the intercept."""
    numeric = [name for name in names if is_numeric_dtype(table[name])]
    return numeric, np.column_stack([np.ones(len(table)), table[numeric].to_numpy(float)])
