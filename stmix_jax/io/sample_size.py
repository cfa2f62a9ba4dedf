"""How many households the published counts are worth as a sample."""

from collections.abc import Callable
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import InputError
from ..messages import Message
from ..windows import distinct_periods, periods_in
from .counts.entries import MOE_PER_SE, margin_factor
from .counts.grouped import Grouped
from .counts.layouts import counts_of, is_counts_header
from .counts.overlap import as_windows, with_spans
from .counts.totals import share_scale
from .parsing.sources import Source, as_rows, is_frame, with_percent_signs
from .parsing.tables import AREA, PERIOD, Table, read_periods, read_table
from .report import Report
from .vocabulary import HEADINGS


def effective_sample_size(counts: Source, *, level: float = 0.9) -> pd.DataFrame:
    """Turn published margins of error into the size of a simple random sample that is as precise.

    A class with share p and standard error se is worth p (1 - p) / se^2 households. The result is the median
    over an area's classes, at most its number of households. Empty classes are passed over, since their
    margins are conventional. If one class holds everybody, the size is that at which Wilson's interval for an
    empty class is as long as its margin.

    Args:
        counts: A long table of counts with a column `moe`, the margin of each count (or `se`, its standard
            error). With a column `total_moe`, the error of the total is taken out of the shares' errors.
        level: The confidence level of the margins.

    Returns:
        Columns area, period and sample_size, for `IncomeData(sample_size=...)`. The size is 0 for an area
        without households, and missing, with a warning, for one without margins.
    """
    factor, report = margin_factor(level), Report()
    table = read_table(counts, "counts", report, is_header=is_counts_header, prepare=with_percent_signs)
    grouped = counts_of(table)
    if grouped.moe is None:
        raise InputError.of("no-margin-column")
    # Standard errors, and margins whose heading has their level, have been read as 90% margins.
    z = MOE_PER_SE / (1 if table.find(*HEADINGS.margin) is None else factor)
    if level == 0.9 and table.find(*HEADINGS.margin) is not None:
        report.note("margin-level-assumed", remedy=Message("margin-level-of-counts"))
    sizes = sizes_from_margins(grouped, report, z)
    keys = grouped.keys.filter(["area", "period", "span"]).astype({"area": str})
    return with_spans(report.attach(keys.assign(sample_size=sizes)))


def sizes_from_margins(grouped: Grouped, report: Report, z: float = MOE_PER_SE) -> Float[np.ndarray, " cell"]:
    assert grouped.moe is not None
    of_total = grouped.keys.get("total_moe", pd.Series(0.0, grouped.keys.index)).to_numpy()
    if (negative := (grouped.moe < 0).any(axis=1) | (of_total < 0)).any():
        raise InputError.of("negative-margin", cells=grouped.keys[negative])
    total = grouped.totals
    divisor = np.where(total > 0, total, np.nan)[:, None]
    share = grouped.counts / divisor
    variance = np.where(grouped.moe > 0, grouped.moe / (z * divisor), np.nan) ** 2
    if "total_moe" in grouped.keys:
        # The Census Bureau's rule for a proportion, with its fallback to the rule for a ratio.
        from_total = (share * grouped.keys["total_moe"].fillna(0).to_numpy()[:, None] / (z * divisor)) ** 2
        variance = np.where(variance > from_total, variance - from_total, variance + from_total)
    by_class = np.where((share > 0) & (share < 1), share * (1 - share) / variance, np.nan)
    reach = np.minimum(z * np.sqrt(variance), z**2 / (z**2 + 1))  # worth one household at least
    by_empty = np.where(share == 0, z**2 * (1 - reach) / reach, np.nan)
    sizes = pd.DataFrame(by_class).median(axis=1).fillna(pd.DataFrame(by_empty).median(axis=1)).to_numpy()
    if (sizes > 5 * total).sum() > (sizes <= 5 * total).sum():
        report.doubt("margins-too-small", cells=grouped.keys[sizes > 5 * total])
    sizes = np.where(total > 0, np.minimum(sizes, total), 0.0)
    if np.isnan(sizes).any():
        report.doubt("areas-without-margins", cells=grouped.keys[np.isnan(sizes)])
    return sizes


def _periods(table: Table, single_years: bool) -> pd.DataFrame:
    first, last, _ = read_periods(table, table.require(*PERIOD))
    keys = pd.DataFrame({"period": last})
    return as_windows(keys.assign(span=table.spans(first, last)), table.name) if single_years else keys


def read_by_round(
    source: Any, role: str, counted: pd.DataFrame, report: Report
) -> tuple[Table, pd.DataFrame]:
    """A table and its keys, with `span` if the `counted` keys have it. The only period may be left out."""
    table = read_table(source, role, report)
    table = table.without_totals(table.require(*AREA))
    when = counted.filter(["period", "span"]).drop_duplicates()
    if len(when) == 1 and table.find(*PERIOD) is None:
        when = when.iloc[np.zeros(len(table), int)].reset_index(drop=True)
    else:
        when = _periods(table, "span" in counted)
    return table, pd.DataFrame({"area": table.ids(table.require(*AREA))}).join(when)


