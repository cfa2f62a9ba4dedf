"""Whether a column's 1.234 or 1,234 has a decimal mark or a thousands mark."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from ...errors import InputError, Option
from .numerals import is_typed
from .sources import FALLBACKS

if TYPE_CHECKING:
    from .tables import Table


def decimal_mark(table: "Table", column: int, siblings: Sequence[int], labels: Collection[int]) -> str:
    """Decide by the column's own numbers, then by the other columns', then by the kind of file.

    `siblings` are the columns of counts if this is one, and `labels` those of ids and names.
    """
    own = table.scan(column)
    dots, commas = own.needing("."), own.needing(",")
    open_dots, open_commas = own.ambiguous("."), own.ambiguous(",")
    usual = table.usual_decimal or ("." if table.separator in (",", " ", None) else None)
    stated = FALLBACKS.get().decimal
    if len(dots) and len(commas):
        raise _unclear(table, column, f"mixes decimal marks, as in {dots.iloc[0]} and {commas.iloc[0]}")
    if len(commas) and usual == "." and len(open_commas) > 4 * len(commas):
        raise _unclear(table, column, f"has {commas.iloc[0]} among numbers such as {open_commas.iloc[0]}")
    if len(commas):
        return ","
    if len(dots) or not (len(open_dots) or len(open_commas)):
        return "."
    if table.usual_decimal == "." and table.separator == "," and not len(open_dots) and not stated:
        return "."
    others = [
        table.scan(other)
        for other in range(len(table.headings))
        if not is_typed(table.column(other)) and other not in labels
    ]
    shown = [mark for mark in ".," if any(len(other.needing(mark)) for other in others)]
    if len(shown) == 1:
        return shown[0]
    # A point in a comma-separated file is a decimal point, whatever the command's other files have.
    if stated and (table.separator != "," or siblings or not len(open_dots)):
        return stated
    alike = [table.scan(other) for other in siblings if not is_typed(table.column(other))] or [own]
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
            table.report.doubt(
                f"{table.name}: every count has three digits after a point, which was taken for a decimal "
                "point. If it marks thousands, give ",
                Option("decimal", ",", python="its reader decimal=','"),
                ".",
            )
    else:
        unclear = grouped or len(open_commas) > 0 or table.separator == ";"
    if not unclear:
        return usual or "."
    if stated:
        return stated
    example = (open_dots if len(open_dots) else open_commas).iloc[0]
    raise _unclear(table, column, f"has numbers such as {example}, with either a decimal or a thousands mark")


def _unclear(table: "Table", column: int, problem: str) -> InputError:
    return InputError(
        f"{table.name}: column '{table.headings[column]}' {problem}. Correct the file, or state the "
        "decimal mark: ",
        Option("decimal", "."),
        " or ",
        Option("decimal", ","),
        Option(
            "decimal",
            python=" in the reader of the counts, and for other tables in pandas.read_csv.",
            command=".",
        ),
    )
