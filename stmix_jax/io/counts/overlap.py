"""Tables of several years: as points in time, or as windows of which no two share a household."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ...errors import InputError
from ...messages import Message
from ...windows import (
    among_periods,
    cells_by_period,
    covered_years,
    covering,
    distinct_periods,
    periods_in,
    span_of,
    spans_in,
)
from ..parsing.periods import overlapping
from ..report import Report
from .grouped import Grouped


def doubt_overlap(keys: pd.DataFrame, report: Report, code: str = "rounds-overlap") -> bool:
    if shared := overlapping(distinct_periods(keys)):
        report.doubt(code, rounds=shared)
    return bool(shared)


def as_points(grouped: Grouped, report: Report) -> Grouped:
    keys = grouped.keys
    if (twice := keys.duplicated(["area", "period"], keep=False)).any():
        raise InputError.of("tables-end-together", cells=keys[twice].sort_values(["period", "area"]))
    doubt_overlap(keys, report)
    if "span" in keys:
        spans = keys.groupby("period")["span"]
        report.spans = spans.max().where(spans.nunique() == 1, 1).to_dict()
    grouped = replace(grouped, keys=keys.drop(columns="span", errors="ignore"))
    if "span" in keys:
        return replace(grouped.take(np.lexsort((keys["area"], keys["period"]))), withheld=grouped.withheld)
    return grouped


def as_windows(keys: pd.DataFrame, source: str) -> pd.DataFrame:
    if ((spans_in(keys) < 1) | (keys["period"] % 1 != 0)).any():
        raise InputError.of("not-whole-years", source=source)
    return keys.assign(span=spans_in(keys))


def with_spans(table: pd.DataFrame, single_years: bool = False) -> pd.DataFrame:
    """A reader's result, whose column `span` goes into `attrs` unless it is wanted or tells tables apart."""
    if single_years:
        return table.assign(span=spans_in(table))
    if "span" in table and (spans := table.groupby("period")["span"]).nunique().max() == 1:
        table.attrs["spans"] = {str(period): int(span) for period, span in spans.first().items()}
        del table["span"]
    return table


def sharing_no_year(keys: pd.DataFrame) -> Bool[np.ndarray, " row"]:
    """Of each area's tables those that share no year and tell most, by the sum of the roots of their spans.

    So three single years replace a five-year window, and two do not. Ties go to the latest.
    """
    area, _ = pd.factorize(keys["area"])
    rows = cells_by_period(keys["period"].to_numpy(float), spans_in(keys))
    periods, table = list(rows), np.zeros(len(keys), int)
    for position, own in enumerate(rows.values()):
        table[own] = position
    has = np.zeros((area.max(initial=0) + 1, len(periods)), bool)
    has[area, table] = True
    patterns, pattern = np.unique(has, axis=0, return_inverse=True)
    chosen = np.zeros_like(patterns)
    for given, wanted in zip(patterns, chosen, strict=True):
        # The best choice up to each last year: its worth, and its tables from the latest back.
        best: dict[float, tuple[float, list[int]]] = {-np.inf: (0.0, [])}
        for position in np.flatnonzero(given).tolist():
            last, span = float(periods[position]), span_of(periods[position])
            worth, before = best[max(end for end in best if end <= last - span)]
            best[last] = max(best[max(best)], (worth + round(1e9 * span**0.5), [position, *before]))
        wanted[best[max(best)][1]] = True
    return chosen[pattern.ravel()[area], table]


def choose_tables(grouped: Grouped, report: Report) -> Grouped:
    keys, used = grouped.keys, sharing_no_year(grouped.keys)

    def described(rows: pd.DataFrame) -> list[Message]:
        sizes = rows.groupby(["period", "span"]).size().reset_index(name="size")
        return [
            Message("table-of-areas", period=period, size=size)
            for period, size in zip(periods_in(sizes), sizes["size"], strict=True)
        ]

    if keys["span"].max() == 1:
        report.doubt("no-windows")
    report.note("tables-used", tables=described(keys[used]))
    if not used.all():
        report.note("tables-left-out", tables=described(keys[~used]))
    return grouped.take(np.flatnonzero(used))


def counted_twice(means: pd.DataFrame, given: pd.DataFrame, used: pd.DataFrame) -> Bool[np.ndarray, " mean"]:
    """The means of a `given` period that share years with another table or mean that their area uses."""
    columns, years = ["area", "period", "span"], covered_years(given)
    own = pd.MultiIndex.from_frame(means[columns]).isin(pd.MultiIndex.from_frame(used[columns]))
    taken = pd.DataFrame(covering(used["period"], used["span"], years)).groupby(used["area"].to_numpy()).any()
    busy = taken.reindex(means["area"], fill_value=False).to_numpy(bool)
    twice = (busy & covering(means["period"], means["span"], years)).any(axis=1)
    twice |= ~among_periods(means, used)
    twice[~twice] = ~sharing_no_year(means[~twice])
    return twice & ~own & among_periods(means, given)
