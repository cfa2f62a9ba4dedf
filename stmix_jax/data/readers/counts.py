"""Reading counts by income class from a table of any common shape."""

import re
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import InputError, Option
from ..parsing.areas import by_period, common_spellings, respell
from ..parsing.labels import Label, parse_labels
from ..parsing.numerals import Mark
from ..parsing.report import Report, listing
from ..parsing.sources import Source, is_frame
from ..parsing.tables import AREA, NAME, PERIOD, Table, heading_key, read_table
from .entries import MOE_PER_SE, Entries, interpret
from .grouped import EXTRAS, Grouped, stack

_LOWER = ("lower", "lowerbound", "loweredge", "lowerlimit", "from", "min")
_UPPER = ("upper", "upperbound", "upperedge", "upperlimit", "to", "max")
_CLASS = ("class", "incomeclass", "bracket", "incomebracket", "bin", "label", "income", "年間収入階級")
_COUNT = ("count", "counts", "frequency", "value", "世帯数")
_PERCENT = ("percent", "percentage", "pct", "share")
_TOTAL = ("total", "totalhouseholds", "households", "n")
MARGIN = ("moe", "marginoferror")


def read_counts(
    source: Source | Iterable[Source],
    *,
    period: float | Iterable[float] | None = None,
    area: str | None = None,
    unit: float = 1,
    dash: Literal["zero", "missing"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read household counts by income class from CSV, TSV, xlsx, Parquet or a DataFrame.

    A long table has a row for each class, with columns `lower` and `upper` or a column of class labels. A
    wide table has a column for each class, headed by its label. Percentages become counts through a total
    column. `IncomeData` reads its counts in the same way; call this function to set an option or to see the
    result.

    Args:
        source: A path or a DataFrame, or a list of them.
        period: The period of a table without a period column; for a list, one for each table.
        area: The column of area ids, if it is not found by its name.
        unit: Class edges are divided by this. Labels are read at face value: "300万円" is 3,000,000.
        dash: Whether "-" beside other counts means "zero" or "missing". Publishers differ, so it is not
            guessed.
        decimal: The decimal mark, where the numbers leave it open (1.234).
        encoding: The encoding, where it is none of UTF-8, UTF-16, Shift-JIS, EUC-JP and Windows-1252.
        sheet: The sheet of a workbook that has several tables.

    Returns:
        Columns area, period, lower, upper and count, and `name`, `moe` and `sample_size` if the table has
        them. `.attrs["notes"]` says how it was read. If anything was left out, a warning says so too.
    """
    report = Report()
    if dash not in (None, "zero", "missing"):
        raise InputError(f"dash must be 'zero' or 'missing', not {dash!r}.")
    grouped = load_counts(
        source, report, period=period, area=area, dash=dash, decimal=decimal, encoding=encoding, sheet=sheet
    )
    return report.attach(in_unit(grouped, unit).to_frame())


def load_counts(
    source: Any,
    report: Report,
    *,
    period: Any = None,
    area: str | None = None,
    dash: str | None = None,
    **options: Any,
) -> Grouped:
    def is_header(row: list[str]) -> bool:
        return is_counts_header(row) or area in row

    parts, names = [], []
    for each, its_period in with_periods(source, period):
        table = read_table(each, "counts", report, is_header=is_header, **options)
        parts.append(counts_of(table, report, period=its_period, area=area, dash=dash))
        names.append(table.name)
    return join_files(parts, names)


def is_counts_header(row: list[str]) -> bool:
    named = any(heading_key(cell) in (*AREA, *_CLASS, *_LOWER) for cell in row)
    return named or sum(label.kind == "class" for label in parse_labels(row)) > 1


def with_periods(source: Any, period: Any) -> list[tuple[Any, float | None]]:
    """Pair one or several sources with the periods given for them."""
    single = (
        isinstance(source, str | bytes | dict | pd.Series | np.ndarray)
        or is_frame(source)
        or hasattr(source, "read")
    )
    sources = [source] if single or not isinstance(source, Iterable) else list(source)
    if not sources:
        raise InputError(
            "The list of files is empty. Check the folder and the pattern that should find them."
        )
    periods = (
        list(period)
        if isinstance(period, Iterable) and not isinstance(period, str)
        else [period] * len(sources)
    )
    if len(periods) != len(sources):
        raise InputError(f"Tables: {len(sources)}; periods: {len(periods)}. Give one period for each table.")
    for each in periods:
        if each is not None and not (isinstance(each, Real) and np.isfinite(float(each))):
            raise InputError(f"period must be a number such as 2020, not {each!r}.")
    return [
        (each, None if when is None else float(when)) for each, when in zip(sources, periods, strict=True)
    ]


def join_files(parts: list[Grouped], names: list[str]) -> Grouped:
    if len(parts) == 1:
        return parts[0]
    groups = [
        by_period(name, part.keys["area"], part.keys["period"])
        for name, part in zip(names, parts, strict=True)
    ]
    renamed = common_spellings([group for found in groups for group in found])
    return stack(
        [replace(part, keys=part.keys.assign(area=respell(part.keys["area"], renamed))) for part in parts],
        names,
    )


def in_unit(grouped: Grouped, unit: Any) -> Grouped:
    if not (isinstance(unit, Real) and 0 < float(unit) < np.inf):
        raise InputError(f"unit must be a positive number such as 1000, not {unit!r}.")
    amounts = {name: grouped.keys[name] / unit for name in ("mean", "moe_mean") if name in grouped.keys}
    return replace(grouped, keys=grouped.keys.assign(**amounts), edges=grouped.edges / unit)


def holds_counts(table: Table) -> bool:
    has_edges = table.find("lower") is not None and table.find("upper") is not None
    has_labels = table.find(*_COUNT, *_PERCENT) is not None and _label_column(table) is not None
    return has_edges or has_labels or sum(label.kind == "class" for label in parse_labels(table.headings)) > 1


def counts_of(
    table: Table,
    report: Report,
    *,
    period: float | None = None,
    area: str | None = None,
    dash: str | None = None,
) -> Grouped:
    _refuse_exports(table)
    labels = parse_labels(table.headings)
    wide = sum(label.kind == "class" for label in labels) > 1
    class_column = None if wide or table.find(*_LOWER) is not None else _label_column(table)
    if not wide and class_column is None and table.find(*_LOWER) is None:
        raise InputError(
            f"{table.name} has no income classes; its columns are {listing(map(repr, table.headings))}. Give "
            "the columns area, period, lower, upper and count, or one column for each class, with headings "
            "such as 'Less than 10,000', '10,000 to 14,999' and '15,000 or more'."
        )
    if (
        class_column is not None
        and area is None
        and table.find(*AREA, *_COUNT, *_PERCENT, *_TOTAL[2:]) is None
    ):
        return counts_of(_areas_into_rows(table, class_column), report, period=period, dash=dash)
    written = table.headings if class_column is None else table.text(class_column).categories
    if any(re.search(r"[$£]\s?\d+,\d{3}|万円", text) for text in written):
        table.usual_decimal = "."

    known = {"period": table.find(*PERIOD), "name": table.find(*NAME), "class": class_column}
    known |= {name: table.find(name) for name in EXTRAS}
    if not wide:
        known |= {"lower": table.find(*_LOWER), "upper": table.find(*_UPPER), "moe": table.find(*MARGIN)}
        known |= {"count": _value_column(table), "se": table.find("se")}
        total = table.find(*_TOTAL)
        known["total"] = None if total == known["count"] else total
    columns = {role: column for role, column in known.items() if column is not None}
    spare = [
        column
        for column, label in enumerate(labels)
        if column not in columns.values() and not (wide and label.kind != "other")
    ]
    columns["area"] = _area_column(table, area, spare, columns.get("name"))
    table, kept = (
        table.without_totals(columns["area"], report),
        [c for c in spare if c != columns["area"]],
    )
    if ignored := [repr(table.headings[column]) for column in kept if table.headings[column]]:
        # In a wide table it could be a class that was not understood.
        numeric = wide and any(
            (table.marked_numbers(c)[1] == Mark.NUMBER).any() for c in kept if table.headings[c]
        )
        (report.doubt if numeric else report.note)(f"{table.name}: columns not used: {listing(ignored)}.")

    about: dict[str, Any] = {name: table.numbers(columns[name]) for name in EXTRAS if name in columns}
    if "name" in columns:
        about["name"] = table.text(columns["name"])
    rows = (table, table.ids(columns["area"]), periods_of(table, columns.get("period"), period), about)
    if wide:
        used = {column: label for column, label in enumerate(labels) if label.kind != "other"}
        return interpret(Entries.wide(*rows, used), report, dash)
    return interpret(_long_entries(*rows, columns), report, dash)


def periods_of(table: Table, column: int | None, period: float | None) -> np.ndarray:
    if column is None and period is None:
        raise InputError(
            f"{table.name} has no column 'period'. Add one, or state the period: ",
            Option("count_periods", 2020, python="read_counts(table, period=2020)"),
            ".",
        )
    if column is None:
        return np.full(len(table), period)
    periods = table.periods(column)
    if period is not None:
        table.refuse(periods != period, column, f"but period={period:g} was given. Leave that argument out.")
    return periods


def _refuse_exports(table: Table) -> None:
    headings = " ".join(table.headings)
    if re.search(r"[BS]\d{4,5}[A-I]?_\w*\d{3}E|GEO\.id|!!|Estimate;", headings) or (
        len(table) and "!!" in str(table.cells.iat[0, 0])
    ):
        raise InputError(
            f"{table.name} is a US Census Bureau export. Read it with ",
            Option("format", "census", python="read_census(path)"),
            ".",
        )
    if "表章項目" in headings or "時間軸" in headings:
        raise InputError(
            f"{table.name} is an e-Stat export. Read it with ",
            Option("format", "estat", python="read_estat(path)"),
            ".",
        )


def _label_column(table: Table) -> int | None:
    """The column that holds class labels, known by its content."""
    found = []
    for column, heading in enumerate(table.headings):
        if heading_key(heading) not in (*AREA, *PERIOD):
            texts = [str(cell) for cell in table.column(column).iloc[:2000].astype(str).unique()[:300]]
            if sum(label.kind == "class" for label in parse_labels(texts)) > 1:
                found.append(column)
    if len(found) > 1:
        return table.require(*_CLASS)
    return found[0] if found else None


def _value_column(table: Table) -> int:
    return table.require(*_COUNT, *_PERCENT, "households", "n", "estimate")


def _area_column(table: Table, given: str | None, spare: list[int], name: int | None) -> int:
    if given is not None:
        return table.require(given)
    if (found := table.find(*AREA)) is not None:
        return found
    candidates = [column for column in spare if table.headings[column]] or (
        [name] if name is not None else spare
    )
    if len(candidates) != 1 or (name is not None and candidates[0] > name):
        raise InputError(
            f"{table.name} has no column 'area'; its columns are {listing(map(repr, table.headings))}. "
            "Rename the one that holds the area ids, or name it: ",
            Option("area_column", python="read_counts(table, area=...)"),
            ".",
        )
    return candidates[0]


def _areas_into_rows(table: Table, class_column: int) -> Table:
    """A table with a column for each area, as a long one."""
    period = table.find(*PERIOD)
    areas = [
        column
        for column, heading in enumerate(table.headings)
        if heading and column not in (class_column, period)
    ]
    if not areas:
        table.require(*_COUNT)
    fixed = {"class": class_column} | ({} if period is None else {"period": period})
    shared = {role: table.column(column) for role, column in fixed.items()}
    cells = pd.concat(
        pd.DataFrame({"area": table.headings[column], **shared, "count": table.column(column)})
        for column in areas
    )
    return Table(cells, list(cells.columns), table.name, table.separator, table.decimal)


def _long_entries(
    table: Table, area: pd.Categorical, period: np.ndarray, about: dict[str, Any], columns: dict[str, int]
) -> Entries:
    if "class" in columns:
        texts = table.text(columns["class"])
        names, code = list(texts.categories), texts.codes
        labels = parse_labels(names)
        table.refuse(
            np.array([label.kind == "other" for label in labels])[code],
            columns["class"],
            "which is not understood as an income class. Write it like '10,000 to 14,999', '[2,3)' or '15+', "
            "or remove the row.",
        )
        entries = Entries.long(table, area, period, about, columns["count"], labels, code, names)
    else:
        lower, upper = table.numbers(columns["lower"]), table.numbers(table.require(*_UPPER))
        table.refuse(
            np.isnan(lower) & np.isnan(upper),
            columns["lower"],
            "and so is the upper edge. Remove rows of totals and of incomes not stated.",
        )
        table.refuse(
            np.isfinite(lower) & (lower < 0),
            columns["lower"],
            "but incomes are positive. Start the lowest class at 0.",
        )
        entries = Entries.long(
            table, area, period, about, columns["count"], [Label("class")], np.zeros(len(table), int), []
        )
        entries.lower = np.where(lower > 0, lower, 0.0)
        entries.upper = np.where(np.isnan(upper), np.inf, upper)
    heading = table.headings[columns["count"]]
    entries.percent |= heading_key(heading) in _PERCENT or "%" in heading
    if "total" in columns:
        entries.about["total"] = table.numbers(columns["total"])
    if "moe" in columns:
        entries.moe = table.numbers(columns["moe"])
    elif "se" in columns:
        entries.moe = MOE_PER_SE * table.numbers(columns["se"])
    return entries
