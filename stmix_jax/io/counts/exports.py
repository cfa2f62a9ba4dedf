"""Telling the exports that have a reader of their own from plain tables."""

import re

from ...errors import InputError, Message, Option
from ..parsing.tables import Table

_CENSUS_LABEL = re.compile(r"!!|Estimate;|Estimates: |^Label \(Grouping\)$|^GEO\.id$")
_CENSUS_CODE = re.compile(
    r"([BC]\d{5}[A-I]?(PR)?|S\d{4}_C\d\d|[DC]P0\d(PR)?)(_[EM]?|[EM])?\d{1,4}(P?[EM])?|H[CD]0\d_(EST_|MOE_)?V[CD]\d+",
    re.IGNORECASE,
)
_NHGIS_CODE = re.compile(r"[A-Z0-9]{3,4}[EM]\d{3}")
_ESTAT = re.compile("表章項目|時間軸|地域識別コード|cat01_code")


def export_format(table: Table, has_own_classes: bool) -> str | None:
    """'census' or 'estat'. A table that has classes of its own may hold a Census variable beside them."""
    if any(map(_ESTAT.search, table.headings)):
        return "estat"
    if any(map(_CENSUS_LABEL.search, table.headings)) or "!!" in str(table.cells.iat[0, 0]):
        return "census"
    if has_own_classes:
        return None
    codes = list(table.headings)
    if "variable" in table.keys:
        codes += list(table.text(table.keys.index("variable")).categories)
    is_nhgis = "gisjoin" in table.keys and any(map(_NHGIS_CODE.fullmatch, codes))
    return "census" if is_nhgis or any(map(_CENSUS_CODE.fullmatch, codes)) else None


def refuse_export(table: Table, has_own_classes: bool) -> None:
    if kind := export_format(table, has_own_classes):
        raise InputError(
            f"{table.name} is {'an e-Stat' if kind == 'estat' else 'a US Census Bureau'} export. Read "
            f"it with ",
            Option("format", kind, python=f"read_{kind}(path)"),
            ".",
        )


def other_reader(table: Table, own: str) -> Message:
    """Advice on where else to take a table. It never names a reader that would send it back."""
    kind = export_format(table, has_own_classes=False)
    if kind == own:
        return Message()
    python = f"read_{kind or 'counts'}"
    return Message(" For other tables use ", Option("format", kind or "table", python=python), ".")
