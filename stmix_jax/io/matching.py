"""Matching the areas of the counts to those of the other tables."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from ..errors import InputError
from ..messages import Message
from .areas import by_period, common_spellings, doubt_spellings, replaced_codes, respell
from .counts.grouped import Grouped
from .graph import areas_in
from .report import Report

FEWEST_TO_MAP = 20
"""Fewer areas than this lose little without neighbors."""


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
    ids: dict[str, set[str]] = {}
    for role, found in groups:
        ids.setdefault(role, set()).update(renamed.get(each, each) for each in found)
    doubt_spellings(ids, report)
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


def areas_without_covariates(
    listed: set[str], surveyed: set[str], in_graph: set[str], surveyed_only: bool | None, report: Report
) -> set[str]:
    """The areas to estimate. Of those `listed` in the counts, the `surveyed` ones have figures."""
    if surveyed_only:
        if others := sorted((in_graph | listed) - surveyed):
            report.note("unsurveyed-left-out", size=len(others), areas=others)
        return surveyed
    if surveyed_only is None and (others := sorted(in_graph - listed)):
        report.doubt("areas-only-on-map", size=len(others), areas=others)
    return listed | in_graph


def check_graph(in_graph: set[str], expected: set[str], areas: set[str], drop: bool, report: Report) -> None:
    if in_graph and not in_graph & expected:
        raise InputError.of("neighbors-match-no-area", theirs=sorted(in_graph), ids=sorted(expected))
    if extra := sorted(in_graph - areas):
        if drop:
            report.note("neighbors-left-out", size=len(extra), areas=extra)
        else:
            report.doubt("neighbors-lack-covariates", size=len(extra), areas=extra)


def doubt_islands(
    pairs: pd.DataFrame,
    areas: np.ndarray,
    links: Int[np.ndarray, "link 2"],
    observed: Int[np.ndarray, " cell"],
    report: Report,
) -> None:
    """Areas that are islands for want of a match, and not for their place on the map."""
    in_graph, counted = areas_in(pairs), set(areas[np.unique(observed)])
    absent = set(areas) - in_graph
    lost = sorted(absent & counted)
    # An edge list may be silent on its few islands. Ids of its own suggest that it has them under others.
    has_strays = in_graph - set(areas) or any(note.code == "areas-only-on-map" for note in report.notes)
    lists_all = in_graph == set(pairs.loc[pairs["neighbor"] == "", "area"])

    def tell(code: str, found: list[str]) -> None:
        report.doubt_unless_rare(len(found), len(counted), code, size=len(found), areas=found)

    if len(absent) >= max(FEWEST_TO_MAP, len(areas) / 2):
        report.doubt("neighbors-omit-areas", size=len(absent), total=len(areas), absent=sorted(absent))
    elif lost and (has_strays or lists_all or len(lost) >= max(3, len(counted) / 10)):
        tell("counts-off-the-map", lost)
    linked = areas_in(pairs[(pairs["neighbor"] != "") & (pairs["area"] != pairs["neighbor"])])
    if cut := sorted(linked & counted & set(np.delete(areas, links.ravel()))):
        tell("neighbors-all-left-out", cut)
