"""The years that an export covers, which are taken only from where they are beyond doubt."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..parsing.periods import When
from ..parsing.tables import Table, read_periods
from ..vocabulary import HEADINGS, PERIODS

_FIRST_SURVEY = 2005


class Years(NamedTuple):
    last: Float[np.ndarray, " row"]
    length: Float[np.ndarray, " row"]
    """1, 3 or 5 years of interviews; NaN if nothing tells."""


def years_of(table: Table, labels: list[str], given: When | None) -> Years:
    """From the argument, a column, the labels' dollars or the file's name, in that order."""
    year, length = _from_name(table.name)
    if given is not None and given.first < given.last:
        length = given.last - given.first + 1
    if columns := [table.keys.index(key) for key in HEADINGS.census_year if key in table.keys]:
        first, last, _ = read_periods(table, columns[0])
        if given is not None and len(set(last)) > 1:
            table.refuse(last != given.last, columns[0], "cell-of-other-period", period=given.last)
        lengths = np.where(first < last, last - first + 1, length)
        return Years(last if given is None else np.full(len(table), float(given.last)), lengths)
    dollars = set(re.findall(r"IN (\d{4}) INFLATION", " ".join(labels).upper()))
    if given is not None:
        year = given.last
    elif len(dollars) == 1:
        year = float(dollars.pop())
    elif year is None:
        raise table.error("unknown-census-year")
    elif not re.match(r"ACS[A-Z]{2,3}[135]Y", table.name):
        table.note("year-from-name", year=year)
    return Years(np.full(len(table), float(year)), np.full(len(table), length))


def _from_name(name: str) -> tuple[float | None, float]:
    """The last year and the number of years."""
    name = name.upper()
    if found := re.search(r"ACS[A-Z]{2,3}([135])Y(20\d\d)", name):
        return float(found[2]), float(found[1])
    if found := re.search(r"ACS_(\d\d)_(?:([135])YR|EST)", name):
        return 2000.0 + int(found[1]), float(found[2] or 1)
    if found := re.search(r"NHGIS\d+_DS\d+_(20\d\d)([35]?)_", name):
        return float(found[1]), float(found[2] or 1)
    stated = re.search(r"(?<!\d)([135])[-_ ]?Y(?:EAR|R|(?![A-Z]))|ACS[-_ ]?([135])(?!\d)", name)
    length = float(stated[1] or stated[2]) if stated else np.nan
    name = PERIODS.day_saved.sub(" ", name)
    pairs = re.findall(
        r"(?<![\dA-Z])(?:ACS)?(?:20)?([0-4]\d)(?:[-_–]|[-_ ]?TO[-_ ]?)(?:20)?(\d\d)(?!\d)", name
    )
    years = {float(year) for year in re.findall(r"(?<!\d)20\d\d(?!\d)", name)}
    if len(pairs) == 1:
        first, last = (2000.0 + int(each) for each in pairs[0])
        # Two bare numbers could be a state's and a county's, unless they follow the survey's name.
        is_dated = years or re.search(rf"ACS[-_ ]?{pairs[0][0]}", name)
        if is_dated and last - first in (2, 4) and years <= {first, last} and first >= _FIRST_SURVEY:
            return last, last - first + 1
    if not pairs and len(years) == 1 and min(years) >= _FIRST_SURVEY:
        return years.pop(), length
    if not pairs and not years and (found := re.search(r"ACS_(\d\d)_[A-Z]", name)):
        return 2000.0 + int(found[1]), length
    return None, length
