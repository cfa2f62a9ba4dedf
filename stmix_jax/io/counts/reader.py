"""Reading counts by income class from a table of any common shape."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ...errors import InputError
from ..areas import by_period, common_spellings, respell
from ..parsing.labels import GivenLabels, Label, between, label_key
from ..parsing.periods import When, parse_periods
from ..parsing.sources import Source, is_frame, with_percent_signs
from ..parsing.tables import Table, has_heading, read_table
from ..report import Report
from .file_names import doubt_stated_periods
from .grouped import Grouped, stack
from .layouts import counts_of, is_counts_header
from .overlap import as_points, as_windows, doubt_overlap, with_spans
from .parents import doubt_parents

Classes: TypeAlias = Mapping[Any, tuple[float | None, float | None] | Literal["total"] | None] | Source
Period: TypeAlias = float | str


def read_counts(
    source: Source | Iterable[Source],
    *,
    period: Period | Iterable[Period] | None = None,
    area: str | None = None,
    unit: float = 1,
    dash: Literal["zero", "missing"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    classes: Classes | None = None,
    single_years: bool = False,
) -> pd.DataFrame:
    """Read household counts by income class from CSV, TSV, xlsx, Parquet or a DataFrame.

    A long table has a row for each class, with columns `lower` and `upper` or a column of class labels. A
    wide table has a column for each class, headed by its label. Percentages become counts through a total
    column. `IncomeData` reads its counts in the same way; call this function to set an option or to see the
    result.

    Households with no income or a loss join the lowest class. Subtotals are left out. Counts under a label
    that is not understood, and classes that do not add up to their total, are errors.

    Args:
        source: A path or a DataFrame, or a list of them.
        period: The period of a table without a period column; for a list, one for each table. A span such as
            "2016-2020" counts as its last year.
        area: The column of area ids, if it is not found by its name.
        unit: Class edges are divided by this. Labels are read at face value: "300万円" is 3,000,000.
        dash: Whether "-" beside other counts means "zero" or "missing". Publishers differ, so it is not
            guessed.
        decimal: The decimal mark, where the numbers leave it open (1.234).
        encoding: The encoding, where it is none of UTF-8, UTF-16, Shift-JIS, EUC-JP and Windows-1252.
        sheet: The sheet of a workbook that has several tables.
        classes: The edges of labels that are not understood, as {label: (lower, upper)} or as columns label,
            lower and upper. In place of the edges, None leaves a label out, and "total" marks the total.
        single_years: Keep each table's number of years in a column `span`, and do not warn of overlap: for
            `IncomeData(..., single_years=True)`.

    Returns:
        Columns area, period, lower, upper and count, and `class_income`, `name`, `moe` and `sample_size` if
        the table has them. `.attrs["notes"]` says how it was read.
        If households were left out, a warning says so.
    """
    report = Report()
    if dash not in (None, "zero", "missing"):
        raise InputError.of("unusable-dash", dash=dash)
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    grouped = _load(source, report, period=period, area=area, dash=dash, classes=classes, **reading)
    if not single_years:
        doubt_overlap(grouped.keys, report)
    return with_spans(report.attach(in_unit(grouped, unit).to_frame()), single_years)


def load_counts(source: Any, report: Report, *, single_years: bool = False) -> Grouped:
    """With `single_years` the keys have a column `span`, and tables may overlap. Without, they have none."""
    grouped = _load(source, report)
    if single_years:
        return replace(grouped, keys=as_windows(grouped.keys, "counts"))
    return as_points(grouped, report)


def _load(
    source: Any,
    report: Report,
    *,
    period: Any = None,
    area: str | None = None,
    dash: str | None = None,
    classes: Any = None,
    **options: Any,
) -> Grouped:
    given = load_classes(classes, report)
    parts, names = [], []
    for each, its_period in with_periods(source, period, report):
        table = counts_table(each, report, given, area, **options)
        parts.append(counts_of(table, period=its_period, area=area, dash=dash, given=given))
        names.append(table.name)
    return join_files(parts, names, report)


def counts_table(source: Any, report: Report, given: GivenLabels, area: str | None, **options: Any) -> Table:
    def is_header(row: list[str]) -> bool:
        return is_counts_header(row, given) or area in row

    return read_table(source, "counts", report, is_header=is_header, prepare=with_percent_signs, **options)


def load_classes(source: Any, report: Report) -> GivenLabels:
    """What the user's labels mean, from a dict or from columns label, lower and upper."""
    if source is None:
        return {}
    if not isinstance(source, Mapping):
        table = read_table(source, "classes", report, is_header=has_heading("lower"))
        labels = table.text(table.require("label", "class"))
        edges = zip(*(table.numbers(table.require(end)) for end in ("lower", "upper")), strict=True)
        source = {
            label: None if np.isnan(ends).all() else ends for label, ends in zip(labels, edges, strict=True)
        }
    return {label_key(label): _meaning(label, edges) for label, edges in source.items()}


