"""Household income tables from e-Stat, the portal of Japan's official statistics."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import InputError, Option
from ..parsing.areas import code_changes
from ..parsing.labels import Label, parse_labels
from ..parsing.report import Report, counted, listing, named, with_unit
from ..parsing.sources import Source
from ..parsing.tables import Table, heading_key, read_table
from .counts import in_unit, join_files, with_periods
from .entries import Entries, interpret
from .grouped import Grouped

_UNITS: dict[float, str] = {1: "yen", 1_000: "thousand yen", 1_000_000: "million yen"}
_AREA_CODE = ("地域コード", "areacode", "市区町村コード")
_AREA_HEADING = re.compile("(地域|全国|都道府県|市区町村).*コード")
_TIME_HEADING = re.compile("時間軸|調査年|timecode|年次")
_NOT_DIMENSIONS = re.compile("|.*(コード|code)|unit|単位|annotation|注釈|注記|value")
# Designated cities after the first of their prefecture: Kawasaki, Sagamihara, Hamamatsu, Sakai, Fukuoka.
_SECOND_CITIES = ("14130", "14150", "22130", "27140", "40130")


def read_estat(
    source: Source | Iterable[Source],
    *,
    period: float | Iterable[float] | None = None,
    level: Literal["ward", "city", "prefecture"] = "ward",
    select: Mapping[str, str] | None = None,
    unit: float = 1_000_000,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read an e-Stat table of households by income class, such as those of the Housing and Land Survey.

    It reads downloads from the database view (CSV or xlsx, with codes), with the classes in columns or in
    rows, and the API's CSV. "-" is zero; an area with "***", "X" or "..." in a class is left out of that
    round. Totals, subtotals and 不詳 (not stated) are never taken for classes. The counts are population
    estimates, so give `IncomeData` a `sampling_fraction`.

    Args:
        source: A path or a DataFrame, or a list of them.
        period: The year; for a list, one for each file. By default that of the table's time axis or title.
        level: "ward" keeps municipalities, with the wards of a designated city in place of the city; "city"
            keeps such a city in place of its wards (Tokyo's special wards stay); "prefecture" keeps
            prefectures.
        select: The category to keep of each other dimension, such as {"住宅の所有の関係": "持ち家"}. By
            default its total, 総数.
        unit: The yen in one unit of the class edges. By default edges are in million yen.
        encoding: The encoding, if it is not recognized.

    Returns:
        Columns area (five digits), period, lower, upper, count and name. A warning and `.attrs["notes"]` say
        what was left out.
    """
    if level not in ("ward", "city", "prefecture"):
        raise InputError(f"level must be 'ward', 'city' or 'prefecture', not {level!r}.")
    report = Report()
    parts, names = [], []
    for each, given in with_periods(source, period):
        table = read_table(each, "e-Stat table", report, is_header=_is_header, encoding=encoding)
        table.usual_decimal = "."
        parts.append(_counts(table, given, level, dict(select or {}), report))
        names.append(table.name)
    grouped = join_files(parts, names)
    for sentence, _, _ in code_changes(grouped.keys):
        report.doubt(sentence)
    counts = report.attach(in_unit(grouped, unit).to_frame())
    return with_unit(counts, _UNITS.get(unit, f"{unit:,.10g} yen"))


def _is_area_code(heading: str) -> bool:
    return heading_key(heading) in _AREA_CODE or bool(_AREA_HEADING.fullmatch(heading_key(heading)))


def _is_header(row: list[str]) -> bool:
    return any(map(_is_area_code, row)) or sum(label.kind == "class" for label in _labels(row)) > 1


def _labels(texts: Iterable[str]) -> list[Label]:
    """Some tables put a category's code before its name, as in '01_300万円未満'."""
    return parse_labels([re.sub(r"^\w{1,4}_", "", text) for text in texts])


