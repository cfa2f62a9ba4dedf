"""`read_estat`: from downloads to counts."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ...errors import InputError
from ...messages.phrases import named
from ..areas import report_code_changes
from ..counts.entries import Entries, Rows
from ..counts.exports import other_reader
from ..counts.grouped import Grouped
from ..counts.interpretation import interpret
from ..counts.layouts import check_class_columns, may_hold_counts
from ..counts.reader import Classes, in_unit, join_files, load_classes, with_periods
from ..parsing.grids import head
from ..parsing.labels import GivenLabels, Label, has_classes, label_key, parse_labels
from ..parsing.periods import western_years
from ..parsing.sources import Grid, Source
from ..parsing.tables import Table, heading_key, read_table
from ..report import Report, with_unit
from ..vocabulary import HEADINGS, PATTERNS
from .levels import of_level

_UNITS: dict[float, str] = {1: "yen", 1_000: "thousand yen", 1_000_000: "million yen"}
_SURVEY = re.compile(r"統計名[：:] *(?:\S*?\d年)?(\S+)")
_KIND_OF_AREA = "地域識別コード"


def read_estat(
    source: Source | Iterable[Source],
    *,
    period: float | Iterable[float] | None = None,
    level: Literal["ward", "city", "prefecture"] = "ward",
    select: Mapping[str, str] | None = None,
    unit: float = 1_000_000,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    classes: Classes | None = None,
) -> pd.DataFrame:
    """Read an e-Stat table of households by income class, such as those of the Housing and Land Survey.

    It reads downloads from the database view (CSV or xlsx, with codes), with the classes in columns or in
    rows, the workbooks under ファイル, and the API's CSV. "-" is zero; classes with "***", "X" or "..." are
    withheld, as in `read_counts`. Totals, subtotals and 不詳 (not stated) are never taken for classes. The
    counts are population estimates, so give `IncomeData` a `sampling_fraction`.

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
        decimal: The decimal mark of a file that a spreadsheet has saved again, if it is unclear.
        classes: The edges in yen of labels that are not understood, as in `read_counts`.

    Returns:
        Columns area (five digits), period, lower, upper, count and name. `.attrs["notes"]` says what was left
        out, and a warning too if that is households.
    """
    if level not in ("ward", "city", "prefecture"):
        raise InputError.of("unusable-estat-level", level=level)
    report = Report()
    parts, names, labels = [], [], load_classes(classes, report)
    publisher = ["e-Stat"]
    for each, given in with_periods(source, period, report):
        table = read_table(
            each,
            "e-Stat table",
            report,
            is_header=_is_header,
            encoding=encoding,
            decimal=decimal,
            prepare=_under_one_header,
        )
        table.usual_decimal = "."
        parts.append(_counts(table, given and given.last, level, dict(select or {}), labels))
        names.append(table.name)
        publisher += [found for row in table.titles for found in _SURVEY.findall(" ".join(row))]
    grouped = join_files(parts, names, report)
    report_code_changes(grouped.keys, report)
    counts = report.attach(in_unit(grouped, unit).to_frame())
    kind = "prefecture" if level == "prefecture" else "municipality"
    counts.attrs["about"] = {"source": ", ".join(dict.fromkeys(publisher)), "kind": kind}
    return with_unit(counts, _UNITS.get(unit, f"{unit:,.10g} yen"))


def _is_area_code(heading: str) -> bool:
    key = heading_key(heading)
    return key in HEADINGS.estat_area or (bool(PATTERNS.estat_area.fullmatch(key)) and key != _KIND_OF_AREA)


def _is_header(row: list[str]) -> bool:
    return _has_areas(row) or has_classes(_labels(row))


def _has_areas(row: list[str]) -> bool:
    return any(_is_area_code(cell) or cell == _KIND_OF_AREA or cell.startswith("地域区分") for cell in row)


def _uncoded(text: str) -> str:
    """Some tables put a category's code before its name, as in '01_300万円未満'."""
    return re.sub(r"^[0-9A-Za-z]{1,5}_", "", text)


def _labels(texts: Iterable[str], given: GivenLabels | None = None) -> list[Label]:
    texts = list(texts)
    parsed = parse_labels(map(_uncoded, texts), given)
    return [(given or {}).get(label_key(text), label) for text, label in zip(texts, parsed, strict=True)]


