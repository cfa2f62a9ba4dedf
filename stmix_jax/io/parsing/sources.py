"""From a file to a grid of cells: the one place that deals with archives, encodings and separators."""

import codecs
import csv
import gzip
import io
import json
import os
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from ...errors import InputError
from .. import limits
from ..report import Report
from ..vocabulary import PATTERNS


class ArrowTable(Protocol):
    """A table of polars, pyarrow or another library that hands its columns over as Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = FilePath | pd.DataFrame | ArrowTable

HEAD_ROWS = 200
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


FALLBACKS: ContextVar[tuple[str | None, str | None]] = ContextVar("fallbacks", default=(None, None))
"""The encoding and the decimal mark of any file that leaves them open. The command line sets them."""


@contextmanager
def reading_with(encoding: str | None, decimal: str | None) -> Iterator[None]:
    token = FALLBACKS.set((encoding, decimal))
    try:
        yield
    finally:
        FALLBACKS.reset(token)


@dataclass(frozen=True)
class Grid:
    """Cells as they stand in a file or sheet, indexed by row number. Empty cells are ''."""

    cells: pd.DataFrame
    name: str
    separator: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class File:
    """A file's content, unpacked if it came as .gz or .zip."""

    content: bytes
    name: str

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    @property
    def is_parquet(self) -> bool:
        return self.content.startswith(b"PAR1")


def is_frame(source: Any) -> bool:
    is_column = isinstance(source, pd.Series) or not hasattr(type(source), "schema")
    return isinstance(source, pd.DataFrame) or (hasattr(source, "__arrow_c_stream__") and not is_column)


def as_pandas(source: Any) -> Any:
    """A polars or Arrow table as a DataFrame; anything else as it is."""
    if isinstance(source, pd.DataFrame) or not is_frame(source):
        return source
    import pyarrow as pa

    table = pa.table(source)
    # polars writes categories with unsigned codes, which pandas does not take.
    fields = [
        field.with_type(pa.dictionary(pa.int32(), field.type.value_type))
        if pa.types.is_dictionary(field.type)
        else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields, table.schema.metadata)).to_pandas(integer_object_nulls=True)


def as_rows(source: Any, *columns: str) -> Any:
    """A dict or a Series as a table of these two columns; anything else as it is."""
    is_pairs = isinstance(source, Mapping | pd.Series)
    return pd.DataFrame(list(source.items()), columns=columns, dtype=object) if is_pairs else source


def existing_path(source: Any, role: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError.of("not-a-source", role=role, kind=type(source).__name__)
    if "://" in str(source):
        raise InputError.of("source-is-address", role=role, source=source)
    path = Path(source).expanduser()
    if os.path.isdir(path):
        raise InputError.of("source-is-folder", role=role, source=source)
    if not os.path.exists(path):
        raise InputError.of("no-such-file", role=role, path=str(source)[:300])
    _check_size(path.stat().st_size, path.name)
    return path


def open_file(source: Any, role: str) -> File:
    path = existing_path(source, role)
    try:
        with path.open("rb") as stream:
            file = File(stream.read(), path.name)
        if file.content.startswith(b"\x1f\x8b"):
            file = File(_gunzip(file), path.stem)
        elif file.is_workbook:
            file = _unzip(file)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError.of("unreadable-file", source=path.name, cause=str(error)) from error
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.of("old-excel-file", source=file.name)
    return file


def _check_size(size: int, name: str) -> None:
    limits.check_limit(size, limits.MAX_FILE_BYTES, "too-many-bytes", source=name)


def _gunzip(file: File) -> bytes:
    content = bytearray()
    with gzip.open(io.BytesIO(file.content)) as stream:
        while block := stream.read(1 << 24):
            content += block
            _check_size(len(content), f"{file.name}, unpacked")
    return bytes(content)


def _unzip(file: File) -> File:
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), f"{file.name}, unpacked")
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            return file
        if "mimetype" in names:
            raise InputError.of("opendocument-file", source=file.name)
        tables = [name for name in names if not name.endswith("/") and not PATTERNS.side_file.search(name)]
        if len(tables) > 1:
            tables = [name for name in tables if name.lower().endswith(".csv")] or tables
        if len(tables) != 1:
            raise InputError.of("unclear-archive", source=file.name, tables=tables or ["no table"])
        return File(archive.read(tables[0]), Path(tables[0]).name)


def decode(file: File, encoding: str | None, report: Report) -> str:
    """The file's text with Unix line ends."""
    content = file.content
    fallback, _ = FALLBACKS.get()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:2000])
    if encoding is None and b"\x1b$" in content:  # ISO 2022 passes for UTF-8
        encoding = fallback
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError.of("unknown-encoding", encoding=encoding) from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError.of(
                "wrong-encoding", source=file.name, encoding=encoding, byte=error.start
            ) from None
        if fallback:
            return decode(file, fallback, report)
        text, guess = _decode_legacy(content)
        western = guess in ("Windows-1252", "Latin-1") and "\0" not in text
        if western and (garbled := PATTERNS.garbled.search(text)):
            row = text.count("\n", 0, garbled.start()) + 1
            raise InputError.of("garbled-text", source=file.name, row=row, text=garbled[0][:20]) from None
        report.note("guessed-encoding", source=file.name, guess=guess)
    if "\0" in text.rstrip("\0"):
        raise InputError.of("not-a-text-file", source=file.name)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if text.startswith("```"):  # pasted from Markdown
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError.of("empty-file", source=file.name)
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode_legacy(content: bytes) -> tuple[str, str]:
    # Western text may be valid Shift-JIS too, but then it gives lone kanji and never whole words.
    for codec, name in [("cp932", "Shift-JIS"), ("euc_jp", "EUC-JP")]:
        try:
            text = content.decode(codec)
        except UnicodeDecodeError:
            continue
        foreign = len(text) - len(text.encode("ascii", "ignore"))
        # Chinese, Korean and Cyrillic code pages are valid EUC-JP too, but give none of its common letters.
        is_usual = codec == "cp932" or len(PATTERNS.common_in_japanese.findall(text)) > 0.03 * foreign
        if is_usual and sum(len(run[0]) for run in PATTERNS.japanese_run.finditer(text)) > 0.6 * foreign:
            return text, name
    try:
        return content.decode("cp1252"), "Windows-1252"
    except UnicodeDecodeError:
        return content.decode("latin-1"), "Latin-1"


