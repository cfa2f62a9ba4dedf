"""Matching the areas of the counts to those of the other tables."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..messages import Message
from .areas import by_period, common_spellings, replaced_codes, respell
from .counts.grouped import Grouped
from .report import Report


def agree_on_ids(
    tables: dict[str, pd.DataFrame], pairs: pd.DataFrame | None, report: Report
) -> dict[str, str]:
    groups = [
        group for role, table in tables.items() for group in by_period(role, table["area"], table["period"])
    ]
    if pairs is not None:
        groups += [("neighbors", pairs[name].unique()) for name in pairs]
    renamed = common_spellings(groups)
    if renamed:
        report.note("ids-matched", pairs=[f"{short} = {full}" for short, full in renamed.items()])
    return renamed


def respelled(table: pd.DataFrame, renamed: dict[str, str], *columns: str) -> pd.DataFrame:
    return table.assign(
        **{name: pd.Series(respell(table[name], renamed), table.index, object) for name in columns}
    )


def with_covariates(grouped: Grouped, ids: set[str], drop: bool, report: Report) -> Grouped:
    """The counts of the areas that have covariates."""
    keys = grouped.keys
    known = keys["area"].isin(ids).to_numpy()
    if known.all():
        return grouped
    if not known.any():
        theirs = sorted(ids) or [Message("none-complete")]
        raise InputError.of("covariates-match-no-area", ids=keys["area"].unique(), theirs=theirs)
    lost = keys[~known].drop_duplicates("area", keep="last").sort_values("area")
    share = grouped.totals[~known].sum() / grouped.totals.sum()
    what = Message(
        "areas-without-covariates", size=len(lost), share=share, areas=lost.filter(["area", "name"])
    )
    if not drop:
        raise InputError.of("counts-lack-covariates", areas=what, changes=replaced_codes(keys))
    report.note("unmatched-counts-left-out", areas=what)
    return grouped.take(np.flatnonzero(known))


def check_graph(in_graph: set[str], expected: set[str], areas: set[str], drop: bool, report: Report) -> None:
    if not in_graph:
        return
    if not in_graph & expected:
        raise InputError.of("neighbors-match-no-area", theirs=sorted(in_graph), ids=sorted(expected))
    if extra := sorted(in_graph - areas):
        if drop:
            report.note("neighbors-left-out", size=len(extra), areas=extra)
        else:
            report.doubt("neighbors-lack-covariates", size=len(extra), areas=extra)
    absent = sorted(areas - in_graph)
    if len(absent) >= max(20, len(areas) / 2):
        report.doubt("neighbors-omit-areas", size=len(absent), total=len(areas), absent=absent)