def _under_one_header(grid: Grid) -> Grid:
    """A file download heads its figures in the rows 表章項目 and 項目名, above the header of the areas."""
    rows = head(grid)
    header = next((position for position, row in enumerate(rows) if _has_areas(row)), 0)
    above = {key: row for row in rows[:header] for key in ("表章項目", "項目名") if key in row}
    if not above:
        return grid
    blank = [""] * len(rows[header])
    measures, items = above.get("表章項目", blank), above.get("項目名", blank)
    start = max(row.index(key) for key, row in above.items()) + 1
    cells = grid.cells.copy()
    for column in range(start, len(blank)):
        is_other_measure = (
            measures[column] and "世帯数" not in measures[column] and "世帯数" in "".join(measures)
        )
        heading = measures[column] if is_other_measure else items[column] or measures[column]
        cells.iat[header, column] = rows[header][column] or heading
    # Without those rows, none of them can be taken for the header.
    titles = [position for position, row in enumerate(rows[:header]) if sum(map(bool, row)) <= 2]
    return replace(grid, cells=cells.iloc[[*titles, *range(header, len(cells))]])


def _areas(table: Table) -> tuple[np.ndarray, np.ndarray, set[int]]:
    """Each row's code and name, and the columns that say where it is."""
    keys = table.keys
    places = {column for column, key in enumerate(keys) if re.match("地域|都道府県|市区町村|全国", key)}
    codes = [column for column, heading in enumerate(table.headings) if _is_area_code(heading)]
    if codes:
        code = next((column for column in codes if keys[column] in HEADINGS.estat_area), codes[0])
        # The API's CSV has the names right after the codes.
        after = [code + 1] if keys[code] == "areacode" else []
        its_name = keys[code].removesuffix("コード")
        name = next((c for c, key in enumerate(keys) if c != code and (c in after or key == its_name)), None)
        ids = table.ids(code).to_numpy(object)
        table.refuse(
            np.array([not re.fullmatch(r"\d{1,5}", each) for each in ids]), code, "cell-not-an-area-code"
        )
        names = np.full(len(table), "", dtype=object) if name is None else table.text(name).to_numpy(object)
        return ids, names, {code} if name is None else {code, name}
    for column in sorted(places, reverse=True):
        parts = pd.Series(table.text(column).to_numpy(object), dtype=object).str.extract(
            r"^(\d{5})[_ ] ?(.*)$"
        )
        if parts[0].notna().any():
            table.refuse(parts[0].isna().to_numpy(), column, "cell-not-a-coded-area")
            return parts[0].to_numpy(object), parts[1].to_numpy(object), places
    raise table.error("estat-without-codes", advice=other_reader(table, "estat"))


def _counts(
    table: Table, period: float | None, level: str, select: dict[str, str], given: GivenLabels
) -> Grouped:
    headings = _labels(table.headings, given)
    check_class_columns(table, headings)
    ids, names, places = _areas(table)
    times = [column for column, key in enumerate(table.keys) if PATTERNS.estat_time.match(key)]
    class_column = None if has_classes(headings) else _class_column(table, given)
    rest = [
        column
        for column, key in enumerate(table.keys)
        if column not in (*places, class_column, *times) and not PATTERNS.estat_no_dimension.fullmatch(key)
    ]
    if class_column is None:
        figures = [column for column, label in enumerate(headings) if label.kind not in ("other", "aside")]
        unknown = [c for c in rest if headings[c].kind == "other" and may_hold_counts(table, c, figures)]
        dimensions = [column for column in rest if column < min(figures) and column not in unknown]
    else:
        figures = [column for column in rest if table.is_numeric(column)]
        dimensions = [column for column in rest if column not in figures]
        value, select = _value_column(table, figures, select)
    keep = _one_category_each(table, dimensions, select)
    if class_column is not None:
        texts = table.text(class_column)
        keep &= np.array([label.kind != "aside" for label in _labels(texts.categories, given)])[texts.codes]
    table, ids, names = table.rows(keep), ids[keep], names[keep]
    periods = _periods(table, times, period)
    # A spreadsheet strips leading zeros, and some tables give prefectures two digits.
    ids = np.array([each.zfill(2) + "000" if len(each) <= 2 else each.zfill(5) for each in ids], dtype=object)
    keep = np.zeros(len(table), dtype=bool)
    for year in np.unique(periods):
        rows = periods == year
        keep[rows] = pd.Series(ids[rows]).isin(
            of_level(dict(zip(ids[rows], names[rows], strict=True)), level)
        )
    if not keep.any():
        raise table.error("no-areas-of-level", level=level)
    if not keep.all():
        others = sorted(set(map(named, ids[~keep], names[~keep])))
        table.note("other-level-areas", size=len(others), others=others)
    table, ids, periods, names = table.rows(keep), ids[keep], periods[keep], names[keep]

    kept = Rows(table, pd.Categorical(ids), periods, {"name": pd.Categorical(names)})
    if class_column is None:
        columns = {column: headings[column] for column in sorted(figures + unknown)}
        entries = Entries.wide(kept, columns)
    else:
        texts = table.text(class_column)
        written = list(texts.categories)
        entries = Entries.long(kept, value, _labels(written, given), texts.codes, written)
    entries.total_hides_unstated = True
    return interpret(entries, dash="zero")


