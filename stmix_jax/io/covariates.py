"""Covariates."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import InputError
from ..messages import Message
from .areas import replaced_codes
from .parsing.numerals import Mark, is_typed
from .parsing.tables import AREA, PERIOD, Table, read_table
from .report import Report


def load_covariates(source: Any, rounds: Float[np.ndarray, " round"], report: Report) -> pd.DataFrame:
    table = read_table(source, "covariates", report)
    covariates = covariates_of(table.without_totals(table.require(*AREA)))
    if "period" in covariates:
        return covariates
    table.note("covariates-for-every-round")
    repeated = pd.concat([covariates.assign(period=period) for period in rounds], ignore_index=True)
    return repeated[["area", "period", *covariates.columns[1:]]]


def covariates_of(table: Table) -> pd.DataFrame:
    """Columns area, period if there is one, and the others as floats or text."""
    area, period = table.require(*AREA), table.find(*PERIOD)
    columns: dict[str, Any] = {"area": table.ids(area)}
    if period is not None:
        columns["period"] = table.periods(period)
    table.refuse_repeats(pd.DataFrame(columns))
    for column, heading in enumerate(table.headings):
        if heading and column not in (area, period):
            if heading in columns:
                raise table.error("repeated-covariate", heading=heading)
            columns[heading] = _covariate(table, column)
    return pd.DataFrame(columns)


def _covariate(table: Table, column: int) -> Any:
    cells = table.column(column)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(cells.cat.codes, [str(level) for level in cells.cat.categories])
    values, marks = table.marked_numbers(column)
    if not is_typed(cells):
        text = table.text(column)
        numbers, words = int((marks == Mark.NUMBER).sum()), int((marks == Mark.TEXT).sum())
        is_code = any(
            re.fullmatch(r"0\d+", level.strip()) for level in cells.unique() if isinstance(level, str)
        )
        # 'N' and 'S' are symbols among numbers, but by themselves they are categories.
        if is_code or words > numbers or (numbers == 0 and (marks == Mark.WITHHELD).any()):
            return pd.Series(np.where(text == "", None, text.to_numpy(object)), dtype=object)
        table.refuse(marks == Mark.TEXT, column, "cell-word-among-numbers")
    table.refuse(np.isinf(values), column, "cell-infinite-covariate")
    return values


def complete_areas(
    covariates: pd.DataFrame, rounds: Float[np.ndarray, " round"], drop: bool, report: Report
) -> pd.DataFrame:
    """Refuse, or drop, areas with which no covariate at all could be used.

    A gap in one column beside a complete one is only noted: whether it matters depends on the formula.
    """
    columns = list(covariates.columns[2:])
    if not columns:
        return covariates
    if absent := sorted(set(rounds) - set(covariates["period"].unique())):
        raise InputError.of("covariates-lack-rounds", absent=absent, periods=np.unique(covariates["period"]))
    areas, in_rounds = covariates["area"].unique(), covariates[covariates["period"].isin(rounds)]
    present = in_rounds["area"].value_counts().reindex(areas, fill_value=0)
    lacking = set(present.index[present < len(rounds)])
    if lacking and not drop:
        wanted = pd.MultiIndex.from_product([sorted(lacking), rounds], names=["area", "period"])
        missing = wanted.difference(pd.MultiIndex.from_frame(in_rounds[["area", "period"]])).to_frame(
            index=False
        )
        raise InputError.of("covariates-lack-rows", cells=missing, changes=replaced_codes(in_rounds))
    in_rounds = in_rounds[~in_rounds["area"].isin(lacking)]
    gaps = in_rounds[columns].isna()
    described = [
        Message("covariate-gap", column=name, cells=in_rounds.loc[gaps[name], ["area", "period"]])
        for name in columns
        if gaps[name].any()
    ]
    if len(described) < len(columns):
        for gap in described:
            report.note("covariate-unusable", gap=gap)
    elif drop:
        lacking |= set(in_rounds.loc[gaps.any(axis=1), "area"])
    else:
        raise InputError.of("no-complete-covariate", gaps=described[:3])
    if lacking:
        report.note("incomplete-areas-left-out", size=len(lacking), areas=sorted(lacking))
    return covariates[~covariates["area"].isin(lacking)]
