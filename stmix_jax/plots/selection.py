"""Taking from a table of results the rows that one figure shows."""

from collections.abc import Iterable

import pandas as pd

from ..errors import InputError
from ..io.parsing.sources import as_pandas
from ..posterior.selection import Periods, as_list, as_period
from ..windows import span_of


def require(table: pd.DataFrame, columns: Iterable[str], maker: str) -> pd.DataFrame:
    """The table as a DataFrame, once it is seen to be of this kind."""
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError.of("figure-needs-table", kind=type(table).__name__, maker=maker)
    if missing := [column for column in columns if column not in table]:
        raise InputError.of("figure-needs-columns", missing=missing, present=list(table), maker=maker)
    if table.empty:
        raise InputError.of("figure-needs-rows")
    return table


def of_measure(table: pd.DataFrame, columns: Iterable[str], measure: object) -> tuple[pd.DataFrame, str]:
    """A summary's rows of one measure, and its name. None will do where the table has just one."""
    table = require(table, columns, "summarize")
    if "measure" not in table:
        return table, "" if measure is None else str(measure)
    present = list(table["measure"].unique())
    name = present[0] if measure is None and len(present) == 1 else getattr(measure, "name", measure)
    name = name if name in present or not isinstance(name, str) else name.lower()
    if name not in present:
        fault = "no-measure-chosen" if measure is None else "measure-not-in-table"
        raise InputError.of(fault, measure=name, present=list(map(repr, present)))
    return table[table["measure"] == name], str(name)


def of_periods(table: pd.DataFrame, periods: Periods) -> dict[float, pd.DataFrame]:
    """The rows of some periods or windows, by default all, in order of time."""
    groups = {labeled_period(label): rows for label, rows in table.groupby("period")}
    present = sorted(groups, key=lambda period: (float(period), span_of(period)))
    wanted = groups if periods is None else dict.fromkeys(map(labeled_period, as_list(periods)))
    if not wanted or any(period not in groups for period in wanted):
        raise InputError.of("periods-not-in-table", present=present, wanted=list(wanted) or ["none"])
    return {period: groups[period] for period in present if period in wanted}


def labeled_period(label: object) -> float:
    """Beside a window, the years of a table are text too."""
    return as_period(
        float(label) if isinstance(label, str) and label.replace(".", "", 1).isdigit() else label
    )


def along_time(table: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """The rows for a time axis, on which a window would pass for its last year."""
    groups = of_periods(table, periods)
    if windows := [period for period in groups if span_of(period) > 1]:
        raise InputError.of("windows-over-time", windows=windows)
    return without_repeats(pd.concat(rows.assign(period=period) for period, rows in groups.items()))


def without_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    keys = [column for column in ("area", "period") if column in rows]
    if (repeated := rows.duplicated(keys)).any():
        raise InputError.of("repeated-rows-to-draw", area=rows["area"][repeated].iloc[0])
    return rows


def common_status(rows: pd.DataFrame) -> str | None:
    """The status that all rows share, unless that is 'observed'."""
    kinds = rows["status"].unique() if "status" in rows else []
    return str(kinds[0]) if len(kinds) == 1 and kinds[0] != "observed" else None
