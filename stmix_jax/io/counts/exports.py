"""Telling the exports that have a reader of their own from plain tables."""

from ...messages import Message
from ..parsing.tables import Table
from ..vocabulary import PATTERNS


def is_estat(table: Table) -> bool:
    return any(map(PATTERNS.estat.search, table.headings))


def export_format(table: Table, has_own_classes: bool) -> str | None:
    if is_estat(table):
        return "estat"
    if any(map(PATTERNS.census_label.search, table.headings)) or "!!" in str(table.cells.iat[0, 0]):
        return "census"
    # Codes are a weaker sign: a table that has classes of its own may hold a Census variable beside them.
    codes = list(table.headings)
    if "variable" in table.keys:
        codes += list(table.text(table.keys.index("variable")).categories)
    is_nhgis = "gisjoin" in table.keys and any(map(PATTERNS.nhgis_code.fullmatch, codes))
    has_codes = is_nhgis or any(map(PATTERNS.census_code.fullmatch, codes))
    return "census" if has_codes and not has_own_classes else None


def refuse_export(table: Table, has_own_classes: bool) -> None:
    if kind := export_format(table, has_own_classes):
        raise table.error("is-estat-export" if kind == "estat" else "is-census-export")


def other_reader(table: Table, own: str) -> list[Message]:
    """Advice on where else to take a table. It never names a reader that would send it back."""
    kind = export_format(table, has_own_classes=False)
    return [] if kind == own else [Message("other-reader", format=kind or "table", reader=kind or "counts")]
