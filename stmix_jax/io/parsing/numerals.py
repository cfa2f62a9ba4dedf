"""Numbers as statistics offices and spreadsheets write them, and the symbols that stand in for them."""

import re
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..vocabulary import DECORATIONS, PATTERNS


class Mark(IntEnum):
    """What a cell holds."""

    NUMBER = 0
    BLANK = 1
    WITHHELD = 2
    """A publisher's symbol for a figure that is suppressed or does not exist."""
    DASH = 3
    """Zero for some publishers, missing for others."""
    TEXT = 4


# The US Census Bureau's API writes these in place of its symbols.
_SENTINELS = [-111111111.0 * digit for digit in (2, 3, 5, 6, 8, 9)]


@dataclass(frozen=True)
class Numerals:
    """A column's distinct cells, sorted into kinds but with the decimal mark still open."""

    codes: Int[np.ndarray, " row"]
    text: pd.Series
    typed: Float[np.ndarray, " distinct"]
    """Values of the cells that were numbers already, else NaN."""
    marks: Int[np.ndarray, " distinct"]
    with_dot: Bool[np.ndarray, " distinct"]
    """Readable with a decimal point."""
    with_comma: Bool[np.ndarray, " distinct"]
    """Readable with a decimal comma."""
    percent: bool

    def needing(self, decimal: str) -> pd.Series:
        """Cells that only this decimal mark explains."""
        return self.text[(self.with_dot != self.with_comma) & (self.with_dot == (decimal == "."))]

    def ambiguous(self, mark: str) -> pd.Series:
        """Cells such as 1,234, in which the mark may set off decimals or thousands."""
        both = self.text[self.with_dot & self.with_comma]
        return both[both.str.contains(mark, regex=False)]

    @property
    def has_small_integers(self) -> bool:
        return bool(self.text.str.fullmatch(r"[1-9]\d{0,2}").any())

    @property
    def is_partly_typed(self) -> bool:
        """As in a sheet that took 987 for a number and 1.234 for text."""
        return not np.isnan(self.typed).all()

    @property
    def has_ungrouped_thousands(self) -> bool:
        return bool(self.text.str.fullmatch(r"[1-9]\d{3,}").any())

    def values(self, decimal: str) -> tuple[Float[np.ndarray, " row"], Int[np.ndarray, " row"]]:
        readable = self.with_dot if decimal == "." else self.with_comma
        plain = self.text[readable].str.replace("," if decimal == "." else ".", "", regex=False)
        plain = plain.str.replace(",", ".", regex=False).str.removeprefix("+")
        values, marks = self.typed.copy(), self.marks.copy()
        values[readable] = plain.astype("float64[pyarrow]").to_numpy(float)
        marks[readable] = Mark.NUMBER
        values, marks = _without_sentinels(values, marks)
        return values[self.codes], marks[self.codes]


def is_typed(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column)


def typed_values(column: pd.Series) -> tuple[Float[np.ndarray, " row"], Int[np.ndarray, " row"]]:
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return _without_sentinels(values, np.isnan(values).astype(np.int8) * np.int8(Mark.BLANK))


def _without_sentinels(values: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    withheld = np.isin(values, _SENTINELS)
    values[withheld], marks[withheld] = np.nan, Mark.WITHHELD
    return values, marks


def distinct(column: pd.Series) -> tuple[Int[np.ndarray, " row"], np.ndarray]:
    """Codes and distinct cells, so that each is parsed once. The last, '', stands for missing cells."""
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # lists or other unhashable cells
        codes, cells = pd.factorize(column.map(str))
    return codes, np.append(np.asarray(cells, dtype=object), "")


def scan(column: pd.Series) -> Numerals:
    codes, cells = distinct(column)
    typed = np.full(len(cells), np.nan)
    if pd.api.types.infer_dtype(cells) != "string":
        numeric = np.array([isinstance(cell, Real | Decimal) for cell in cells])
        typed[numeric] = cells[numeric].astype(float)
        cells = np.where(numeric, "", np.array([str(cell) for cell in cells], dtype=object))
    text = pd.Series(cells, dtype="string[pyarrow]")

    if all(cell.isascii() and cell.isdigit() for cell in cells if cell):
        # Whole numbers need none of the patterns, which cost most in a table of many short columns.
        digits = cells != ""
        kinds = np.where(np.isnan(typed) & ~digits, Mark.BLANK, Mark.NUMBER).astype(np.int8)
        return Numerals(codes, text, typed, kinds, digits, digits, False)

    def matching(pattern: re.Pattern[str]) -> np.ndarray:
        return text.str.fullmatch(f"(?:{pattern.pattern})").to_numpy(bool)

    marks, percent = np.full(len(cells), Mark.TEXT, dtype=np.int8), False
    if (decorated := ~matching(re.compile("[0-9.]*"))).any():
        tidy = text[decorated].str.normalize("NFKC").str.lower().str.replace("\u200b", "").str.strip()
        percent = bool(tidy.str.contains(r"\d ?%$").any())
        text[decorated] = _undecorated(tidy)
    for mark in (Mark.BLANK, Mark.WITHHELD, Mark.DASH):
        marks[matching(getattr(PATTERNS, mark.name.lower()))] = mark
    marks[~np.isnan(typed)] = Mark.NUMBER
    return Numerals(
        codes, text, typed, marks, matching(PATTERNS.with_dot), matching(PATTERNS.with_comma), percent
    )


def _undecorated(text: pd.Series) -> pd.Series:
    for pattern, replacement in DECORATIONS.items():
        text = text.str.replace(pattern, replacement, regex=True)
    return text.mask(text.str.fullmatch(PATTERNS.spaced.pattern), text.str.replace("[ '’]", "", regex=True))
