"""From a path or a DataFrame to named columns of ids and numbers, with errors that say where."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError
from ...messages import Message
from ...messages.phrases import number
from ..areas import clean_ids
from ..report import Report
from ..vocabulary import HEADINGS, PATTERNS
from .grids import body_under, choose_grid, head, header_position, with_subheadings
from .numerals import Mark, Numerals, distinct, is_typed, scan, typed_values
from .periods import When, may_be_three_years, parse_periods, span_between
from .sources import FALLBACKS, File, Grid, as_pandas, is_frame, open_file, read_grids, read_parquet

AREA, PERIOD, NAME = HEADINGS.area, HEADINGS.period, HEADINGS.name


def heading_key(heading: Any) -> str:
    """A heading without case, width, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(heading)).casefold())


def has_heading(*names: str) -> Callable[[list[str]], bool]:
    return lambda row: any(heading_key(cell) in names for cell in row)


@dataclass
class Table:
    """Cells under a header. Columns are addressed by position, since headings may repeat or be empty."""

    cells: pd.DataFrame
    headings: list[str]
    name: str
    """The file's name, or the argument's for a DataFrame."""
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the user has stated it."""
    usual_decimal: str | None = None
    """The mark to assume where the numbers leave it open."""
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    report: Report = field(default_factory=Report)
    known_spans: dict[str, int] = field(default_factory=dict)
    """By period, the years that a reader has found its tables to cover."""
    _scans: dict[int, Numerals] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.cells)

    def column(self, position: int) -> pd.Series:
        return self.cells.iloc[:, position]

    def rows(self, keep: Bool[np.ndarray, " row"]) -> "Table":
        return replace(self, cells=self.cells[keep])

    @cached_property
    def keys(self) -> list[str]:
        return [heading_key(heading) for heading in self.headings]

    def error(self, code: str, /, **facts: Any) -> InputError:
        return InputError.of(code, source=self.name, **facts)

    def note(self, code: str, /, **facts: Any) -> None:
        self.report.note(code, source=self.name, **facts)

    def doubt(self, code: str, /, **facts: Any) -> None:
        self.report.doubt(code, source=self.name, **facts)

    def find(self, *names: str) -> int | None:
        keys = self.keys
        for name in map(heading_key, names):
            matches = [position for position, key in enumerate(keys) if key == name]
            # A covariate 'Area' may stand beside the id column 'area'.
            exact = [position for position in matches if self.headings[position] == name]
            if len(matches) > 1 and len(exact) != 1:
                raise self.error("repeated-column", size=len(matches), column=name)
            if matches:
                return (exact or matches)[0]
        return None

    def require(self, *names: str) -> int:
        position = self.find(*names)
        if position is None:
            # Under headings that begin with blanks, the first row of data has been taken for the header.
            blanks = next((n for row in self.titles[-1:] for n, cell in enumerate(row) if cell), 0)
            if blanks and any(re.fullmatch(r"[\d.,]+", each) for each in self.headings[blanks:]):
                raise self.error("unnamed-columns", size=blanks, row=len(self.titles) + 1, column=names[0])
            raise self.error("missing-column", column=names[0], columns=self.headings)
        return position

    def where(self, row: int) -> str:
        """The file, row and area of a row given by position."""
        column = next((self.keys.index(name) for name in AREA if name in self.keys), None)
        area = "" if column is None else self.cells.iat[row, column]
        return f"{self.name}, row {self.cells.index[row]}" + (
            "" if pd.isna(area) or area == "" else f" (area {area})"
        )

    def refuse(self, bad: Bool[np.ndarray, " row"], column: int, code: str, /, **facts: Any) -> None:
        """Raise an error that shows the first bad cell, if there is one."""
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            cell = self.cells.iat[row, column]
            shown = "empty" if cell is None or cell is pd.NA or str(cell) in ("", "nan") else f"'{cell}'"
            place = Message("table-cell", row=self.where(row), column=self.headings[column], cell=shown)
            more = [] if shown.isascii() else [Message("perhaps-garbled")]
            more += [Message("more-rows", size=others)] if others else []
            raise InputError.of(code, place=place, more=more, **facts)

    def text(self, column: int) -> pd.Categorical:
        codes, cells = distinct(self.column(column))
        return _recode(codes, [" ".join(unicodedata.normalize("NFC", str(cell)).split()) for cell in cells])

    def ids(self, column: int, *, allow_blank: bool = False) -> pd.Categorical:
        """Area ids as text, with sorted categories."""
        codes, cells = distinct(self.column(column))
        ids = _recode(codes, clean_ids(cells, self.name))
        if not allow_blank:
            code = "cell-missing-area" if (codes < 0).any() else "cell-blank-area"
            self.refuse(np.asarray(ids == ""), column, code)
        return ids

    def without_totals(self, column: int) -> "Table":
        """The table without the rows whose area is called 'Total' or the like."""
        ids = self.ids(column)
        totals = [area for area in ids.categories if PATTERNS.total_row.fullmatch(area)]
        if not totals or len(totals) == len(ids.categories):
            return self
        self.note("total-rows-left-out", totals=totals)
        return self.rows(~ids.isin(totals))

    def periods(self, column: int) -> Float[np.ndarray, " row"]:
        """Numbers as they are, a span of years as its last year, and a date as its year."""
        return read_periods(self, column)[1]

    def spans(self, first: np.ndarray, last: np.ndarray) -> Int[np.ndarray, " row"]:
        """How many years each row covers; 0 if a column `span` leaves that open."""
        spans = span_between(first, last)
        if (column := self.find("span")) is not None:
            stated = self.marked_numbers(column)[0]
            return np.where(spans > 1, spans, np.where(np.isin(stated, range(1, 12)), stated, 0)).astype(int)
        for period, span in self.known_spans.items():
            spans[(first == last) & (last == float(period))] = span
        return spans

    def numbers(self, column: int) -> Float[np.ndarray, " row"]:
        """A column's numbers, with NaN for blanks and for symbols that stand for a missing figure."""
        values, marks = self.marked_numbers(column)
        self.refuse(marks == Mark.TEXT, column, "cell-not-a-number")
        return values

    def marked_numbers(
        self, column: int, *, siblings: Sequence[int] = ()
    ) -> tuple[Float[np.ndarray, " row"], Int[np.ndarray, " row"]]:
        """Numbers and `Mark`s. `siblings` are all the columns of counts, if this is one of them."""
        if is_typed(self.column(column)):
            return typed_values(self.column(column))
        return self.scan(column).values(self.decimal or _decimal_mark(self, column, siblings))

    def is_numeric(self, column: int) -> bool:
        """Whether the column holds numbers or the symbols for them, and more of those than of words."""
        cells = self.column(column)
        if is_typed(cells):
            return True
        found = self.scan(column)
        words = (found.marks == Mark.TEXT) & ~found.with_dot & ~found.with_comma
        return bool(words[found.codes].sum() < (~words & (found.marks != Mark.BLANK))[found.codes].sum())

    def has_percent_signs(self, column: int) -> bool:
        return not is_typed(self.column(column)) and self.scan(column).percent

    def scan(self, column: int) -> Numerals:
        if column not in self._scans:
            self._scans[column] = scan(self.column(column))
        return self._scans[column]

    def scans(self, columns: Iterable[int] | None = None) -> list[Numerals]:
        """Those of the columns that hold text. By default all but ids and names."""
        if columns is None:
            columns = [column for column, key in enumerate(self.keys) if key not in (*AREA, *NAME)]
        return [self.scan(column) for column in columns if not is_typed(self.column(column))]

    def refuse_repeats(self, keys: pd.DataFrame) -> None:
        repeated = keys.duplicated().to_numpy()
        if repeated.any():
            row = int(repeated.argmax())
            what = " and ".join(
                f"{name} {number(value) if name == 'period' else value}"
                for name, value in keys.iloc[row].items()
            )
            raise self.error("repeated-row", row=self.cells.index[row], what=what, size=repeated.sum())


