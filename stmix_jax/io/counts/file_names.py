"""The periods that are stated for files, against the years in their names."""

import re
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

from ..parsing.periods import When
from ..report import Report
from ..vocabulary import PERIODS


def doubt_stated_periods(stated: list[tuple[Any, When | None]], report: Report) -> None:
    """A survey may ask for the incomes of the year before, so only the order tells of a slip by one year."""
    dated = []
    for source, when in stated:
        name = Path(source).name if isinstance(source, str | PathLike) else ""
        years = [
            int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", PERIODS.day_saved.sub(" ", name))
        ]
        if when is not None and when.last > 1800 and years:
            dated.append((name, years, when))
    swapped = {
        name
        for (one, years, when), (other, its_years, its) in combinations(dated, 2)
        if (max(years) - max(its_years)) * (when.last - its.last) < 0
        for name in (one, other)
    }
    for name, years, when in dated:
        # In acs_2016-20 the first year stands for a span.
        reach = 5 if re.search(r"\d{4}[-_]\d\d(?!\d)", name) else 1
        if name in swapped or not any(when.first - reach <= year <= when.last + 1 for year in years):
            report.doubt("period-against-name", source=name, period=when.last)