def once_each(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """A table of counts repeats an area-round's figures for each class. Any other repeat is refused."""
    first = ~rows.duplicated().to_numpy() | (table.find("lower") is None)
    keys = rows.filter(["area", "period", "span", *(["label"] if "group" in table.keys else [])])
    table.rows(first).refuse_repeats(keys[first].rename(columns={"label": "group"}))
    return rows[first]


def from_each(sources: Any, load: Callable[[Any], pd.DataFrame], role: str) -> pd.DataFrame:
    """The rows of one source, or of a list of them."""
    if not isinstance(sources, list | tuple) or not sources:
        return load(sources)
    rows = pd.concat(map(load, sources), ignore_index=True)
    if (twice := rows.filter(["area", "period", "span", "label"]).duplicated()).any():
        raise InputError.of("row-in-two-tables", source=role, cells=rows[twice])
    return rows


def load_sample_sizes(source: Any, counted: pd.DataFrame, report: Report) -> pd.DataFrame:
    if isinstance(source, Real):
        raise InputError.of("sample-size-not-a-table", source=source)
    table, keys = read_by_round(source, "sample_size", counted, report)
    column = table.require("sample_size", "effective_sample_size", "size", "n")
    return once_each(table, keys.assign(sample_size=table.numbers(column)))


def load_fractions(source: Any, report: Report, single_years: bool) -> float | dict[float, float]:
    """One sampling fraction, or one for each period."""
    if isinstance(source, Real) and 0 < float(source) <= 1:
        return float(source)
    source = as_rows(source, "period", "fraction")
    is_path = isinstance(source, PathLike) or (isinstance(source, str) and source.strip("0123456789.,% "))
    if not (is_path or is_frame(source)):
        raise InputError.of("unusable-fraction", source=source)
    table = read_table(source, "sampling_fraction", report)
    column = table.require("fraction", "sampling_fraction", "sampling_rate", "rate")
    periods = _periods(table, single_years)
    fractions = table.numbers(column) / (100 if table.has_percent_signs(column) else 1)
    table.refuse(~((fractions > 0) & (fractions <= 1)), column, "cell-not-a-fraction")
    table.refuse_repeats(periods)
    return dict(zip(periods_in(periods), fractions.tolist(), strict=True))


def to_sample_scale(
    grouped: Grouped, fraction: float | dict[float, float] | None, sizes: pd.DataFrame | None, report: Report
) -> Float[np.ndarray, "cell group"]:
    """Counts scaled by the arguments, or else by their own column of sample sizes."""
    keys, total = grouped.keys, grouped.totals
    if fraction is not None:
        if "sample_size" in keys:
            report.note("fraction-over-sizes")
        if not isinstance(fraction, dict):
            return grouped.counts * fraction
        if absent := sorted(set(distinct_periods(keys)) - set(fraction)):
            raise InputError.of("fraction-lacks-periods", absent=absent, fraction=fraction)
        return grouped.counts * np.array([fraction[period] for period in periods_in(keys)])[:, None]
    if sizes is not None:
        size = keys.filter(["area", "period", "span"]).merge(sizes, how="left")["sample_size"].to_numpy()
    elif "sample_size" in keys:
        size = keys["sample_size"].to_numpy()
    else:
        _doubt_scale(grouped, report)
        return grouped.counts
    if np.isnan(size).any():
        raise InputError.of("missing-sample-sizes", cells=keys[np.isnan(size)])
    if (bad := (size <= 0) | np.isinf(size)).any():
        raise InputError.of("unusable-sample-sizes", cells=keys[bad])
    if share_scale(total) is None and (large := size > 1.5 * total + 5).any():
        report.doubt("sizes-above-households", cells=keys[large])
    return grouped.counts * (size / total)[:, None]


def _doubt_scale(grouped: Grouped, report: Report) -> None:
    total, filled = grouped.totals, grouped.counts[grouped.counts > 0]
    if share_scale(total) and (filled % 1 != 0).any():
        report.doubt("counts-like-shares", total=share_scale(total))
        return
    signs = {
        "sign-of-margins": grouped.moe is not None,
        "sign-of-rounding": len(filled) >= 20 and np.median(total) >= 500 and not (filled % 10).any(),
        "sign-of-median": np.median(total) > 2_000,
        "sign-of-largest": total.max() > 100_000,
    }
    if found := [Message(code, median=np.median(total), most=total.max()) for code in signs if signs[code]]:
        report.doubt("counts-like-population", signs=found)
