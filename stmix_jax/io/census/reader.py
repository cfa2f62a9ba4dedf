"""`read_census`: from exports to counts, margins and sample sizes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import InputError
from ...messages import Message
from ...messages.phrases import named
from ...windows import spans_in
from ..areas import AT_THRESHOLD, report_code_changes
from ..counts.entries import Entries, Rows, margin_factor
from ..counts.exports import other_reader
from ..counts.grouped import Grouped
from ..counts.interpretation import interpret
from ..counts.overlap import doubt_overlap, with_spans
from ..counts.reader import Period, join_files, with_periods
from ..parsing.labels import Label, parse_labels
from ..parsing.sources import Source, grid_of_rows, with_percent_signs
from ..parsing.tables import Table, from_grid, read_table
from ..report import Report, with_unit
from ..sample_size import sizes_from_margins
from .geography import KINDS_IN_WORDS, Geographies, choose_level, level_name
from .layouts import Sheet, is_census_header, nhgis_tables, renumbered, sheet_of
from .variables import INCOME_EDGES, READABLE, UNIVERSES, population, table_in, universe_of, variables_of
from .years import Years, years_of

_SOURCE = "US Census Bureau, American Community Survey"
_HINTS = {"gisjoin": "nhgis-hint", "geoid2": "factfinder-hint"}


@dataclass(frozen=True)
class _Distribution:
    """The columns of one table and universe, by item."""

    table_id: str
    universe: str
    in_percent: bool
    estimates: dict[str, int]
    margins: dict[str, int]

    @property
    def whose(self) -> str:
        return population(self.table_id, self.universe)

    @property
    def classes(self) -> list[Label]:
        return [label for label in parse_labels(self.estimates) if label.kind == "class"]

    def __str__(self) -> str:
        return self.whose if self.table_id.startswith("?") else f"{self.whose} (table {self.table_id})"


@dataclass(frozen=True)
class _Export:
    table: Table
    distribution: _Distribution
    places: Geographies
    years: Years


def read_census(
    source: Source | Iterable[Source],
    *,
    period: Period | Iterable[Period] | None = None,
    level: str | None = None,
    universe: str = "households",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    margin_level: float | None = None,
    single_years: bool = False,
) -> pd.DataFrame:
    """Read income tables of the US Census Bureau's American Community Survey, ready for `IncomeData`.

    It reads B19001 and B19101 with their iterations by race, S1901 and DP03, and refuses other tables. They
    may come from data.census.gov (the zip, its -Data.csv, or the table view), American FactFinder, the
    table-based summary files, NHGIS, the API, tidycensus, censusdis or the package `census`. Percentages
    become counts, and margins of error become sample sizes as in `effective_sample_size`. Withheld classes
    are taken from the total; an area with nothing else is left out of that round.

    Args:
        source: A path or a DataFrame, a list of them, or the API's parsed JSON.
        period: The year, or a span such as "2016-2020"; for a list, one for each file. By default that of a
            column `year` or of the file's name. For five-year estimates it is the last, and amounts are in
            that year's dollars.
        level: The geography to keep, such as "county", "tract" or "place", or a summary level such as "050".
            By default the finest in the files.
        universe: Whose incomes to read: "households", "families", "married-couple families" or "nonfamily
            households"; or a table such as "B19001B", if the file has several or does not say which it is.
        encoding: The encoding, if it is not recognized.
        decimal: The decimal mark of a file that a spreadsheet has saved again, if it is unclear.
        margin_level: The confidence level of the margins, which tidycensus can change. By default 90%, as
            the Bureau's are. Those of the result are at 90%.
        single_years: Keep each table's number of years in a column `span`, and do not warn of overlap: for
            `IncomeData(..., single_years=True)`.

    Returns:
        Columns area, period, lower, upper, count and name; with margins, also moe and sample_size (which
        `IncomeData` uses by itself); for S1901 and DP03, also mean and moe_mean (which it uses only if the
        table is passed again, as the published means). Areas are GEOIDs such as "01001"; the table view has
        none, so there they are names. `.attrs["notes"]` says whose incomes they are and what was left out.
    """
    universe = str(universe).upper() if READABLE.fullmatch(str(universe).upper()) else str(universe).lower()
    if universe not in UNIVERSES and not READABLE.fullmatch(universe):
        raise InputError.of("unknown-universe", choices=UNIVERSES, universe=universe)
    report = Report()
    exports = []
    reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "prepare": with_percent_signs}
    for each, given in with_periods([source] if _is_response(source) else source, period, report):
        if isinstance(each, list):
            table = from_grid(grid_of_rows(each, "API response"), 0, report)
        else:
            table = read_table(each, "census table", report, is_header=is_census_header, **reading)
        sheet = sheet_of(table)
        if sheet.labels == sheet.table.headings and any(key[:4] == "dp03" for key in sheet.table.keys):
            sheet = renumbered(sheet, years_of(sheet.table, sheet.labels, given).last)
        distribution = _choose(sheet, table, universe, nhgis_tables(each) if "gisjoin" in table.keys else {})
        places, years = sheet.geographies(), years_of(sheet.table, sheet.labels, given)
        exports.append(_Export(sheet.table, distribution, places, years))
    _report_whose(exports, universe, report)
    wanted = choose_level({found for export in exports for found in export.places.levels}, level)
    to_90 = 1.0 if margin_level is None else margin_factor(margin_level)
    parts = [_counts(export, wanted, to_90, report) for export in exports]
    grouped = join_files(parts, [export.table.name for export in exports], report)
    if margin_level is None and grouped.moe is not None:
        report.note("margin-level-assumed", remedy=Message("margin-level-of-census"))
    report_code_changes(grouped.keys.assign(households=grouped.totals), report)
    # A table that does not say how long it is may have five years.
    at_most = grouped.keys.assign(span=grouped.keys["years"].fillna(5))
    if not single_years and not doubt_overlap(grouped.keys, report):
        doubt_overlap(at_most, report, "rounds-may-overlap")
    counts = with_unit(with_spans(report.attach(grouped.to_frame()), single_years), "dollars")
    whose, kind = exports[0].distribution.whose, KINDS_IN_WORDS.get(wanted, "")
    counts.attrs["about"] = {"source": _SOURCE, "universe": whose, "kind": kind, "ended": _ended(grouped)}
    return counts


def _ended(grouped: Grouped) -> list[str]:
    """Five-year tables list every area, so one that the last of them lacks is gone.

    Unless it was not downloaded: its state must have new codes, or nearly all of its old ones.
    """
    listed = pd.concat([grouped.keys, grouped.withheld])
    seen = listed[spans_in(listed) == 5].groupby("area")["period"].agg(["min", "max"])
    gone, state = seen["max"] < seen["max"].max(), seen.index.astype(str).str[:2]
    is_new = seen["min"] > seen["min"].groupby(state).transform("min")
    is_whole = is_new.groupby(state).transform("any") | (gone.groupby(state).transform("mean") < 0.02)
    return seen.index[gone & is_whole].tolist()


def _is_response(source: Any) -> bool:
    """A list of rows or of records, as opposed to a list of such responses."""
    if not isinstance(source, list) or not source or not isinstance(source[0], list | dict):
        return False
    return isinstance(source[0], dict) or not any(isinstance(cell, list | dict) for cell in source[0])


def _distributions(
    sheet: Sheet, nhgis: dict[str, str], universe: str
) -> tuple[list[_Distribution], set[str]]:
    """The income distributions in a file, and the ids of all its tables."""
    table, in_name = sheet.table, table_in(sheet.table.name)
    found: dict[tuple[str, str, bool], _Distribution] = {}
    tables, repeated = set(), set()
    for column, variable in enumerate(variables_of(table.headings, sheet.labels, in_name, nhgis)):
        if variable is None:
            continue
        tables.add(variable.table)
        is_unnamed = variable.table.startswith("?")
        assumed = universe if universe in UNIVERSES else universe_of(universe) or "households"
        whose = assumed if is_unnamed else variable.universe
        if whose and (is_unnamed or READABLE.fullmatch(variable.table)):
            key = variable.table, whose, variable.in_percent
            own = found.setdefault(key, _Distribution(*key, {}, {}))
            columns = own.estimates if variable.statistic == "estimate" else own.margins
            is_repeat = columns.setdefault(variable.item, column) != column
            if is_repeat and parse_labels([variable.item])[0].kind == "class":
                repeated.add(key)
    for (table_id, whose, _), own in found.items():
        # A profile's percentages have their total and mean among the counts.
        if counts := found.get((table_id, whose, False)):
            for mine, its in [(own.estimates, counts.estimates), (own.margins, counts.margins)]:
                mine.update({item: its[item] for item in ("total", "mean") if item in its})

    def is_income(own: _Distribution) -> bool:
        is_known = not own.table_id.startswith("?") or {each.lower for each in own.classes} <= {
            0,
            *INCOME_EDGES,
        }
        return len(own.classes) > 1 and is_known

    incomes = {key: own for key, own in found.items() if is_income(own)}
    if repeated and repeated >= set(incomes):
        raise table.error("repeated-class-columns")
    return [own for key, own in incomes.items() if key not in repeated], tables | {in_name or "?"}


def _choose(sheet: Sheet, original: Table, universe: str, nhgis: dict[str, str]) -> _Distribution:
    name = original.name
    found, tables = _distributions(sheet, nhgis, universe)
    if not found:
        known = sorted(each for each in tables if not each.startswith("?"))
        if known and not any(map(READABLE.fullmatch, known)):
            raise InputError.of("not-an-income-table", source=name, known=known)
        hints = [Message(code) for key, code in _HINTS.items() if key in original.keys][:1]
        raise InputError.of(
            "no-census-classes",
            source=name,
            columns=original.headings,
            hints=hints,
            advice=other_reader(original, "census"),
        )
    if universe in UNIVERSES:
        fitting = [own for own in found if own.universe == universe]
    else:
        fitting = [
            own
            for own in found
            if own.table_id == universe and own.universe in ("households", universe_of(universe))
        ]
        if not fitting and len(found) == 1 and found[0].table_id.startswith("?"):
            return replace(found[0], table_id=universe)
    fitting = [own for own in fitting if own.whose == own.universe] or fitting
    if len({own.table_id if own.table_id.startswith("?") else own.whose for own in fitting}) != 1:
        if len(unnamed := {own.table_id[1:] for own in fitting if own.table_id.startswith("?")}) > 1:
            raise InputError.of("several-unnamed-tables", source=name, tables=sorted(unnamed))
        example = found[0].universe if found[0].whose == found[0].universe else found[0].table_id
        code, whose = "several-universes" if fitting else "other-universes", dict.fromkeys(map(str, found))
        raise InputError.of(code, source=name, whose=list(whose), wanted=universe, example=example)
    return max(fitting, key=lambda own: (len(own.classes), not own.in_percent))


def _report_whose(exports: list[_Export], universe: str, report: Report) -> None:
    first = exports[0]
    for export in exports:
        own, name = export.distribution, export.table.name
        if own.whose != first.distribution.whose:
            raise first.table.error(
                "mixed-universes", first=str(first.distribution), other=name, whose=str(own)
            )
        if universe == "households" and own.table_id.startswith("?"):
            report.doubt("unnamed-census-table", source=name)
        else:
            report.note("whose-incomes", whose=str(own))


def _counts(export: _Export, level: str, to_90: float, report: Report) -> Grouped:
    (areas, names, levels), own = export.places, export.distribution
    keep = levels == level
    if not keep.any():
        raise export.table.error("level-not-in-file", level=level_name(level))
    if not keep.all():
        others = sorted(set(map(named, areas[~keep], names[~keep])))
        # Levels that are told from names can be mistaken, which matters if many rows go.
        tell = report.doubt if (areas == names).all() and (~keep).sum() > keep.sum() else report.note
        tell("other-level-rows", source=export.table.name, size=len(others), others=others)
    table = export.table.rows(keep)
    table.usual_decimal = "."
    parsed = zip(own.estimates, parse_labels(own.estimates), strict=True)
    labels = {item: label for item, label in parsed if label.kind == "class" or item == "total"}

    def margin(item: str) -> np.ndarray:
        if item not in own.margins:
            return np.full(len(table), np.nan)
        values = table.numbers(own.margins[item])
        if (bad := (values < 0) | np.isinf(values)).any():
            where = named(areas[keep][bad][0], names[keep][bad][0])
            table.refuse(bad, own.margins[item], "cell-not-a-margin", where=where)
        return values * to_90

    length = export.years.length[keep]
    about: dict[str, Any] = {"name": pd.Categorical(names[keep]), "years": length}
    if "mean" in own.estimates:
        about |= {"mean": table.numbers(own.estimates["mean"]), "moe_mean": margin("mean")}
    if "total" in own.margins:
        about["total_moe"] = margin("total")
    area, period = pd.Categorical(areas[keep]), export.years.last[keep]
    span = np.nan_to_num(length, nan=1).astype(int)
    table.refuse_repeats(
        pd.DataFrame({"area": area, "period": period} | ({"span": span} if np.ptp(span) else {}))
    )
    entries = Entries.wide(
        Rows(table, area, period, about, span), {own.estimates[item]: label for item, label in labels.items()}
    )
    entries.label_texts = list(labels)
    entries.percent |= own.in_percent
    if any(item in own.margins for item, label in labels.items() if label.kind == "class"):
        entries.moe = np.concatenate([margin(item) for item in labels])
    grouped = interpret(entries, dash="missing")
    # A round that does not say how long it is has five years if it has small areas.
    keys = grouped.keys
    fewest = pd.Series(grouped.totals).groupby(keys["period"]).transform("min")
    if (small := keys["years"].isna() & (fewest < AT_THRESHOLD[0])).any():
        keys = keys.assign(years=keys["years"].mask(small, 5), span=np.where(small, 5, spans_in(keys)))
        grouped = replace(grouped, keys=keys)
    if grouped.moe is None:
        table.doubt("export-without-margins")
    else:
        grouped = replace(grouped, keys=grouped.keys.assign(sample_size=sizes_from_margins(grouped, report)))
    # A percentage has one decimal, so a fraction of a household in the product means nothing.
    return replace(grouped, counts=np.round(grouped.counts))
