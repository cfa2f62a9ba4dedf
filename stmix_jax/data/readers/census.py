"""Household income tables of the American Community Survey: B19001 and S1901."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import InputError, Option
from ..parsing.areas import code_changes
from ..parsing.labels import parse_labels
from ..parsing.report import Report, counted, listing, named, with_unit
from ..parsing.sources import Source, grid_of_rows
from ..parsing.tables import from_grid, read_table
from .census_layouts import UNIVERSES, Export, is_census_header, read_export
from .counts import join_files, with_periods
from .entries import Entries, interpret
from .grouped import Grouped
from .sample_size import sizes_from_margins

# The Bureau's summary levels. Those in _NESTED each lie within the one before.
_LEVELS = {
    "nation": "010", "region": "020", "division": "030", "state": "040", "county": "050",
    "county subdivision": "060", "tract": "140", "block group": "150", "place": "160", "metro area": "310",
    "congressional district": "500", "puma": "795", "zcta": "860",
}  # fmt: skip
_NESTED = ["010", "020", "030", "040", "050", "140", "150"]


def read_census(
    source: Source | Iterable[Source],
    *,
    period: float | Iterable[float] | None = None,
    level: str | None = None,
    universe: Literal[
        "households", "families", "married-couple families", "nonfamily households"
    ] = "households",
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read US Census Bureau tables B19001 or S1901, ready for `IncomeData`.

    It reads data.census.gov downloads (the zip, its -Data.csv, or the table view either way round), American
    FactFinder files and the API's JSON. Percentages become counts, and margins of error become sample sizes
    as in `effective_sample_size`. An area with a withheld count is left out of that round.

    Args:
        source: A path or a DataFrame, a list of them, or the API's parsed JSON.
        period: The year; for a list, one for each file. By default the year in the file's name, which for
            five-year estimates is the last. Amounts are in that year's dollars.
        level: The geography to keep, such as "county", "tract" or "place", or a summary level such as "050".
            By default the finest in the files.
        universe: Which of the columns of S1901 to read.
        encoding: The encoding, if it is not recognized.

    Returns:
        Columns area, period, lower, upper, count and name; with margins, also moe and sample_size (which
        `IncomeData` uses by itself); for S1901, also mean and moe_mean (which it uses only if the table is
        passed as `known_means` too). Areas are GEOIDs such as "01001"; the table view has none, so there they
        are names. A warning and `.attrs["notes"]` say what was left out.
    """
    if universe not in UNIVERSES:
        raise InputError(f"universe must be one of {listing(map(repr, UNIVERSES))}, not {universe!r}.")
    report = Report()
    is_response = isinstance(source, list) and bool(source) and isinstance(source[0], list)
    exports, periods = [], []
    for each, given in with_periods([source] if is_response else source, period):
        if isinstance(each, list):
            table = from_grid(grid_of_rows(each, "API response"), 0, report)
        else:
            table = read_table(each, "census table", report, is_header=is_census_header, encoding=encoding)
        exports.append(read_export(table, universe))
        periods.append(_year_of(table.name) if given is None else given)
    names = [export.table.name for export in exports]
    wanted = _choose_level({found for export in exports for found in export.levels}, level)
    parts = [_counts(export, wanted, year, report) for export, year in zip(exports, periods, strict=True)]
    grouped = join_files(parts, names)
    for sentence, _, _ in code_changes(grouped.keys):
        report.doubt(sentence)
    years = sorted(
        {year for year, name in zip(periods, names, strict=True) if re.search("5Y", name, re.IGNORECASE)}
    )
    if (np.diff(years) < 5).any():
        report.doubt(
            f"The five-year estimates of {listing(years)} overlap and share households, but a fit takes "
            "rounds as independent, so its intervals will be too narrow. Use files five years apart."
        )
    return with_unit(report.attach(grouped.to_frame()), "dollars")