def _counts(
    table: Table, period: float | None, level: str, select: dict[str, str], report: Report
) -> Grouped:
    code = next((column for column, heading in enumerate(table.headings) if _is_area_code(heading)), None)
    if code is None:
        raise InputError(
            f"{table.name} has no column 地域 コード, and names alone are not unique. Download it again "
            "with codes (コードの出力) and the areas in rows; for other tables use ",
            Option("format", "table", python="read_counts"),
            ".",
        )
    name = next(
        (c for c in range(code + 1, min(code + 3, len(table.headings))) if _names_areas(table, c, code)), None
    )
    times = [
        column for column, heading in enumerate(table.headings) if _TIME_HEADING.match(heading_key(heading))
    ]
    headings = _labels(table.headings)
    wide = sum(label.kind == "class" for label in headings) > 1
    class_column = None if wide else _class_column(table)
    dimensions = [
        column
        for column, heading in enumerate(table.headings)
        if column not in (name, class_column, *times)
        and not _NOT_DIMENSIONS.fullmatch(heading_key(heading))
        and (not wide or column < min(c for c, label in enumerate(headings) if label.kind != "other"))
    ]
    table = _one_category_each(table, dimensions, select, report)
    periods = _periods(table, times, period)
    ids = table.ids(code).to_numpy(object)
    table.refuse(
        np.array([not re.fullmatch(r"\d{1,5}", each) for each in ids]),
        code,
        "which is no five-digit area code.",
    )
    # A spreadsheet strips leading zeros, and some tables give prefectures two digits.
    ids = np.array([each.zfill(2) + "000" if len(each) <= 2 else each.zfill(5) for each in ids], dtype=object)
    names = np.full(len(table), "", dtype=object) if name is None else table.text(name).to_numpy(object)
    keep = np.zeros(len(table), dtype=bool)
    for year in np.unique(periods):
        rows = periods == year
        keep[rows] = pd.Series(ids[rows]).isin(
            _of_level(dict(zip(ids[rows], names[rows], strict=True)), level)
        )
    if not keep.any():
        raise InputError(
            f"{table.name} has no areas of level '{level}'. For prefectures pass ",
            Option("geography", "prefecture", python="level='prefecture'"),
            ".",
        )
    if not keep.all():
        others = sorted(set(map(named, ids[~keep], names[~keep])))
        report.doubt(
            f"{table.name}: left out {counted(len(others), 'area')} of another level: {listing(others, 5)}."
        )
    table, ids, periods, names = table.rows(keep), ids[keep], periods[keep], names[keep]

    about: dict[str, Any] = {"name": pd.Categorical(names)}
    if class_column is None:
        labels = _without_subtotals(headings, table.headings, table.name, report)
        columns = {column: label for column, label in enumerate(labels) if label.kind != "other"}
        entries = Entries.wide(table, pd.Categorical(ids), periods, about, columns)
    else:
        texts = table.text(class_column)
        written = list(texts.categories)
        labels = _without_subtotals(_labels(written), written, table.name, report)
        entries = Entries.long(
            table, pd.Categorical(ids), periods, about, table.require("value"), labels, texts.codes, written
        )
    return interpret(entries, report, dash="zero")


def _names_areas(table: Table, column: int, code: int) -> bool:
    key = heading_key(table.headings[column])
    in_api_csv = heading_key(table.headings[code]) == "areacode" and column == code + 1
    return in_api_csv or key == heading_key(table.headings[code]).removesuffix("コード")


def _class_column(table: Table) -> int:
    for column in range(len(table.headings)):
        texts = list(table.text(column).categories[:300])
        if any("円" in text for text in texts) and sum(label.kind == "class" for label in _labels(texts)) > 1:
            return column
    raise InputError(
        f"{table.name} has no income classes such as 300～500万円未満. Download a table by 年間収入階級."
    )


def _one_category_each(table: Table, dimensions: list[int], select: dict[str, str], report: Report) -> Table:
    """The rows that hold the total, or the chosen category, of tenure, family type and the like."""
    chosen = {table.require(heading): str(category) for heading, category in select.items()}
    keep = np.ones(len(table), dtype=bool)
    for column in sorted({*dimensions, *chosen}):
        cells, heading = table.text(column), table.headings[column]
        categories = list(cells.categories)
        if column in chosen:
            wanted = [each for each in categories if heading_key(each) == heading_key(chosen[column])]
        elif len(categories) > 1:
            wanted = [
                each
                for each, label in zip(categories, _labels(categories), strict=True)
                if label.kind == "total" or each.endswith("総数")
            ]
        else:
            continue
        if len(wanted) != 1:
            raise InputError(
                f"{table.name} is broken down by {heading} into {listing(categories)}. Choose one: ",
                Option(
                    "select",
                    f"{heading}={categories[-1]}",
                    python=f"read_estat(source, select={{'{heading}': '{categories[-1]}'}})",
                ),
                ".",
            )
        keep &= np.asarray(cells == wanted[0])
        others = listing(each for each in categories if each != wanted[0])
        report.note(
            f"{table.name}: of {heading}, kept {wanted[0]}" + (f" and left out {others}." if others else ".")
        )
    if not keep.any():
        raise InputError(f"{table.name} has no rows with that combination of categories. Change select.")
    return table.rows(keep)