def _decimal_mark(table: Table, column: int, siblings: Sequence[int]) -> str:
    """Decide by the column's own numbers, then by the other columns', then by the kind of file.

    `siblings` are the columns of counts if this is one.
    """

    def refusal(code: str, *examples: str) -> InputError:
        place = {"source": table.name, "column": table.headings[column]}
        return InputError.of(code, **place, examples=examples, advice=Message("state-decimal-mark"))

    (own,) = table.scans([column])
    dots, commas = own.needing("."), own.needing(",")
    open_dots, open_commas = own.ambiguous("."), own.ambiguous(",")
    usual = table.usual_decimal or ("." if table.separator in (",", " ", None) else None)
    _, stated = FALLBACKS.get()
    if len(dots) and len(commas):
        raise refusal("mixed-decimal-marks", dots.iloc[0], commas.iloc[0])
    if len(commas) and usual == "." and len(open_commas) > 4 * len(commas):
        raise refusal("stray-decimal-comma", commas.iloc[0], open_commas.iloc[0])
    if len(commas):
        return ","
    if len(dots) or not (len(open_dots) or len(open_commas)):
        return "."
    if table.usual_decimal == "." and table.separator == "," and not len(open_dots) and not stated:
        return "."
    shown = [mark for mark in ".," if any(len(other.needing(mark)) for other in table.scans())]
    if len(shown) == 1:
        return shown[0]
    # A point in a comma-separated file is a decimal point, whatever the command's other files have.
    if stated and (table.separator != "," or siblings or not len(open_dots)):
        return stated
    alike = table.scans(siblings) or [own]
    if any(each.has_ungrouped_thousands for each in alike) and not (len(open_dots) and len(open_commas)):
        # Thousands go unmarked here, so the mark sets off decimals.
        return "." if len(open_dots) else usual or ","
    # 987 beside 1.234 is how much of Europe writes whole numbers.
    grouped = len(open_dots) > 0 and any(each.has_small_integers for each in alike)
    if usual:
        mixed = len(open_dots) > 0 and any(each.is_partly_typed for each in alike)
        # Counts seldom have decimals, and hardly ever three in every figure.
        dotted = len(open_dots) > 0 and len(siblings) > 0 and not own.percent
        unclear = mixed or (dotted and (grouped or table.separator in (";", "\t", "|")))
        if dotted and not unclear:
            table.report.doubt("point-taken-as-decimal", source=table.name)
    else:
        unclear = grouped or len(open_commas) > 0 or table.separator == ";"
    if not unclear:
        return usual or "."
    if stated:
        return stated
    raise refusal("unclear-decimal-mark", (open_dots if len(open_dots) else open_commas).iloc[0])