def _year_of(name: str) -> float:
    # The first two patterns come first because a download's name also holds the day it was made.
    if found := re.search(r"ACS[A-Z]{2,3}[135]Y((?:19|20)\d\d)", name, re.IGNORECASE):
        return float(found[1])
    if found := re.search(r"ACS_(\d\d)_", name, re.IGNORECASE):
        return 2000.0 + int(found[1])
    undated = re.sub(r"\d{4}-\d\d-\d\d", "", name)
    if len(years := set(re.findall(r"(?<!\d)20\d\d(?!\d)", undated))) == 1:
        return float(years.pop())
    raise InputError(
        f"Cannot tell the year from the name '{name}'. State it: ",
        Option("count_periods", 2020, python="read_census(source, period=2020)"),
        ".",
    )


def _level_name(code: str) -> str:
    return next((name for name, known in _LEVELS.items() if known == code), code)


def _choose_level(found: set[str], level: Any) -> str:
    found = {code for code in found if code != "part"}
    choices = listing(repr(_level_name(code)) for code in sorted(found))
    if level is not None:
        code = _LEVELS.get(str(level).lower(), str(level).zfill(3))
        if code not in found:
            raise InputError(
                f"There are no rows of level {level!r}. Leave level out, or choose among {choices}."
            )
        return code
    local = found - set(_NESTED[:4])
    if found and found <= set(_NESTED):
        return max(found, key=_NESTED.index)
    if len(local) == 1:
        return local.pop()
    raise InputError(
        f"The rows are of geographies that overlap: {choices}. Choose one with ",
        Option("geography", python="level="),
        ".",
    )


def _counts(export: Export, level: str, period: float, report: Report) -> Grouped:
    keep = export.levels == level
    if not keep.any():
        raise InputError(
            f"{export.table.name} has no rows of level '{_level_name(level)}'. Read files of one geography."
        )
    if not keep.all():
        others = sorted(map(named, export.areas[~keep], export.names[~keep]))
        report.doubt(
            f"{export.table.name}: left out {counted(len(others), 'row')} of another level: "
            f"{listing(others, 5)}."
        )
    table = export.table.rows(keep)
    table.usual_decimal = "."
    items = list(export.estimates)
    labels = {
        item: label for item, label in zip(items, parse_labels(items), strict=True) if label.kind != "other"
    }
    if sum(label.kind == "class" for label in labels.values()) < 2:
        raise InputError(
            f"{table.name} has no income classes for that universe. Download table B19001 or S1901."
        )

    def margin(item: str) -> np.ndarray:
        return table.numbers(export.margins[item]) if item in export.margins else np.full(len(table), np.nan)

    about: dict[str, Any] = {"name": pd.Categorical(export.names[keep])}
    if mean := next((item for item in items if item.startswith("mean income")), None):
        about |= {"mean": table.numbers(export.estimates[mean]), "moe_mean": margin(mean)}
    if "total" in export.margins:
        about["total_moe"] = margin("total")
    area = pd.Categorical(export.areas[keep])
    table.refuse_repeats(pd.DataFrame({"area": area}))
    columns = {export.estimates[item]: label for item, label in labels.items()}
    entries = Entries.wide(table, area, np.full(len(table), period), about, columns)
    entries.label_texts = list(labels)
    entries.percent |= export.in_percent
    if any(item in export.margins for item, label in labels.items() if label.kind == "class"):
        entries.moe = np.concatenate([margin(item) for item in labels])
    grouped = interpret(entries, report, dash="missing")
    if grouped.moe is None:
        report.doubt(
            f"{table.name} has no margins of error, so no sample sizes. Download them too, or use ",
            Option("sampling_fraction"),
            ".",
        )
    else:
        grouped = replace(grouped, keys=grouped.keys.assign(sample_size=sizes_from_margins(grouped, report)))
    # A percentage has one decimal, so a fraction of a household in the product means nothing.
    return replace(grouped, counts=np.round(grouped.counts))