def _year(text: str) -> float:
    text = unicodedata.normalize("NFKC", text)
    if found := re.match(r"((?:19|20)\d\d)(?:\d{6}|年.*)?$", text) or re.search(r"((?:19|20)\d\d)年", text):
        return float(found[1])
    if found := re.search(r"(昭和|平成|令和)(\d+|元)年", text):
        return {"昭和": 1925.0, "平成": 1988.0, "令和": 2018.0}[found[1]] + (
            1 if found[2] == "元" else int(found[2])
        )
    return np.nan


def _periods(table: Table, times: list[int], period: float | None) -> np.ndarray:
    for column in times:
        cells = table.text(column)
        years = np.array([_year(text) for text in cells.categories])[cells.codes]
        if not np.isnan(years).any():
            if period is not None and len(set(years)) > 1:
                raise InputError(
                    f"{table.name} holds the years {listing(np.unique(years))}. Leave period out."
                )
            return years if period is None else np.full(len(table), period)
    if period is None:
        titles = [row for row in table.titles if row and re.match("実施年月|調査年月|統計名", row[0])]
        period = next((year for row in titles for cell in row if (year := _year(cell)) > 0), None)
    if period is None:
        raise InputError(
            f"Cannot tell the year of {table.name}. State it: ",
            Option("count_periods", 2018, python="read_estat(source, period=2018)"),
            ".",
        )
    return np.full(len(table), period)


def _of_level(names: dict[str, str], level: str) -> set[str]:
    """The codes of one level. The last three digits are 000 for a prefecture and 100 to 199 for wards."""
    if level == "prefecture":
        return {code for code in names if code.endswith("000") and code != "00000"}
    # 001 to 099 are the urban and rural parts of a prefecture, and a 郡 is a district of towns.
    local = {
        code
        for code, name in names.items()
        if code[2] != "0" and not name.endswith(("郡", "市部", "郡部", "支庁", "振興局"))
    }
    designated = sorted(code for code in local if code[2] == "1")
    # Wards follow their city, whose code ends in 0. So does the tenth ward's, hence the name.
    cities = [
        code
        for code in designated
        if code.endswith("0")
        and (not names[code].endswith("区") if names[code] else code[2:] == "100" or code in _SECOND_CITIES)
    ]
    city_of = {
        ward: max((city for city in cities if city[:2] == ward[:2] and city < ward), default=None)
        for ward in designated
        if ward not in cities
    }
    # A ward whose own city is not in the table must not be given to the city before it.
    city_of = {
        ward: city
        for ward, city in city_of.items()
        if city and not any(city < other < ward for other in _SECOND_CITIES)
    }
    if level == "ward":
        return local - set(city_of.values())
    tokyo = {"13100"} & set(city_of.values())
    return local - tokyo - {ward for ward, city in city_of.items() if city != "13100"}


def _without_subtotals(labels: list[Label], texts: list[str], source: str, report: Report) -> list[Label]:
    """Mark as 'other' each class that finer classes of the table fill exactly."""
    spans = {(label.lower, label.upper) for label in labels if label.kind == "class"}

    def is_filled(lower: float, upper: float) -> bool:
        reached = {lower}
        for start, end in sorted(spans - {(lower, upper)}):
            if start in reached:
                reached.add(end)
        return upper in reached

    subtotal = [label.kind == "class" and is_filled(label.lower, label.upper) for label in labels]
    if any(subtotal):
        report.note(f"{source}: left out the subtotals {listing(np.array(texts)[subtotal])}.")
    return [Label("other") if drop else label for label, drop in zip(labels, subtotal, strict=True)]
