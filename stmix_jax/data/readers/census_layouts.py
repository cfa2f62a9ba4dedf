"""The layouts in which the US Census Bureau hands out a table, brought to one."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError, Option
from ..parsing.labels import parse_labels
from ..parsing.report import listing
from ..parsing.tables import Table, heading_key

UNIVERSES = ("households", "families", "married-couple families", "nonfamily households")

_GEO_ID = ("geoid", "id", "geography", "ucgid")
_NAME = ("name", "geodisplaylabel", "geographicareaname", "geography")
_VARIABLE = re.compile(r"(B19001[A-I]?|S1901_C0([1-4]))_(\d{3})([EM])|HD0([12])_VD(\d\d)", re.IGNORECASE)
_STATISTICS = {"estimate": "estimate", "margin of error": "margin", "moe": "margin"}
# The API's geography columns from the widest to the finest, with their digits and summary level.
_API_PLACES = {
    "us": (1, "010"), "region": (1, "020"), "division": (1, "030"), "state": (2, "040"), "county": (3, "050"),
    "countysubdivision": (5, "060"), "tract": (6, "140"), "blockgroup": (1, "150"), "place": (5, "160"),
    "congressionaldistrict": (2, "500"), "publicusemicrodataarea": (5, "795"),
    "zipcodetabulationarea": (5, "860"),
    "metropolitanstatisticalareamicropolitanstatisticalarea": (5, "310"),
}  # fmt: skip


def _items(*thousands: int) -> list[str]:
    edges = [1000 * edge for edge in thousands]
    return [
        "total",
        f"under {edges[0]}",
        *(f"[{low}, {high})" for low, high in pairwise(edges)),
        f"{edges[-1]}+",
    ]


# What the numbered variables are, for files that carry no labels.
_B19001 = _items(10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 100, 125, 150, 200)
_S1901 = [*_items(10, 15, 25, 35, 50, 75, 100, 150, 200), "median income", "mean income"]


@dataclass(frozen=True)
class Export:
    """A table with a row for each geography, and the columns of one universe by item."""

    table: Table
    areas: np.ndarray
    names: np.ndarray
    levels: np.ndarray
    """Summary levels; 'part' for a subtotal such as a state's rural part."""
    estimates: dict[str, int]
    margins: dict[str, int]
    in_percent: bool


def is_census_header(row: list[str]) -> bool:
    if any(
        "!!" in cell or _VARIABLE.fullmatch(cell) or heading_key(cell) in (*_GEO_ID, "labelgrouping")
        for cell in row
    ):
        return True
    return sum(label.kind == "class" for label in parse_labels(row)) > 1


def read_export(table: Table, universe: str) -> Export:
    if sum(label.kind == "class" for label in parse_labels(table.headings)) > 1:
        return _table_view(table, universe)
    first_column = [str(cell) for cell in table.column(0).iloc[:40]]
    if sum(label.kind == "class" for label in parse_labels(first_column)) > 1:
        body = table.cells.iloc[:, 1:].T.reset_index(drop=True)
        body.insert(0, "geography", table.headings[1:])
        headings = ["", *(str(cell).strip() for cell in table.column(0))]
        return _table_view(Table(body.set_axis(range(2, len(body) + 2)), headings, table.name), universe)
    return _data_file(table, universe)


def _parts(label: str) -> list[str]:
    return [
        " ".join(part.split()).rstrip(":").casefold() for part in re.split(r"!!|;|(?<=[Tt]otal):? - ", label)
    ]


def _data_file(table: Table, universe: str) -> Export:
    """A column for each variable, headed by its code, its label, or both."""
    first = [str(cell).strip() for cell in table.cells.iloc[0]]
    labels = table.headings
    if any(set(_parts(cell)) & set(_STATISTICS) for cell in first):
        labels, table = first, table.rows(np.arange(len(table)) > 0)
    columns: dict[str, dict[str, int]] = {"estimate": {}, "margin": {}}
    in_percent = False
    for column, (code, label) in enumerate(zip(table.headings, labels, strict=True)):
        statistic, its_universe, item = _by_label(label) or _by_code(code, table.name) or ("", None, "")
        if statistic and (its_universe or "households") == universe:
            if (
                columns[statistic].setdefault(item, column) != column
                and parse_labels([item])[0].kind == "class"
            ):
                raise InputError(
                    f"{table.name} has several columns for '{item}'. Download table B19001 or S1901 by "
                    "itself."
                )
            in_percent |= its_universe is not None
    if not columns["estimate"]:
        raise InputError(
            f"{table.name} is not an export of table B19001 or S1901 with {universe}; its columns are "
            f"{listing(map(repr, table.headings), 5)}. For other tables use ",
            Option("format", "table", python="read_counts"),
            ".",
        )
    areas, names, levels = _geographies(table)
    return Export(table, areas, names, levels, columns["estimate"], columns["margin"], in_percent)


def _by_label(label: str) -> tuple[str, str | None, str] | None:
    parts = _parts(label)
    statistic = next((_STATISTICS[part] for part in parts if part in _STATISTICS), None)
    rest = [part for part in parts if part not in _STATISTICS and part not in UNIVERSES]
    if statistic is None or not rest:
        return None
    return statistic, next((part for part in parts if part in UNIVERSES), None), rest[-1]


def _by_code(code: str, file_name: str) -> tuple[str, str | None, str] | None:
    found = _VARIABLE.fullmatch(code)
    # FactFinder's codes are the same in every table.
    if not found or (found[5] and "B19001" not in file_name.upper()):
        return None
    items, position = _S1901 if found[2] else _B19001, int(found[3] or found[6]) - 1
    if not 0 <= position < len(items):
        return None
    statistic = "estimate" if (found[4] or found[5]).upper() in "E1" else "margin"
    return statistic, UNIVERSES[int(found[2]) - 1] if found[2] else None, items[position]


