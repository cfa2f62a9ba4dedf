"""Telling the exports that have a reader of their own from plain tables."""

import re

from ...messages import Message
from ..parsing.tables import Table

_CENSUS_LABEL = re.compile(r"!!|Estimate;|Estimates: |^Label \(Grouping\)$|^GEO\.id$")
_CENSUS_CODE = re.compile(
    r"([BC]\d{5}[A-I]?(PR)?|S\d{4}_C\d\d|[DC]P0\d(PR)?)(_[EM]?|[EM])?\d{1,4}(P?[EM])?|H[CD]0\d_(EST_|MOE_)?V[CD]\d+",
    re.IGNORECASE,
)
_NHGIS_CODE = re.compile(r"[A-Z0-9]{3,4}[EM]\d{3}")
_ESTAT = re.compile("表章項目|時間軸|地域識別コード|cat01_code")


def is_estat(table: Table) -> bool:
    return any(map(_ESTAT.search, table.headings))


def has_census_labels(table: Table) -> bool:
    return any(map(_CENSUS_LABEL.search, table.headings)) or "!!" in str(table.cells.iat[0, 0])


def has_census_codes(table: Table) -> bool:
    """A weaker sign: a table that has classes of its own may hold a Census variable beside them."""
    codes = list(table.headings)
    if "variable" in table.keys:
        codes += list(table.text(table.keys.index("variable")).categories)
    is_nhgis = "gisjoin" in table.keys and any(map(_NHGIS_CODE.fullmatch, codes))
    return is_nhgis or any(map(_CENSUS_CODE.fullmatch, codes))


def export_format(table: Table, has_own_classes: bool) -> str | None:
    if is_estat(table):
        return "estat"
    return "census" if has_census_labels(table) or (not has_own_classes and has_census_codes(table)) else None


def refuse_export(table: Table, has_own_classes: bool) -> None:
    if kind := export_format(table, has_own_classes):
        raise table.error("is-estat-export" if kind == "estat" else "is-census-export")


def other_reader(table: Table, own: str) -> list[Message]:
    """Advice on where else to take a table. It never names a reader that would send it back."""
    kind = export_format(table, has_own_classes=False)
    return [] if kind == own else [Message("other-reader", format=kind or "table", reader=kind or "counts")]