def _value_column(table: Table, figures: list[int], select: dict[str, str]) -> tuple[int, dict[str, str]]:
    """The column of counts, and what is left of `select` once it has chosen among columns."""
    if (value := table.find("value")) is not None:
        return value, select
    by_name = {heading_key(_uncoded(table.headings[column])): column for column in figures}
    for heading, category in select.items():
        in_rows = table.find(heading) is not None and table.headings[table.require(heading)][0] != "/"
        if not in_rows and (column := by_name.get(heading_key(_uncoded(str(category))))) is not None:
            return column, {key: each for key, each in select.items() if key != heading}
    labels = dict(zip(figures, _labels(table.headings[column] for column in figures), strict=True))
    counts = [column for column in figures if labels[column].kind != "aside"]
    totals = [column for column in counts if labels[column].kind == "total"]
    for found in (totals, [column for column in counts if "世帯数" in table.headings[column]], counts):
        if len(found) == 1:
            table.note("count-column-chosen", column=table.headings[found[0]])
            return found[0], select
    if not counts:
        raise table.error("no-count-column")
    shown = [table.headings[column] for column in counts]
    raise table.error("several-count-columns", shown=shown, first=shown[0])


def _class_column(table: Table, given: GivenLabels) -> int:
    for column in range(len(table.headings)):
        texts = [text for text in table.text(column).categories if given or "円" in text]
        if has_classes(_labels(texts, given)):
            return column
    raise table.error("no-estat-classes")


def _one_category_each(table: Table, dimensions: list[int], select: dict[str, str]) -> np.ndarray:
    """Which rows hold the total, or the chosen category, of tenure, family type and the like."""
    chosen = {table.require(heading): str(category) for heading, category in select.items()}
    keep = np.ones(len(table), dtype=bool)
    for column in sorted({*dimensions, *chosen}):
        cells, heading = table.text(column), table.headings[column]
        categories = list(cells.categories)
        if column in chosen:
            key = heading_key(chosen[column])
            wanted = [each for each in categories if key in (heading_key(each), heading_key(_uncoded(each)))]
        elif len(categories) > 1:
            labels = dict(zip(categories, _labels(categories), strict=True))
            wanted = [each for each in categories if labels[each].kind == "total" or each.endswith("総数")]
        else:
            continue
        if len(wanted) != 1:
            raise table.error("category-needed", heading=heading, categories=categories, last=categories[-1])
        keep &= np.asarray(cells == wanted[0])
        others = [each for each in categories if each != wanted[0]]
        code = "category-chosen" if others else "only-category"
        table.note(code, heading=heading, kept=wanted[0], others=others)
    if not keep.any():
        raise table.error("no-such-categories")
    return keep


def _year(text: str) -> float:
    text = western_years(text)
    found = re.match(r"((?:19|20)\d\d)(?:\d{6}|年.*)?$", text) or re.search(r"((?:19|20)\d\d)年", text)
    return float(found[1]) if found else np.nan


def _periods(table: Table, times: list[int], period: float | None) -> np.ndarray:
    for column in times:
        cells = table.text(column)
        years = np.array([_year(text) for text in cells.categories])[cells.codes]
        if not np.isnan(years).any():
            if period is not None and len(set(years)) > 1:
                raise table.error("several-estat-years", years=np.unique(years))
            return years if period is None else np.full(len(table), period)
    if period is None:
        titles = [row for row in table.titles if row and re.match("実施年月|調査年月|統計名", row[0])]
        period = next((year for row in titles for cell in row if (year := _year(cell)) > 0), None)
    if period is None:
        # Any other title will do if it leaves one year, and is not about the day of publication.
        titles = [row for row in table.titles if not re.search("公開|公表|更新|時点|作成", "".join(row))]
        found = set(re.findall(r"((?:19|20)\d\d)年", western_years(" ".join(map(" ".join, titles)))))
        period = float(found.pop()) if len(found) == 1 else None
    if period is None:
        raise table.error("unknown-estat-year")
    return np.full(len(table), period)
