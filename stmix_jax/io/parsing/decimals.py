"""Whether a column's 1.234 or 1,234 has a decimal mark or a thousands mark."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from ...errors import InputError
from ...messages import Message
from ..report import Report
from .numerals import Numerals
from .sources import FALLBACKS


class Columns(Protocol):
    """What a table shows of its way with numbers."""

    name: str
    headings: list[str]
    separator: str | None
    usual_decimal: str | None
    report: Report

    def scans(self, columns: Iterable[int] | None = None) -> list[Numerals]: ...


def decimal_mark(table: Columns, column: int, siblings: Sequence[int]) -> str:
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
    stated = FALLBACKS.get().decimal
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
