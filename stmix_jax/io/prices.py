"""Price indices, by year or averaged to years from dates, months or quarters."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .parsing.periods import MONTHS
from .parsing.tables import PERIOD, Table, has_heading, read_periods, read_table
from .report import Report

_WHEN = (*PERIOD, "observationdate", "month", "quarter", "fecha", "datum")
_INDEX = ("index", "price_index", "cpi", "deflator", "value", "obs_value", "annual")
_PART_OF_YEAR = ("month", "quarter", "period", "monat", "mois", "mes")


def load_prices(source: Any, needed: Collection[float | None], report: Report) -> dict[float, float]:
    """The index of each period. An incomplete year is a doubt only if it is `needed`."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["period", "index"])
    table = _one_column(read_table(source, "prices", report, is_header=has_heading(*_WHEN)))
    when = table.require("year", *_WHEN) if "year" in table.keys else table.require(*_WHEN)
    part = table.find(*_PART_OF_YEAR) if table.keys[when] in ("year", "jahr", "année", "año") else None
    others = [
        column for column, heading in enumerate(table.headings) if heading and column not in (when, part)
    ]
    column = others[0] if len(others) == 1 else table.require(*_INDEX)
    # If every figure is written like 237.017, the ratios are the same whatever the mark means.
    for mark in ".,":
        if all(
            re.fullmatch(rf"\d{{1,3}}[{mark}]\d{{3}}|\D*", text) for text in table.text(column).categories
        ):
            table.decimal = mark
    table = _with_dates(table, when)
    _, periods, is_part = read_periods(table, when, parts_of_years=True)
    index = table.numbers(column)
    moments = np.where(is_part, table.text(when).to_numpy(object), "")
    if part is not None:
        # The Bureau of Labor Statistics calls the annual mean M13.
        moments = table.text(part).to_numpy(object)
        is_part = np.array([not re.fullmatch(r"m13|s03|annual.*|", each.lower()) for each in moments])
    keys = pd.DataFrame({"period": periods} | ({"date": moments} if is_part.any() else {}))
    table.refuse_repeats(keys)
    if (bad := (index <= 0) | np.isinf(index)).any():
        table.refuse(bad, column, "cell-not-an-index", period=periods[bad][0])
    # A year's own figure goes before the mean of its months.
    used = (index > 0) & ~(is_part & np.isin(periods, periods[~is_part & (index > 0)]))
    years = pd.Series(index[used]).groupby(periods[used])
    sizes = pd.Series(periods[used & is_part]).value_counts()
    if len(sizes) and sizes.max() > 1:
        table.note("index-averaged")
        if short := sorted(
            year for year, size in sizes.items() if size < 0.9 * sizes.max() and year in needed
        ):
            table.doubt("index-of-part-years", short=short)
    return {float(period): float(value) for period, value in years.mean().items()}


def _one_column(table: Table) -> Table:
    """A table with a column for each month and none for the year as a whole, with the months in rows."""
    months = [column for column, key in enumerate(table.keys) if key[:3] in MONTHS]
    if len(months) != 12 or (year := table.find(*PERIOD)) is None:
        return table
    months += [column for column, key in enumerate(table.keys) if key == "annual"]
    rows = pd.concat(
        pd.DataFrame({"year": table.column(year), "month": table.headings[each], "index": table.column(each)})
        for each in months
    )
    return replace(table, cells=rows, headings=list(rows))


def _with_dates(table: Table, column: int) -> Table:
    """Months and days that are written as one number, such as 202001 or a spreadsheet's 43831, as dates."""
    texts = table.text(column)
    found = [re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(\d\d)?", text) for text in texts.categories]
    if all(found):
        dates = np.array([f"{each[1]}-{each[2]}-{each[3] or '01'}" for each in found if each], dtype=object)
    elif "date" in table.keys[column] and all(re.fullmatch(r"[1-6]\d{4}", text) for text in texts.categories):
        days = np.array([int(text) for text in texts.categories])
        dates = (np.datetime64("1899-12-30") + days).astype(str).astype(object)
    else:
        return table
    cells = table.cells.copy()
    cells.isetitem(column, dates[texts.codes])
    return replace(table, cells=cells)