def read_grids(file: File, encoding: str | None, report: Report) -> list[Grid]:
    """One grid for a text file, one for each sheet of a workbook."""
    if file.is_workbook:
        return _sheets(file)
    text = decode(file, encoding, report)
    if re.match(r"\s*<[!?a-zA-Z][^,;\t\n]*>", text):
        raise InputError.of("web-page", source=file.name)
    if file.suffix == ".json" or re.match(r'\s*\[\s*[\[{]\s*"', text):
        return [grid_of_rows(parse_json(text, file.name), file.name)]
    return [_text_grid(text, file.name)]


def read_parquet(file: File) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        layout = pq.read_metadata(pa.BufferReader(file.content))
        _check_size(layout.num_rows * layout.num_columns, f"{file.name}, unpacked")
        return pd.read_parquet(io.BytesIO(file.content))
    except (pa.ArrowException, OSError) as error:
        raise InputError.of("damaged-parquet", source=file.name, cause=str(error)) from error


def parse_json(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError.of("invalid-json", source=name, cause=str(error)) from None


def grid_of_rows(rows: Any, name: str, sheet: str | None = None) -> Grid:
    """From a list of rows under a header, or of records."""
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        header = list(dict.fromkeys(key for row in rows for key in row))
        rows = [header, *([row.get(key) for key in header] for row in rows)]
    flat = isinstance(rows, list) and all(isinstance(row, list) for row in rows)
    if not flat or any(isinstance(cell, list | dict) for row in rows for cell in row):
        raise InputError.of("json-not-a-table", source=name)
    width = max(map(len, rows), default=0)
    rows = [row + [None] * (width - len(row)) for row in rows]
    cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    return Grid(cells.where(cells.notna(), ""), name, sheet=sheet)


def _text_grid(text: str, name: str) -> Grid:
    start = text[:2_000_000]
    try:
        separator = _separator(start)
        # Titles and footnotes may be wider than the table.
        width = max(map(len, _first_rows(start, separator)), default=1)
        limits.check_limit(width, limits.MAX_COLUMNS, "too-many-columns", source=name)
        width = max(width, *(line.count(separator) + 1 for line in text[-4000:].split("\n")[-10:]))
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != "\t",
        )
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise InputError.of("malformed-table", source=name, cause=cause) from None
    return Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), name, separator)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    return list(islice(rows, HEAD_ROWS))


def _separator(text: str) -> str:
    """The separator that gives the most rows one width; commas, which also occur in numbers, lose ties."""
    if declared := re.match(r'"?sep=([,;\t|])', text):
        return declared[1]

    def regular_rows(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in _first_rows(text, separator) if len(row) > 1)
        except csv.Error:
            return 0
        # Splitting at all counts too, so that ragged rows do not hand the choice to a stray character.
        return max(widths.values(), default=0) + widths.total()

    best = max(["\t", ";", "|", ","], key=regular_rows)
    if regular_rows(" ") > 4 * regular_rows(best):
        return " "
    return best if regular_rows(best) else ","


def _sheets(file: File) -> list[Grid]:
    import openpyxl

    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not needed
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers declare a wrong extent
                    sheets[sheet.title] = [[_as_shown(cell) for cell in row] for row in sheet.iter_rows()]
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise InputError.of("damaged-workbook", source=file.name, cause=str(error)) from error
    return [grid_of_rows(rows, file.name, title) for title, rows in sheets.items()]


class _Padded(int):
    """A number that, as an id or a label, has the leading zeros of its format."""

    width = 0

    def __str__(self) -> str:
        return f"{int(self):0{self.width}}"


class _Percent(float):
    """A number that its format shows as a percentage."""


def with_percent_signs(grid: Grid) -> Grid:
    """For counts, whose percentages stand beside margins that are written in points."""
    if grid.sheet is None:
        return grid
    cells = grid.cells.map(lambda cell: f"{100 * cell:.10f}%" if isinstance(cell, _Percent) else cell)
    return replace(grid, cells=cells.astype(object))


def _as_shown(cell: Any) -> Any:
    """A cell's value, which remembers the leading zeros or the percent sign that its format shows."""
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        style = re.sub(r'"[^"]*"|[\\_].', "", cell.number_format or "").partition(";")[0]
        if re.fullmatch("00+", style) and value == int(value):
            value = _Padded(value)
            value.width = len(style)
        elif "%" in style:
            return _Percent(value)
    return value