def _geographies(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    id_column, name_column = table.find(*_GEO_ID), table.find(*_NAME)
    names = (
        np.full(len(table), "", dtype=object)
        if name_column is None
        else table.text(name_column).to_numpy(object)
    )
    if id_column is not None:
        ids = pd.Series(table.ids(id_column).to_numpy(object)).str.upper()
        parts = ids.str.extract(r"^(\d{3})(?:\w\w)?(\w\w)US(\w*)$")
        table.refuse(
            parts[0].isna().to_numpy(),
            id_column,
            "which is no id like 0500000US01001. Use the file as downloaded.",
        )
        levels = parts[0].where(parts[1] == "00", "part")
        return parts[2].replace("", "US").to_numpy(object), names, levels.to_numpy(object)
    places = [(column, *_API_PLACES[key]) for key in _API_PLACES if (column := table.find(key)) is not None]
    if not places:
        raise InputError(
            f"{table.name} has no column GEO_ID. Use the file as downloaded, or ask the API for GEO_ID too."
        )
    if places[-1][2] in ("860", "310"):  # these codes are national, whatever state is listed
        places = places[-1:]
    codes = [
        [code.zfill(digits) for code in table.ids(column).to_numpy(object)] for column, digits, _ in places
    ]
    areas = np.array(["".join(parts) for parts in zip(*codes, strict=True)], dtype=object)
    return areas, names, np.full(len(table), places[-1][2], dtype=object)


def _table_view(table: Table, universe: str) -> Export:
    """A row for each geography, universe and statistic: joined by '!!', or nested in rows of their own."""
    rows: dict[str, dict[str, int]] = {"estimate": {}, "margin": {}}
    name, its_universe, in_percent = "", None, False
    for row, cell in enumerate(table.text(0).to_numpy(object)):
        statistic = None
        for part in (part.strip() for part in cell.split("!!")):
            if part.casefold() in _STATISTICS:
                statistic = _STATISTICS[part.casefold()]
            elif part.casefold() in UNIVERSES:
                its_universe = part.casefold()
            else:
                name, its_universe = part, None
        if statistic is None and any(
            str(figure).strip() not in ("", "nan") for figure in table.cells.iloc[row, 1:]
        ):
            raise InputError(
                f"{table.name}: the figures of '{cell}' are marked neither Estimate nor Margin of Error. "
                "Use the file as downloaded; for other tables use ",
                Option("format", "table", python="read_counts"),
                ".",
            )
        if statistic and (its_universe or "households") == universe:
            if rows[statistic].setdefault(name, row) != row:
                raise InputError(
                    f"{table.name} has '{name}' twice. Download the zip, whose -Data.csv has ids."
                )
            in_percent |= its_universe is not None
    names = list(rows["estimate"])
    if not names:
        raise InputError(
            f"{table.name} has no rows such as 'Alabama!!{universe.capitalize()}!!Estimate'. Use the file as "
            "downloaded; for other tables use ",
            Option("format", "table", python="read_counts"),
            ".",
        )
    figures = table.cells.iloc[:, 1:].to_numpy(object)
    figures = np.vstack([figures, np.full(figures.shape[1], "", dtype=object)])  # the row of a missing margin
    blocks = [figures[[found.get(each, -1) for each in names]] for found in rows.values() if found]
    cells = pd.DataFrame(np.column_stack([np.array(names, dtype=object), *blocks]), dtype=object)
    cells.index = table.cells.index[list(rows["estimate"].values())]
    items = [_parts(heading)[-1] for heading in table.headings[1:]]
    estimates = {item: column for column, item in enumerate(items, 1)}
    margins = {item: column + len(items) for item, column in estimates.items()} if rows["margin"] else {}
    joined = Table(cells, ["area", *table.headings[1:] * len(blocks)], table.name)
    areas = np.array(names, dtype=object)
    return Export(joined, areas, areas, _levels_of(names), estimates, margins, in_percent)


def _levels_of(names: list[str]) -> np.ndarray:
    levels = np.array([_level_of(name) for name in names], dtype=object)
    # These cities belong to no county and stand among the counties.
    independent = re.compile(
        r".* city[,;] virginia|baltimore city[,;] maryland|st\. louis city[,;] missouri"
        r"|carson city[,;] nevada|district of columbia[,;] district of columbia",
        re.IGNORECASE,
    )
    among_counties = np.array([bool(independent.fullmatch(name)) for name in names]) & (levels == "160")
    if (levels == "050").any() and (among_counties == (levels == "160")).all():
        levels[among_counties] = "050"
    return levels


def _level_of(name: str) -> str:
    """The summary level that a name such as 'Autauga County, Alabama' implies."""
    patterns = {
        "part": r".* -- .*",
        "010": "united states",
        "020": r"\w+ region",
        "030": r"[\w ]+ division",
        "150": r"block group .*",
        "140": r"census tract .*",
        "860": r"zcta5 .*",
        "310": r".* (metro|micro) area",
        "500": r"congressional district .*",
        "795": r".* puma[,;].*",
        "040": r"[^,;]*",
        "050": r"[^,;]* (county|parish|municipio|census area|planning region|(?-i:Borough|Municipality))"
        r"[,;][^,;]*",
        "060": r".*[,;].* (county|parish|planning region)[,;][^,;]*",
    }
    return next(
        (level for level, pattern in patterns.items() if re.fullmatch(pattern, name, re.IGNORECASE)), "160"
    )