def read_periods(table: Table, column: int, *, parts_of_years: bool = False) -> tuple[np.ndarray, ...]:
    """The rows' fields of `When`. Several dates in a year are refused, unless `parts_of_years` are due."""
    values, marks = table.marked_numbers(column)
    periods = _, last, is_date = values.copy(), values, np.zeros(len(values), dtype=bool)
    if not is_typed(table.column(column)) and (np.abs(values - 2) < 0.2).all():
        grouped = np.array(
            [bool(re.fullmatch(r"\d[.,]\d{3}", text)) for text in table.text(column).categories]
        )
        table.refuse(np.full(len(values), grouped.all()), column, "cell-marked-year")
    if (worded := marks == Mark.TEXT).any():
        codes, cells = distinct(table.column(column)[worded])
        parsed = parse_periods(list(cells[:-1]))
        rows = np.array([when or When(np.nan, np.nan) for when in parsed], dtype=float)[codes]
        for target, found in zip(periods, rows.T, strict=True):
            target[worded] = found
        known = [(str(cell).strip(), when) for cell, when in zip(cells, parsed, strict=False) if when]
        if not parts_of_years:
            years, times = np.unique([when.last for _, when in known if when.is_date], return_counts=True)
            table.refuse(is_date & np.isin(last, years[times > 1]), column, "cell-shares-year")
            if may_be_three_years(months := [text for text, when in known if when.is_date]):
                table.doubt("month-or-span", text=months[0])
            if read := [
                f"{text} as {number(when.last)}" for text, when in known if text != number(when.last)
            ]:
                table.note("periods-read", readings=sorted(read))
    table.refuse(~np.isfinite(last), column, "cell-not-a-period")
    return periods


def _recode(codes: Int[np.ndarray, " row"], labels: Iterable[str]) -> pd.Categorical:
    new, categories = pd.factorize(np.array(list(labels), dtype=object), sort=True)
    codes = new[codes]
    used = np.bincount(codes, minlength=len(categories)) > 0
    return pd.Categorical.from_codes((used.cumsum() - 1)[codes], pd.Index(categories[used], dtype=object))


def read_table(
    source: Any,
    role: str,
    report: Report,
    *,
    is_header: Callable[[list[str]], bool] = has_heading(*AREA, *PERIOD),  # noqa: B008
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    prepare: Callable[[Grid], Grid] = lambda grid: grid,
) -> Table:
    """Read any table argument. `role` names it in messages, and `is_header` tells its header from titles."""
    if decimal not in (None, ".", ","):
        raise InputError.of("unusable-decimal", decimal=decimal)
    if is_frame(source):
        table = _from_frame(as_pandas(source), role)
    elif (file := source if isinstance(source, File) else open_file(source, role)).is_parquet:
        table = _from_frame(read_parquet(file), file.name)
    else:
        grid = prepare(choose_grid(read_grids(file, encoding, report), is_header, sheet, file.name))
        table = from_grid(grid, header_position(grid, is_header), report)
    table.decimal, table.report = decimal, report
    return table


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    spans = frame.attrs.get("spans")
    frame = pd.DataFrame(frame, copy=False)
    frame.attrs = {}
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError.of("nested-column-names", source=name)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if levels := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(levels)
    if frame.index.nlevels > 1 or not frame.index.is_unique:
        frame = frame.reset_index(drop=True)
    if len(frame.columns) and frame.iloc[:, 0].isna().any():
        frame = frame.dropna(how="all")
    headings = [
        "" if re.fullmatch(r"Unnamed: \d+", str(each)) else str(each).strip() for each in frame.columns
    ]
    return _with_rows(Table(frame, headings, name, known_spans=spans if isinstance(spans, dict) else {}))


def _with_rows(table: Table) -> Table:
    if not len(table):
        raise table.error("no-rows")
    return table


def from_grid(grid: Grid, header: int, report: Report) -> Table:
    """The table under row `header`."""
    grid = with_subheadings(grid, header)
    top, body = head(grid)[: header + 1], body_under(grid, header, report)
    headings = top[-1][: body.shape[1]]
    return _with_rows(Table(body, headings, grid.name, grid.separator, titles=top[:-1], report=report))
