"""estimates.xlsx: the table with formats, and a sheet that says what it holds."""

import re
import zipfile
from collections.abc import Iterator
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, PatternFill

from .. import __version__
from ..errors import warn
from ..files import replacing
from ..messages import Message, templates
from .contents import CSV, Contents
from .wording import Wording, standing, tail_sentence

_MOST_ROWS = 250_000
_FONT = "Calibri"
_AMOUNTS = ("estimate", "sd", "low", "high")
_PERCENTAGES = ("cv", "open_class_share")
_FORMATS = {"O": "@", "b": '"TRUE";"TRUE";"FALSE"'}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_workbook(contents: Contents, path: Path) -> None:
    """Unlike CSV, a workbook can say that 01001 is text."""
    table = contents.table
    if len(table) > _MOST_ROWS:
        warn("workbook-too-long", name=path.name, most=_MOST_ROWS, table=CSV)
        return
    estimates = table.groupby("measure")["estimate"]
    measures = {
        each.name: contents.wording(each, estimates.get_group(each.name).to_numpy())
        for each in contents.measures
    }
    book = Workbook()
    sheet, notes = book.active, book.create_sheet("notes")
    _lay_out(sheet, table)
    _write_notes(notes, contents, measures)
    if reasons := standing(contents.fit):
        book.active, sheet.sheet_view.tabSelected = notes, False
        sheet.oddHeader.center.text = ". ".join(reasons)
    rows = "".join(_rows(sheet, table, measures))
    book.save(empty := BytesIO())

    # openpyxl takes ten times as long over the cells, so it writes everything but them.
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(empty) as source,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as target,
    ):
        for name in source.namelist():
            part = source.read(name)
            if name == "xl/worksheets/sheet1.xml":
                size = f'<dimension ref="{sheet.auto_filter.ref}"'
                head, tail = re.sub('<dimension ref="[^"]*"', size, part.decode()).split("</sheetData>")
                part = f"{head}{rows}</sheetData>{tail}".encode()
            target.writestr(name, part)


def _lay_out(sheet: Any, table: pd.DataFrame) -> None:
    sheet.title, sheet.freeze_panes, sheet.print_title_rows = "estimates", "B2", "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.append(list(table))
    for cell in sheet[1]:
        cell.font = Font(_FONT, 11, bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="14507A")
        column = table[cell.value]
        is_amount = cell.value in (*_AMOUNTS, *_PERCENTAGES)
        cell.alignment = Alignment("right", indent=2) if is_amount else Alignment("left")
        if cell.value in _AMOUNTS:
            longest = len(f"{np.nan_to_num(column, posinf=0, neginf=0).max():,.3f}")
        else:
            longest = 0 if column.dtype.kind in "fb" else max(len(str(each)) for each in column.unique())
        # The heading needs room for its filter button.
        sheet.column_dimensions[cell.column_letter].width = min(max(longest + 4, len(cell.value) + 5, 10), 45)
    sheet.auto_filter.ref = f"A1:{cell.column_letter}{len(table) + 1}"


def _number_format(measure: Wording) -> str:
    digits = "#,##0" + ("." + "0" * measure.decimals) * (measure.decimals > 0) + "%" * measure.is_share
    # Within quotes, no character of the user's is a code.
    before, _, after = _NOT_XML.sub("", measure.currency).replace('"', "").partition("{}")
    return f'"{before}"{digits}"{after}"'.replace('""', "")


def _cell_ends(column: pd.Series) -> list[str]:
    """The XML of each cell after its place and style. Text is never a formula."""
    if column.dtype.kind == "b":
        return [f' t="b"><v>{value:d}</v></c>' for value in column.tolist()]
    if column.dtype.kind in "iuf":
        finite = np.isfinite(column).tolist()
        pairs = zip(column.tolist(), finite, strict=True)
        return [f"><v>{value}</v></c>" if usable else _text_end(value) for value, usable in pairs]
    return column.map({text: _text_end(text) for text in column.unique()}).tolist()


def _text_end(value: Any) -> str:
    if pd.isna(value) or value == "":
        return "/>"
    text = escape(_NOT_XML.sub(" ", str(value)))
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _rows(sheet: Any, table: pd.DataFrame, measures: dict[str, Wording]) -> Iterator[str]:
    def style(number_format: str) -> int:
        cell, is_amount = Cell(sheet), "0" in number_format
        cell.alignment = Alignment("right", indent=2) if is_amount else Alignment("left")
        cell.number_format = number_format
        return int(cell.style_id)

    by_measure = table["measure"].map({name: style(_number_format(each)) for name, each in measures.items()})
    columns = []
    for heading in sheet[1]:
        name, letter = heading.value, heading.column_letter
        kind = table[name].dtype.kind
        usual = style("0.0%" if name in _PERCENTAGES else _FORMATS.get(kind, "General"))
        cells = zip(
            by_measure.tolist() if name in _AMOUNTS else [usual] * len(table),
            _cell_ends(table[name]),
            strict=True,
        )
        columns.append([f'<c r="{letter}{row}" s="{own}"{end}' for row, (own, end) in enumerate(cells, 2)])
    for row, own_cells in enumerate(zip(*columns, strict=True), 2):
        yield f'<row r="{row}">{"".join(own_cells)}</row>'


def _write_notes(sheet: Any, contents: Contents, measures: dict[str, Wording]) -> None:
    fit, columns = contents.fit, [name for name in contents.table if f"{name}.column" in templates()]
    doubts = [*standing(fit).values(), *map(contents.worded, reversed(contents.warnings))]
    windows = [period for period in contents.table["period"].unique() if contents.span(period) > 1]
    sections: dict[str, list[tuple[str, str]]] = {
        "": [
            *({"Unit": "That of the class edges"} | contents.credits).items(),
            *(("Warning", text) for text in doubts),
            *((f"Period {period:g}", contents.when(period)) for period in windows),
        ],
        "Measures": [
            (name, f"{each.label}{f', in {each.unit}' * bool(each.unit)}. {each.meaning}")
            for name, each in measures.items()
        ],
        "Columns": [(name, Message(f"{name}.column", level=contents.percent)) for name in columns],
        "Method": [
            *((f"{role.capitalize()} file", path.name) for role, path in contents.files),
            ("Model", dict(fit._facts())["model"]),
            ("Top class", tail_sentence(fit, contents.tail)),
            ("Made by", f"stmix_jax {__version__}"),
        ],
    }
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 28, 100
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.sheet_properties.tabColor = "A63F00" if doubts else None
    row = 0
    for title, pairs in sections.items():
        cell = sheet.cell(row := row + 1 + (row > 0), 1, _NOT_XML.sub(" ", title or contents.heading))
        cell.data_type, cell.font = "s", Font(_FONT, 13, bold=True, color="14507A")
        for pair in pairs:
            row += 1
            sheet.row_dimensions[row].height = 16 * (1 + len(pair[1]) // 95)
            for column, text in enumerate(pair, 1):
                cell = sheet.cell(row, column, _NOT_XML.sub(" ", text))
                cell.data_type, cell.alignment = "s", Alignment(wrap_text=True, vertical="top")
                cell.font = Font(
                    _FONT, 11, bold=column == 1, color="A63F00" if pair[0] == "Warning" else None
                )
