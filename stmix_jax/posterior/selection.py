"""Checking the periods, areas and tail that a caller asks for."""

import re
from collections.abc import Iterable
from numbers import Real
from os import PathLike
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
from ..errors import InputError, warn
from ..io.areas import locate
from ..io.parsing.tables import AREA, PERIOD, read_table
from ..io.report import Report
from ..model.options import Model, check_choice
from ..windows import period_of, span_of

TableLike: TypeAlias = pd.DataFrame | str | PathLike[str]
Tail = Literal["burr", "pareto", "mixture"]
Periods = float | str | Iterable[float | str] | None
Areas = str | Iterable[str] | None

# A period is far if it is beyond the rounds by over this many times their span, and by over this much.
_FAR_SPANS, _FAR_PERIODS = 2, 10


def as_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def chosen_tail(model: Model, tail: Tail | None) -> Tail:
    tail = model.tail if tail is None else tail
    check_choice("tail", tail, get_args(Tail))
    return tail


def warn_of_far_periods(data: IncomeData, periods: Float[np.ndarray, " period"]) -> None:
    """Without covariates any number is a period, so a slip such as 20 for 2020 would pass as a forecast."""
    first, last = data.rounds[[0, -1]]
    reach = max(_FAR_SPANS * (last - first), _FAR_PERIODS)
    far = periods[(periods < first - reach) | (periods > last + reach)]
    if len(far) and (covariates := data.covariates) is not None:
        far = np.setdiff1d(far, covariates["period"])
    if len(far):
        warn("far-periods", periods=far, rounds=data.rounds)


def chosen_periods(data: IncomeData, periods: Periods) -> Float[np.ndarray, " period"]:
    """Sorted and distinct; the survey rounds by default. With windows among them they are objects."""
    values = as_list(data.rounds if periods is None else periods)
    if not values:
        raise InputError.of("no-periods")
    periods = sorted(set(map(as_period, values)), key=lambda each: (float(each), span_of(each)))
    return np.array(periods, dtype=object if max(map(span_of, periods)) > 1 else float)


def as_period(value: Any) -> float:
    """A number, or a `Window` for text such as "2015-2019"."""
    if isinstance(value, str) and (found := re.fullmatch(r"(\d{4})(?: ?[-–] ?(\d{4}))?", value.strip())):
        first, last = map(int, found.groups(found[1]))
        value = period_of(last, last - first + 1) if first <= last else value
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError.of("period-not-number", value=value)
    return period_of(float(value), span_of(value))


def positions(known: np.ndarray, wanted: Iterable[Any], source: str) -> Int[np.ndarray, " wanted"]:
    """Where each wanted area stands among the known ones."""
    codes, distinct = pd.factorize(np.array(list(wanted), dtype=object), use_na_sentinel=False)
    return locate(distinct, known, source)[codes]


def chosen_positions(known: np.ndarray, wanted: Areas, kind: str = "area") -> Int[np.ndarray, " chosen"]:
    """In the order asked for, without repeats; all by default."""
    if wanted is None:
        return np.arange(len(known))
    role = "areas" if kind == "area" else f"areas (which here names {kind}s)"
    found = pd.unique(positions(known, as_list(wanted), role))
    if not len(found):
        raise InputError.of("no-areas-chosen", kind=kind)
    return found


def read(source: TableLike, name: str, columns: list[str], optional: Iterable[str] = ()) -> pd.DataFrame:
    """A table by area. `period`, `households` and `line` are numbers; the rest are labels, or missing."""
    report = Report()
    table = read_table(source, name, report)
    found = {column: table.require(*(AREA if column == "area" else [column])) for column in columns}
    found_optional = {
        column: table.find(*(PERIOD if column == "period" else [column])) for column in optional
    }

    def values(column: str, position: int) -> np.ndarray:
        if column in ("period", "households", "line"):
            return table.periods(position) if column == "period" else table.numbers(position)
        labels = table.ids(position, allow_blank=column != "area").to_numpy(object)
        return np.where(labels == "", np.nan, labels)

    frame = pd.DataFrame({c: values(c, at) for c, at in (found | found_optional).items() if at is not None})
    report.finish()
    return frame
