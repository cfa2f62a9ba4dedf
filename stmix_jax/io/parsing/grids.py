"""Finding the table in a grid of cells: its sheet, its header and its last row."""

import re
from collections.abc import Callable
from dataclasses import replace
from statistics import mode

import numpy as np
import pandas as pd

from ...errors import InputError
from ..report import Report
from ..vocabulary import PATTERNS
from .numerals import distinct
from .sources import HEAD_ROWS, Grid


def head(grid: Grid) -> list[list[str]]:
    return [[str(cell).strip() for cell in row] for row in grid.cells.iloc[:HEAD_ROWS].to_numpy().tolist()]


def choose_grid(
    grids: list[Grid], is_header: Callable[[list[str]], bool], sheet: str | None, name: str
) -> Grid:
    if sheet is not None:
        chosen = [grid for grid in grids if grid.sheet == sheet]
        if not chosen:
            sheets = [grid.sheet for grid in grids if grid.sheet]
            raise InputError.of("no-such-sheet", source=name, sheet=sheet, sheets=sheets)
        return chosen[0]
    grids = [grid for grid in grids if grid.cells.size]
    if not grids:
        raise InputError.of("empty-file", source=name)
    if len(grids) > 1:
        grids = [
            grid for grid in grids if any(_filled(row) > 1 and is_header(row) for row in head(grid))
        ] or grids
    if len(grids) > 1:
        raise InputError.of("several-sheets", source=name, sheets=[grid.sheet for grid in grids])
    return grids[0]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def header_position(grid: Grid, is_header: Callable[[list[str]], bool]) -> int:
    rows = head(grid)
    sizes = [0 if row and row[0].startswith("# ") else _filled(row) for row in rows]
    usual = mode([size for size in sizes if size > 1] or [1])
    # A title such as 'Year:,2020' looks like a header but is narrower than the table.
    for least in (max(usual - 1, 2), 2):
        for position, row in enumerate(rows):
            if sizes[position] >= least and is_header(row) and not row[0].endswith(":"):
                return position
    return next((position for position, size in enumerate(sizes) if size >= max(usual - 1, min(usual, 2))), 0)


def _is_words(row: list[str]) -> bool:
    return not any(re.fullmatch(r"[\d\s.,%-]+", cell) for cell in row)


def with_subheadings(grid: Grid, header: int) -> Grid:
    """Under headings that span several columns, a row of words with none for the area is a part of them."""
    upper, lower, *_ = [*head(grid)[header:], []]
    is_wider = any(sub and not heading for heading, sub in zip(upper, lower, strict=False))
    if not is_wider or lower[0] or not _is_words(lower):
        return grid
    cells = grid.cells.drop(index=grid.cells.index[header + 1])
    spanning = pd.Series([heading or None for heading in upper]).ffill().fillna("")
    cells.iloc[header] = [f"{a} {b}" if b else own for a, b, own in zip(spanning, lower, upper, strict=True)]
    return replace(grid, cells=cells)


def body_under(grid: Grid, header: int, report: Report) -> pd.DataFrame:
    """The cells under row `header`, without blank rows, footnotes and repeats of the header."""
    headings, body = head(grid)[header], grid.cells.iloc[header + 1 :]
    width = max((position + 1 for position, heading in enumerate(headings) if heading), default=0)
    if width == 0:
        raise InputError.of("no-header", source=grid.name)

    def equals(position: int, text: str) -> np.ndarray:
        codes, cells = distinct(body.iloc[:, position])
        return np.array([str(cell).strip() == text for cell in cells])[codes]

    if len(body) > body.shape[1]:
        blank = np.column_stack([equals(position, "") for position in range(body.shape[1])])
    else:
        blank = np.vectorize(lambda cell: not str(cell).strip(), otypes=[bool])(body.to_numpy(object))
    filled = (~blank).sum(axis=1)
    first, last = next(position for position, heading in enumerate(headings) if heading), width - 1
    drop = (filled == 0) | (equals(first, headings[first]) & equals(last, headings[last]))
    data_rows = np.flatnonzero(filled >= max(2, _filled(headings) - 1))
    # A footnote with commas in it can be as wide as a row of data.
    last_rows = [
        row for row in data_rows[-20:] if not PATTERNS.signed_footnote.match(str(body.iat[row, first]))
    ]
    end = max(last_rows, default=-1)
    asides = []
    for row in np.flatnonzero(~drop & ((filled == 1) | (np.arange(len(body)) > end))):
        text = str(body.iat[row, int(blank[row].argmin())]).strip()
        prose = filled[row] == 1 and row > end and _filled(headings) > 2 and len(text.split()) > 2
        if PATTERNS.footnote.match(text) or prose:
            drop[row] = True
            asides.append(text[:40])
    if asides:
        report.note("footnotes-skipped", source=grid.name, asides=asides)
    if (overlong := ~drop & ~blank[:, width:].all(axis=1)).any():
        code = "two-heading-rows" if overlong[0] and _is_words(head(grid)[header + 1]) else "overlong-row"
        raise InputError.of(code, source=grid.name, row=body.index[overlong.argmax()])
    return (body[~drop] if drop.any() else body).iloc[:, :width]
