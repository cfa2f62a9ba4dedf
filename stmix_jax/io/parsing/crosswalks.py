"""A crosswalk's rows, and where they take each old area."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..report import Report
from ..vocabulary import HEADINGS, PATTERNS
from .sources import as_rows
from .tables import Table, has_heading, read_table


def load_crosswalk(source: Any, report: Report) -> pd.DataFrame:
    """Columns old, new and share."""
    source = as_rows(source, "old", "new")
    table = read_table(source, "crosswalk", report, is_header=has_heading(*HEADINGS.old, *HEADINGS.new))
    ends = [table.require(*names) for names in (HEADINGS.old, HEADINGS.new)]
    links = pd.DataFrame({"old": table.ids(ends[0]), "new": table.ids(ends[1])}).astype(object)
    table.refuse_repeats(links)
    others = [column for column, heading in enumerate(table.headings) if heading and column not in ends]
    column = table.find("share", "weight", "afact")
    if column is None and links["old"].duplicated().any():
        column = _share_column(table, others, links["old"])
    if ignored := [table.headings[each] for each in others if each != column]:
        table.note("columns-not-used", ignored=ignored)
    links["share"] = 1.0
    if column is not None:
        shares = table.numbers(column)
        links["share"] = shares / (_whole(shares, links["old"]) or 1)
        table.refuse(~links["share"].between(0, 1).to_numpy(), column, "cell-not-a-share")
    total = links.groupby("old")["share"].transform("sum")
    if (off := (total - 1).abs() > 0.01).any():
        raise table.error("shares-do-not-add-up", areas=links.loc[off, "old"].unique())
    return links.assign(share=links["share"] / total)[links["share"] > 0]


def _whole(values: np.ndarray, old: pd.Series) -> int | None:
    """1 or 100, if that is what most old areas' values add up to."""
    sums = pd.Series(values).groupby(old.to_numpy()).sum()
    return next((whole for whole in (1, 100) if np.mean(np.abs(sums / whole - 1) <= 0.01) > 0.8), None)


def _share_column(table: Table, others: list[int], old: pd.Series) -> int | None:
    """Shares go by many names, but those of a split area add up. A name alone leads to the faulty cell."""
    split = old.duplicated(keep=False).to_numpy()
    numeric = [each for each in others if table.is_numeric(each)]
    found = [each for each in numeric if _whole(table.marked_numbers(each)[0][split], old[split])]
    found = found or [each for each in others if PATTERNS.share.search(table.keys[each])]
    found = [each for each in found if PATTERNS.of_households.search(table.keys[each])] or found
    if len(found) > 1:
        raise table.error("several-share-columns", columns=[table.headings[each] for each in found])
    if found:
        table.note("share-column-chosen", column=table.headings[found[0]])
    return next(iter(found), None)


def are_successive(links: pd.DataFrame, seen: dict[str, set[float]], report: Report) -> bool:
    """Whether a to b beside b to c takes a to c. `seen` has the periods in which the table has each id."""
    moving = links[links["old"] != links["new"]]
    chains = moving.merge(moving, left_on="new", right_on="old", suffixes=("", "_next"))
    doubtful = []
    for old, through, new, share in chains[["old", "new", "new_next", "share"]].itertuples(index=False):
        first, second, third = (seen.get(area, set()) for area in (old, through, new))
        # After a renumbering both new ids are there. Between and after two mergers only one is.
        if first and max(second ^ third, default=-np.inf) <= max(first):
            doubtful.append((old, through, new, share < 1 and bool(first & second)))
    if _order(links) is None or any(moves_a_border for *_, moves_a_border in doubtful):
        report.note("crosswalk-in-one-step", areas=chains["new"].unique())
        return False
    for old, through, new, _ in doubtful[:1]:
        report.doubt("crosswalk-steps-unclear", old=old, through=through, new=new)
    return True


def _order(links: pd.DataFrame) -> list[str] | None:
    """Every id after those that it goes to. None if the links lead in a circle."""
    targets = {old: set(new) - {old} for old, new in links.groupby("old")["new"].agg(list).items()}
    try:
        return list(TopologicalSorter(targets).static_order())
    except CycleError:
        return None


def followed(links: pd.DataFrame) -> pd.DataFrame:
    """The same columns, with `new` at the end of every chain of links."""
    if (order := _order(links)) is None:
        raise InputError.of("circular-crosswalk")
    targets: dict[str, dict[str, float]] = {}
    for old, new, share in links.itertuples(index=False):
        targets.setdefault(old, {})[new] = share
    final: dict[str, dict[str, float]] = {}
    for area in order:
        final[area] = {}
        for new, share in targets.get(area, {area: 1.0}).items():
            for end, part in ({area: 1.0} if new == area else final[new]).items():
                final[area][end] = final[area].get(end, 0.0) + share * part
    rows = [(area, new, share) for area, ends in final.items() for new, share in ends.items()]
    return pd.DataFrame(rows, columns=links.columns)


def doubt_periods(moves: pd.DataFrame, seen: dict[str, set[float]], report: Report) -> None:
    """An id that lives on with other borders is converted twice in a period that is new already."""
    periods = set().union(*seen.values())
    last, final = max(periods), set(moves["new"])
    in_last = {area for area in moves.loc[moves["old"] != moves["new"], "old"] if last in seen.get(area, ())}
    if len(periods) > 1 and in_last and in_last <= final:
        report.doubt("crosswalk-periods-unclear", areas=sorted(in_last), first=min(periods), last=last)
