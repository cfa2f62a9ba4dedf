"""Which table, whose incomes and which class a column holds, from its code or its label."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from ..vocabulary import CENSUS

UNIVERSES = ("households", "families", "married-couple families", "nonfamily households")
READABLE = re.compile("B19[01]01[A-I]?|S1901|DP03")
TABLE_ID = r"[BC]\d{5}[A-I]?(?:PR)?|S\d{4}|[DC]P0\d"
INCOME_EDGES = [1000 * edge for edge in (10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 100, 125, 150, 200)]
_BROAD_EDGES = [1000 * edge for edge in (10, 15, 25, 35, 50, 75, 100, 150, 200)]
_CODE = re.compile(
    rf"(?P<table>{TABLE_ID})(?:_C(?P<block>\d\d))?"
    r"(?:_?(?P<before>[EM])(?P<line>\d{1,3})|_?(?P<number>\d{3,4})(?P<after>P?[EM]|, ERROR)?)"
)


class Variable(NamedTuple):
    table: str
    """Such as B19001; for NHGIS without its codebook, its own code after '?'; '?' if nothing tells."""
    universe: str | None
    item: str
    statistic: str
    in_percent: bool


def population(table: str, universe: str) -> str:
    """Whose incomes a table holds."""
    group = CENSUS.householders.get(table[6:]) if READABLE.fullmatch(table) else None
    return f"{universe} whose householder is {group}" if group else universe


def table_in(name: str) -> str | None:
    """The table that a file's name speaks of."""
    found = set(re.findall(rf"(?<![A-Z0-9])({TABLE_ID})(?![A-Z0-9])", name.upper()))
    # S2019 is more likely a year than a table.
    found -= {each for each in found if re.fullmatch(r"S20[12]\d", each)}
    return found.pop() if len(found) == 1 else None


def is_code(text: str) -> bool:
    return _CODE.fullmatch(text.upper()) is not None


def parts_of(label: str) -> list[str]:
    parts = re.split(r"!!|;|(?<!\d) - |: (?!-)", label)
    return [" ".join(part.split()).rstrip(":").casefold() for part in parts]


def variables_of(
    codes: Iterable[str], labels: Iterable[str], named: str | None, nhgis: dict[str, str]
) -> list[Variable | None]:
    """Labels say more than codes, whose numbering can change. `named` is the table that the file names."""
    found: list[Variable | None] = []
    section = None
    for code, label in zip(codes, labels, strict=True):
        coded = _by_code(code.upper(), named, nhgis)
        parts = [part.removesuffix(" moe") for part in parts_of(label)]
        statistics = [CENSUS.statistics[part] for part in parts if part in CENSUS.statistics]
        rest = [part for part in parts if part and part not in CENSUS.statistics]
        if not statistics or not rest:
            found.append(coded)
            continue
        universe = next((part for part in rest if part in UNIVERSES), None)
        is_profile = any(part.startswith("income and benefits") for part in rest)
        table = coded.table if coded else named or ("DP03" if is_profile else "S1901" if universe else "?")
        item, in_percent = rest[-1], table == "S1901"
        if table == "DP03":
            # Before 2013 only the order of the lines says whose classes they are.
            if is_profile and item in ("total households", *UNIVERSES):
                section, item = item.removeprefix("total "), "total"
            universe = section if is_profile else None
            in_percent = any(part in CENSUS.statistics and part.startswith("percent") for part in parts)
        elif table != "S1901" or (coded and coded.universe):
            universe = (coded.universe if coded else None) or universe_of(table)
        if re.match("mean (household |family )?income", item):
            item = "mean"
        found.append(
            Variable(table, universe, item, "margin" if "margin" in statistics else "estimate", in_percent)
        )
    return found


def universe_of(table: str) -> str | None:
    return {"B19001": "households", "B19101": "families"}.get(table[:6])


def _item(edges: list[int], line: int) -> str:
    """What a table's line holds, counted from 0."""
    classes = [f"under {edges[0]}", *(f"[{low}, {high})" for low, high in pairwise(edges)), f"{edges[-1]}+"]
    items = ["total", *classes, "median", "mean"]
    return items[line] if 0 <= line < len(items) else ""


def _by_code(code: str, named: str | None, nhgis: dict[str, str]) -> Variable | None:
    block, in_percent = None, False
    if found := _CODE.fullmatch(code):
        table, block, line = found["table"], found["block"], int(found["line"] or found["number"])
        suffix = found["before"] or found["after"] or "E"
        is_margin, in_percent = suffix not in ("E", "PE"), suffix[0] == "P"
    # FactFinder's codes are the same in every table.
    elif named and (found := re.fullmatch(r"HD0([12])_VD(\d\d)", code)):
        table, line, is_margin = named, int(found[2]), found[1] == "2"
    elif named and (found := re.fullmatch(r"HC(0\d)_(EST|MOE)_VC(\d\d)", code)):
        table, block, is_margin = named, found[1], found[2] == "MOE"
        line = {12: 0, 13: 12, 14: 0, 15: 13}.get(int(found[3]), int(found[3]))
    elif found := re.fullmatch(r"([A-Z][A-Z0-9]{2,3})([EM])(\d{3})", code):
        table, line, is_margin = nhgis.get(found[1], f"?{found[1]}"), int(found[3]), found[2] == "M"
    else:
        return None
    universe, item = universe_of(table), ""
    if universe:
        item = _item(INCOME_EDGES, line - 1) if line <= len(INCOME_EDGES) + 2 else ""
    elif table == "S1901" and block in ("01", "02", "03", "04"):
        universe, item, in_percent = UNIVERSES[int(block) - 1], _item(_BROAD_EDGES, line - 1), True
    elif table == "DP03":
        universe, first = ("households", 51) if line < 75 else ("families", 75)
        item = _item(_BROAD_EDGES, line - first)
    return Variable(table, universe, item, "margin" if is_margin else "estimate", in_percent)
