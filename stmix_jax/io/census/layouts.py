"""The layouts in which a Census table is handed out, brought to a row for each area."""

import re
import zipfile
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..counts.exports import other_reader
from ..counts.layouts import check_class_columns
from ..parsing.labels import has_classes, parse_labels
from ..parsing.tables import Table, heading_key
from ..vocabulary import CENSUS, HEADINGS
from .geography import Geographies, geographies, levels_of, place_columns, plain_text
from .variables import UNIVERSES, is_code, parts_of

_MOST_CODEBOOK_BYTES = 10**7


@dataclass(frozen=True)
class Sheet:
    """A row for each area, and a column for each variable under its code, its label or both."""

    table: Table
    labels: list[str]
    names: np.ndarray | None = None
    """Where the rows have nothing but names."""

    def geographies(self) -> Geographies:
        if self.names is None:
            return geographies(self.table)
        return Geographies(self.names, self.names, levels_of(list(self.names)))


def is_census_header(row: list[str]) -> bool:
    known = (*HEADINGS.census_id, "labelgrouping", "variable")
    if any("!!" in cell or is_code(cell) or heading_key(cell) in known for cell in row):
        return True
    return has_classes(parse_labels(row))


def sheet_of(table: Table) -> Sheet:
    check_class_columns(table, headings := parse_labels(table.headings))
    if "variable" in table.keys:
        table = _from_tidy(table)
    elif has_classes(headings):
        return _from_view(table)
    elif (
        table.keys[0] not in HEADINGS.census_id
        and not any(map(is_code, table.headings))
        and has_classes(parse_labels(table.text(0).categories))
    ):
        body = table.cells.iloc[:, 1:].T.reset_index(drop=True)
        body.insert(0, "geography", table.headings[1:])
        items = ["", *(str(cell).strip() for cell in table.column(0))]
        return _from_view(replace(table, cells=body.set_axis(range(2, len(body) + 2)), headings=items), table)
    is_label = _label_rows(table)
    if not is_label.any() or is_label.all():
        return Sheet(table, table.headings)
    return Sheet(table.rows(~is_label), [str(cell).strip() for cell in table.cells.iloc[is_label.argmax()]])


def _label_rows(table: Table) -> np.ndarray:
    """The row of labels under the codes: the first, unless the file has been sorted."""

    def is_label(cell: object) -> bool:
        return not CENSUS.statistics.keys().isdisjoint(parts_of(str(cell)))

    found = np.arange(len(table)) < any(map(is_label, table.cells.iloc[0]))
    coded = [
        c for c, heading in enumerate(table.headings) if re.search(r"\d{3}[EM]$|[EM]\d{3}$|_V[CD]", heading)
    ]
    for column in coded[:1]:
        texts = table.text(column)
        found |= np.array([is_label(text) for text in texts.categories])[texts.codes]
    return found


def renumbered(sheet: Sheet, years: np.ndarray) -> Sheet:
    """DP03's codes as they have been since 2010, when the households' total came to be line 51."""
    table = sheet.table
    if years.min() >= 2010:
        return sheet

    def has_total_in(line: int) -> bool:
        columns = [table.find(f"DP03_{each:04}E") for each in range(line, line + 11)]
        figures = [table.marked_numbers(column)[0] for column in columns if column is not None]
        return len(figures) == 11 and bool(np.mean(figures[0] == sum(figures[1:])) > 0.5)

    lines = {{2005: 50, 2007: 52, 2009: 52}.get(year, 51 if year >= 2010 else 0) for year in set(years)}
    lines = set(filter(has_total_in, (50, 51, 52))) if lines == {0} else lines
    if len(lines) != 1:
        raise table.error("unknown-profile-lines", years=np.unique(years))
    shift, code = 51 - lines.pop(), re.compile(r"(?<=^DP03_)\d{4}", re.IGNORECASE)
    headings = [code.sub(lambda line: f"{int(line[0]) + shift:04}", each) for each in table.headings]
    return Sheet(replace(table, headings=headings), headings)


