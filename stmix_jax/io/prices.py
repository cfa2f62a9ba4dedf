"""Price indices, by year or averaged to years from dates, months or quarters."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .parsing.periods import parse_periods
from .parsing.sources import as_rows
from .parsing.tables import PERIOD, Table, has_heading, read_periods, read_table
from .report import Report
from .vocabulary import HEADINGS, PATTERNS, PERIODS

_WHEN = (*PERIOD, "observationdate", "month", "quarter", "fecha", "datum")
_HIGHEST_RATE = 30


def load_prices(source: Any, needed: Collection[float | None], report: Report) -> dict[float, float]:
    """The index of each period. An incomplete year is a doubt only if it is `needed`."""
    table = _one_column(
        _headed(
            read_table(as_rows(source, "period", "index"), "prices", report, is_header=has_heading(*_WHEN))
        )
    )
    when = table.require("year", *_WHEN) if "year" in table.keys else table.require(*_WHEN)
    part = (
        table.find(*HEADINGS.part_of_year) if table.keys[when] in ("year", "jahr", "année", "año") else None
    )
    others = [
        column for column, heading in enumerate(table.headings) if heading and column not in (when, part)
    ]
    table = _without_notes(table, when, others)
    column = others[0] if len(others) == 1 else _index_column(table, others)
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
    is_needed = np.isin(periods, [each for each in needed if each is not None])
    _check_meaning(table, column, is_needed)
    # Offices fill the years before a series begins with 0.
    if (bad := (index < 0) | ((index == 0) & is_needed) | np.isinf(index)).any():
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


def _headed(table: Table) -> Table:
    """A table that names no column of periods, but has them in its first column or in its header."""
    if table.find(*_WHEN) is not None:
        return table
    dated = [column for column, when in enumerate(parse_periods(table.headings)) if when]
    if np.mean([bool(when) for when in parse_periods(table.text(0).to_numpy(object))]) >= 0.5:
        if 0 not in dated:
            return replace(table, headings=["period", *table.headings[1:]])
        # The first row of figures has been taken for the header.
        numbers = [len(table.titles) + 1, *table.cells.index]
        cells = pd.DataFrame([table.headings, *table.cells.to_numpy(object)], numbers, dtype=object)
        above = [*(table.titles or [[]])[-1], *[""] * len(table.headings)]
        headings = ["period", *(each or "index" for each in above[1 : len(table.headings)])]
        return replace(table, cells=cells, headings=headings)
    if len(dated) < 2:
        return table
    series = table.rows(np.any([table.marked_numbers(column)[0] > 0 for column in dated], axis=0))
    if len(series) != 1:
        raise table.error("several-price-series", series=series.text(0))
    label = " ".join(str(cell) for cell in series.cells.iloc[0, : dated[0]])
    rows = [(table.headings[column], series.cells.iat[0, column]) for column in dated]
    cells = pd.DataFrame(rows, index=series.cells.index.repeat(len(dated)), dtype=object)
    return replace(table, cells=cells, headings=["period", label or "index"])


def _without_notes(table: Table, when: int, others: list[int]) -> Table:
    """Without the rows that have words in place of a period, and no figure."""
    texts = table.text(when)
    is_prose = np.array([len(text.split()) > 1 and not parse_periods([text])[0] for text in texts.categories])
    notes = is_prose[texts.codes] & np.all([table.text(column) == "" for column in others], axis=0)
    if notes.any() and not notes.all():
        table.note("footnotes-skipped", asides=[text[:40] for text in texts[notes]])
        return table.rows(~notes)
    return table


def _is_small(table: Table, column: int) -> bool:
    """Like rates, and unlike an index of 100 or one that rises through 1."""
    values = table.marked_numbers(column)[0]
    values = values[np.isfinite(values)]
    is_steady = (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all()
    return bool(len(values)) and np.median(np.abs(values)) < _HIGHEST_RATE and not (is_steady and 1 in values)


def _index_column(table: Table, others: list[int]) -> int:
    """The column with an index's heading. Beside one of an index's size, small figures are its changes."""
    named = [column for name in HEADINGS.index if (column := table.find(name)) is not None][:1]
    likely = [
        column
        for column in others
        if PATTERNS.index.search(table.keys[column])
        and table.is_numeric(column)
        and not _is_small(table, column)
    ]
    if len(likely) != 1 or (named and not _is_small(table, named[0])):
        return table.require(*HEADINGS.index)
    table.note("index-column-chosen", column=table.headings[likely[0]])
    return likely[0]


def _check_meaning(table: Table, column: int, is_needed: np.ndarray) -> None:
    """What the headings tell. The figures themselves are judged with the assembled data."""
    heading = table.headings[column]
    words = heading.casefold().replace("_", " ")
    says_change = PATTERNS.change.search(words) and not re.search("index|factor|=", words)
    if (says_change or table.has_percent_signs(column)) and _is_small(table, column):
        raise table.error("prices-are-rates", column=heading)
    if PATTERNS.preceding_year.search(words):
        table.doubt("prices-of-preceding-year", column=heading)
    if (other := table.find("base", "base_year", "base_period", "index_base", "basis")) is not None:
        bases = set(table.text(other)[is_needed]) - {""}
        if len(bases) > 1:
            table.doubt("prices-with-several-bases", column=table.headings[other], bases=sorted(bases))


def _one_column(table: Table) -> Table:
    """A table with a column for each month and none for the year as a whole, with the months in rows."""
    months = [column for column, key in enumerate(table.keys) if PERIODS.month_name.match(key)]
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