def _meaning(label: Any, edges: Any) -> Label:
    if edges is None or (isinstance(edges, str) and edges == "total"):
        return Label("not stated" if edges is None else "total")
    try:
        lower, upper = (
            np.nan if end is None else float(end) for end in ([] if isinstance(edges, str) else edges)
        )
    except (TypeError, ValueError):
        lower = upper = np.inf
    lower, upper = -np.inf if np.isnan(lower) else lower, np.inf if np.isnan(upper) else upper
    if not (lower < upper or lower == upper == 0):
        raise InputError.of("unusable-class-edges", label=label, edges=edges)
    return between(lower, upper)


def with_periods(source: Any, period: Any, report: Report) -> list[tuple[Any, When | None]]:
    """Pair one or several sources with the periods given for them."""
    single = (
        isinstance(source, str | bytes | dict | pd.Series | np.ndarray)
        or is_frame(source)
        or hasattr(source, "read")
    )
    sources = [source] if single or not isinstance(source, Iterable) else list(source)
    if not sources:
        raise InputError.of("no-files")
    periods = (
        list(period)
        if isinstance(period, Iterable) and not isinstance(period, str)
        else [period] * len(sources)
    )
    if len(periods) != len(sources):
        raise InputError.of("tables-and-periods-differ", tables=len(sources), periods=len(periods))
    stated = [(each, _when(given)) for each, given in zip(sources, periods, strict=True)]
    doubt_stated_periods(stated, report)
    return stated


def _when(period: Any) -> When | None:
    if period is None:
        return None
    if isinstance(period, Real) and np.isfinite(float(period)):
        return When(float(period), float(period))
    if found := parse_periods([period])[0]:
        return found
    raise InputError.of("unusable-table-period", period=period)


def join_files(parts: list[Grouped], names: list[str], report: Report) -> Grouped:
    grouped = parts[0]
    if len(parts) > 1:
        groups = [
            by_period(name, part.keys["area"], part.keys["period"])
            for name, part in zip(names, parts, strict=True)
        ]
        renamed = common_spellings([group for found in groups for group in found])
        keys = [part.keys.assign(area=respell(part.keys["area"], renamed)) for part in parts]
        grouped = stack([replace(part, keys=its) for part, its in zip(parts, keys, strict=True)], names)
    doubt_parents(grouped, report)
    return grouped


def in_unit(grouped: Grouped, unit: Any) -> Grouped:
    if not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
        raise InputError.of("unusable-edge-unit", unit=unit)
    amounts = {name: grouped.keys[name] / unit for name in ("mean", "moe_mean") if name in grouped.keys}
    incomes = None if grouped.incomes is None else grouped.incomes / unit
    return replace(grouped, keys=grouped.keys.assign(**amounts), edges=grouped.edges / unit, incomes=incomes)
