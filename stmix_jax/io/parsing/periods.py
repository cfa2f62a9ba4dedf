"""Periods that are not plain numbers: spans such as 2016-2020 and 2015/16, months, quarters and dates."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...windows import span_of
from ..vocabulary import PERIODS

_LONGEST_SPAN = 10
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018}


class When(NamedTuple):
    first: float
    last: float
    is_date: bool = False


def western_years(text: str) -> str:
    """'平成30年' as '2018年'."""
    return re.sub(
        rf"({'|'.join(_ERAS)}) ?(\d+|元) ?年",
        lambda found: f"{_ERAS[found[1]] + int(found[2].replace('元', '1'))}年",
        unicodedata.normalize("NFKC", text),
    )


def parse_periods(cells: Sequence[Any]) -> list[When | None]:
    """Parsed together, since 2010-11 is a month beside 2010-10 and otherwise two years."""
    texts = [re.sub("[‐‑‒–—−]", "-", " ".join(western_years(str(cell)).casefold().split())) for cell in cells]
    short = [text for text in texts if re.fullmatch(r"\d{4}[-/]\d\d", text)]
    # Two digits are years if they suit one fiscal year or a five-year survey in every period.
    has_months = all(int(text[-2:]) <= 12 for text in short) and any(
        not (span := _span(text)) or span.last - span.first not in (1, 4) for text in short
    )
    found: list[When | None] = []
    for cell, text in zip(cells, texts, strict=True):
        day = PERIODS.date.fullmatch(text)
        if isinstance(cell, date):
            found.append(When(cell.year, cell.year, True))
        elif (span := _span(text)) and not (day and has_months):
            found.append(span)
        elif match := day or PERIODS.whole_year.fullmatch(text):
            year = float(next(filter(None, match.groups())))
            found.append(When(year, year, bool(day)))
        else:
            found.append(None)
    return found


def _span(text: str) -> When | None:
    if not (found := PERIODS.span.fullmatch(text)):
        return None
    first, last = int(found[1]), int(found[2])
    if len(found[2]) == 2:
        last = first + (last - first) % 100
    return When(first, last) if 0 < last - first <= _LONGEST_SPAN else None


def may_be_three_years(texts: Sequence[str]) -> bool:
    """Whether periods that were taken for months, such as 2008-10, all suit a three-year survey too."""
    return bool(texts) and all((span := _span(text)) and span.last - span.first == 2 for text in texts)


def span_between(first: Any, last: Any) -> Any:
    """The number of years. 2015/16 is one fiscal year."""
    return np.where(last - first > 1, last - first + 1, 1).astype(int)


def overlapping(periods: Iterable[float]) -> list[float]:
    """The last years of the periods and windows that share years of a survey."""
    pairs = combinations(sorted(periods, key=float), 2)
    return sorted({float(each) for a, b in pairs if span_of(b) > max(b - a, 1) for each in (a, b)})