def nhgis_tables(source: Any) -> dict[str, str]:
    """The Bureau's table for each NHGIS code, from the codebook beside the file or in its zip."""
    if not isinstance(source, str | PathLike):
        return {}
    path, content = Path(source).expanduser(), b""
    if (beside := path.with_name(f"{path.stem}_codebook.txt")).is_file():
        with beside.open("rb") as stream:
            content = stream.read(_MOST_CODEBOOK_BYTES)
    elif path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            for name in (each for each in archive.namelist() if each.endswith("_codebook.txt")):
                with archive.open(name) as member:
                    content = member.read(_MOST_CODEBOOK_BYTES)
    pairs = re.findall(r"Source code: *(\w+)\s+NHGIS code: *(\w+)", content.decode("latin-1"))
    return {code: table for table, code in pairs}


def _from_tidy(table: Table) -> Table:
    """From a row for each area and variable, as tidycensus writes it."""
    variable = table.text(table.require("variable"))
    values = {"E": table.require("estimate", "value"), "M": table.find("moe", "margin_of_error")}
    fixed = [*place_columns(table), *(c for c, key in enumerate(table.keys) if key in HEADINGS.census_year)]
    if not fixed:
        raise table.error("tidy-without-geoid")
    keys = [column for column in fixed if table.keys[column] not in HEADINGS.census_name] or fixed
    where = pd.DataFrame({column: plain_text(table, column) for column in keys})
    row = where.groupby(keys, sort=False).ngroup().to_numpy()
    twice = pd.DataFrame({"row": row, "variable": variable.codes}).duplicated().to_numpy()
    table.refuse(twice, table.require("variable"), "cell-repeats-variable")
    first = np.unique(row, return_index=True)[1]
    headings, blocks = (
        [table.headings[column] for column in fixed],
        [table.cells.iloc[first, fixed].to_numpy(object)],
    )
    for suffix, column in values.items():
        if column is not None:
            block = np.full((len(first), len(variable.categories)), "", dtype=object)
            block[row, variable.codes] = table.column(column).to_numpy(object)
            blocks.append(block)
            for name in variable.categories:
                code = name if values["M"] is None and name[-1:] in "EM" else name.removesuffix("E") + suffix
                headings.append(code)
    cells = pd.DataFrame(np.column_stack(blocks), index=table.cells.index[first], dtype=object)
    return replace(table, cells=cells, headings=headings)


def _from_view(table: Table, original: Table | None = None) -> Sheet:
    """A row for each geography, universe and statistic: joined by '!!', or nested in rows of their own."""
    rows: dict[str, dict[str, int]] = {}
    name, universe = "", ""
    figures = table.cells.iloc[:, 1:].to_numpy(object)
    for row, cell in enumerate(table.text(0).to_numpy(object)):
        statistic = None
        for part in (part.strip() for part in cell.split("!!")):
            if part.casefold() in CENSUS.statistics:
                statistic = part
            elif part.casefold() in UNIVERSES:
                universe = part
            else:
                name, universe = part, ""
        if statistic is None and any(
            str(figure).strip() not in ("", "nan", "None") for figure in figures[row]
        ):
            raise table.error(
                "view-without-statistic", cell=cell, advice=other_reader(original or table, "census")
            )
        if statistic and rows.setdefault(f"{statistic}!!{universe}", {}).setdefault(name, row) != row:
            raise table.error("view-repeats-name", name=name)
    if not rows:
        raise table.error("view-without-estimates")
    places = {name: row for found in reversed(rows.values()) for name, row in found.items()}
    figures = np.vstack([figures, np.full(figures.shape[1], "", dtype=object)])  # for a row that is missing
    blocks = [figures[[found.get(each, -1) for each in places]] for found in rows.values()]
    names = np.array(list(places), dtype=object)
    cells = pd.DataFrame(
        np.column_stack([names, *blocks]), table.cells.index[list(places.values())], dtype=object
    )
    items, section = [], ""
    for heading in table.headings[1:]:
        # A profile has its topics in capitals, as lines of their own.
        section = heading if re.match("[A-Z]{4,} [A-Z]{2,}", heading) else section
        items.append(f"{section}!!{heading}" if section.startswith("INCOME AND BENEFITS") else heading)
    labels = ["", *(f"{block}!!{item}" for block in rows for item in items)]
    return Sheet(
        replace(table, cells=cells, headings=["area", *table.headings[1:] * len(blocks)]), labels, names
    )
