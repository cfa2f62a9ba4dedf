"""Bringing tables onto one set of areas when boundaries or codes have changed."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..errors import InputError
from ..windows import spans_in
from .areas import by_period, common_spellings, is_about_codes, respell
from .counts.grouped import Grouped
from .counts.layouts import counts_of, holds_counts, is_counts_header
from .counts.overlap import with_spans
from .counts.totals import share_scale
from .covariates import covariates_of
from .neighbors import is_neighbors_header, pairs_of, tidy_pairs
from .parsing.crosswalks import are_successive, doubt_periods, followed, load_crosswalk
from .parsing.sources import Source
from .parsing.tables import PERIOD, heading_key, read_periods, read_table
from .report import Report, about_of
from .vocabulary import PATTERNS


def merge_areas(
    table: Source,
    crosswalk: Source | Mapping[Any, Any],
    *,
    weights: str | None = None,
    periods: float | Iterable[float] | None = None,
    steps: Literal["one", "successive"] | None = None,
) -> pd.DataFrame:
    """Rename, merge or split the areas of a table. Apply it to each table that has the old areas.

    Counts are added up. Their sample sizes combine so that the pooled shares keep their precision:
    (sum of D)^2 / sum of (D^2 / n), for D households and sample size n. Neighbors are relinked. In any other
    table, numbers are averaged with `weights`, but a column `sample_size` and the weights themselves are
    added up, and margins (`moe`, `se`, `mean_moe` and so on) combine as those of independent figures.

    Args:
        table: Counts, an edge list of neighbors, or another table with a column area, such as covariates.
        crosswalk: A dict from old id to new id, or columns old and new. Areas that it does not list stay as
            they are. An area that was split has a row for each part, with a column `share` of its
            households; the parts are assumed to have its income distribution.
        weights: The column, such as households, by which to average covariates. Needed where areas merge.
        periods: The periods that have the old areas. The others stay as they are. By default all.
        steps: What a to b beside b to c means: with "one", a becomes b and the old b becomes c; with
            "successive", both end in c. By default "one" if `periods` are given or the crosswalk shows it,
            as by swapping ids; otherwise "successive", with a warning if the table leaves it open.

    Returns:
        A table of the same kind on the new areas. A warning names merged areas of which a part has no counts.
    """
    if steps not in (None, "one", "successive"):
        raise InputError.of("unusable-crosswalk-steps", steps=steps)
    report = Report()
    links = load_crosswalk(crosswalk, report)
    source = read_table(
        table, "table", report, is_header=lambda row: is_counts_header(row) or is_neighbors_header(row)
    )
    grouped = counts_of(source) if holds_counts(source) else None
    is_graph = grouped is None and is_neighbors_header(source.headings)
    rows = grouped.keys if grouped else pairs_of(source) if is_graph else covariates_of(source)
    if weights is not None and (grouped or is_graph):
        raise InputError.of("weights-not-for-counts")

    id_columns = ["area", "neighbor"] if is_graph else ["area"]
    period = rows["period"] if "period" in rows else np.zeros(len(rows))
    groups = [group for name in id_columns for group in by_period(source.name, rows[name], period)]
    renamed = common_spellings([*groups, ("crosswalk", links["old"]), ("crosswalk", links["new"])])
    rows = rows.assign(**{name: respell(rows[name], renamed) for name in id_columns})
    links = links.assign(old=respell(links["old"], renamed), new=respell(links["new"], renamed))
    is_old = _old_rows(rows, periods, source.name)
    seen: dict[str, set[float]] = {}
    for name in id_columns:
        for area, its in zip(rows[name][is_old], np.asarray(period)[is_old], strict=True):
            seen.setdefault(area, set()).add(its)
    if not seen.keys() & {*links["old"], *links["new"]}:
        raise InputError.of(
            "crosswalk-matches-no-area", old=links["old"].unique(), source=source.name, ids=sorted(seen)
        )
    successive = (
        steps == "successive" if steps or periods is not None else are_successive(links, seen, report)
    )
    moves = followed(links) if successive else links
    if periods is None:
        doubt_periods(moves, seen, report)
    moves = moves.rename(columns={"old": "area"})
    moved = moves[moves["area"].isin(seen) & (moves["area"] != moves["new"])]
    report.note("areas-moved", old=moved["area"].nunique(), new=moved["new"].nunique())
    if is_graph:
        return report.attach(_merge_neighbors(rows, moves, report))
    spans = spans_in(rows) if grouped else np.ones(len(rows), int)
    if grouped is None and "period" in rows:
        spans = source.spans(*read_periods(source, source.require(*PERIOD))[:2])
    parts = (
        rows[["area"]]
        .assign(row=np.arange(len(rows)), period=np.asarray(period), span=spans)
        .assign(is_old=is_old)
        .merge(moves.assign(is_old=True), how="left", on=["area", "is_old"])
    )
    parts = parts.assign(new=parts["new"].fillna(parts["area"]), share=parts["share"].fillna(1.0))
    parts = parts.sort_values(["period", "span", "new", "area"], ignore_index=True)
    parts["cell"] = parts.groupby(["period", "span", "new"]).ngroup()
    if grouped is None:
        merged = _merge_covariates(rows, parts, weights, report)
        if spans.max() > 1:
            merged["span"] = parts.drop_duplicates("cell")["span"].to_numpy()
        return with_spans(report.attach(merged), "span" in source.keys and spans.max() > 1)
    are_shares = share_scale(grouped.totals) and np.ptp(grouped.counts, axis=0).any()
    if are_shares and parts["cell"].duplicated().any():
        report.doubt("shares-merged", source=source.name)
    converted = parts.assign(total=grouped.totals[parts["row"]])[parts["is_old"]]
    _doubt_coverage(converted, links, successive, report)
    merged = report.attach(_merge_counts(grouped.take(parts["row"].to_numpy()), parts).to_frame(), table)
    # What was said of the old codes is out of date, and `IncomeData` looks at the new ones.
    merged.attrs["notes"] = [note for note in merged.attrs["notes"] if not is_about_codes(note)]
    # An old area lives on if its parts are joined to it again.
    if ended := about_of(merged).get("ended"):
        merged.attrs["about"] = about_of(merged) | {"ended": sorted(set(ended) - set(moved["new"]))}
    if moved["area"].nunique() > rows["area"].nunique() / 2:  # the new areas may be of another kind
        merged.attrs["about"] = about_of(merged) | {"kind": ""}
    return with_spans(merged, "span" in source.keys)


def _old_rows(rows: pd.DataFrame, periods: Any, source: str) -> Bool[np.ndarray, " row"]:
    if periods is None or "period" not in rows:
        return np.ones(len(rows), dtype=bool)
    periods = [periods] if isinstance(periods, Real | str) else list(periods)
    is_old = rows["period"].isin(pd.to_numeric(periods, errors="coerce")).to_numpy()
    if not is_old.any():
        found = np.unique(rows["period"])
        raise InputError.of("crosswalk-matches-no-period", source=source, periods=periods, found=found)
    return is_old


def _merge_neighbors(pairs: pd.DataFrame, moves: pd.DataFrame, report: Report) -> pd.DataFrame:
    if (split := moves["area"].duplicated()).any():
        raise InputError.of("split-area-neighbors", areas=moves.loc[split, "area"].unique())
    new = dict(zip(moves["area"], moves["new"], strict=True))
    return tidy_pairs(pd.DataFrame({name: respell(pairs[name], new) for name in pairs}), report)


def _merge_counts(members: Grouped, parts: pd.DataFrame) -> Grouped:
    cell, share = parts["cell"].to_numpy(), parts["share"].to_numpy()
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    keys = parts.iloc[starts][["new", "period"]].rename(columns={"new": "area"}).reset_index(drop=True)
    if (members.edges != members.edges[starts][cell]).any():
        # A part with withheld classes lacks some edges, so all keep only those of the part with the fewest.
        fewest = pd.Series(np.isfinite(members.edges).sum(axis=1)).groupby(cell).transform("idxmin")
        kept = members.edges[fewest]
        members = members.merged(~(members.edges[:, :-1, None] == kept[:, None]).any(axis=2))
        if (differs := (members.edges != kept).any(axis=1)).any():
            raise InputError.of("parts-with-other-classes", cells=keys.iloc[np.unique(cell[differs])])

    def summed(values: Any) -> np.ndarray:
        return np.add.reduceat(np.asarray(values), starts, axis=0)

    def ratio(above: np.ndarray, below: np.ndarray, empty: float) -> np.ndarray:
        return np.divide(above, below, out=np.full(len(above), empty), where=below != 0)

    given, households = members.keys, share * members.totals
    weight = ratio(households, summed(households)[cell], 0.0)
    for name, factor in [("total_moe", share), ("mean", weight), ("moe_mean", weight)]:
        if name in given:
            combined = _combined(given[name], factor, parts, is_margin=name != "mean")
            keys[name] = np.where(summed(factor) > 0, combined, np.nan)
    if "sample_size" in given:
        variance = np.where(
            weight > 0, ratio(weight**2, share * given["sample_size"].to_numpy(), np.inf), 0.0
        )
        keys["sample_size"] = ratio(np.ones(len(keys)), summed(variance), 0.0)
    if "span" in given:
        keys["span"] = given["span"].to_numpy()[starts]
    if "name" in given:
        own = parts.assign(name=given["name"])[parts["area"] == parts["new"]].drop_duplicates(
            "new", keep="last"
        )
        keys["name"] = keys["area"].map(own.set_index("new")["name"]).astype(object).fillna("")
    moe = None if members.moe is None else np.sqrt(summed(share[:, None] * members.moe**2))
    counts, incomes = summed(share[:, None] * members.counts), members.incomes
    if incomes is not None:
        incomes = summed(share[:, None] * np.where(members.counts > 0, incomes, 0))
    return Grouped(keys, members.edges[starts], counts, moe, incomes)


def _combined(values: pd.Series, factor: Any, parts: pd.DataFrame, *, is_margin: bool) -> np.ndarray:
    """Each new area's weighted sum, or its margin. A part of a split area has its share of the sample."""
    terms = (factor * values) ** 2 / parts["share"] if is_margin else factor * values
    sums = np.bincount(parts["cell"], np.where(factor > 0, terms, 0.0))
    return np.sqrt(sums) if is_margin else sums


def _doubt_coverage(parts: pd.DataFrame, links: pd.DataFrame, successive: bool, report: Report) -> None:
    """Warn where a merged area's counts cover only some of it, or seem to cover it twice."""
    sources = links[links["old"] != links["new"]].groupby("new")["old"].agg(list).to_dict()
    partial, doubled = [], []

    def covered(area: str, totals: dict[str, float], by_parts: bool = True) -> bool:
        return area in totals or (
            by_parts and area in sources and all(covered(each, totals, successive) for each in sources[area])
        )

    touched = parts[parts["new"].isin(links["new"]) & (parts["total"] > 0)]
    for (period, _, new), members in touched.groupby(["period", "span", "new"]):
        totals = dict(zip(members["area"], members["total"] * members["share"], strict=True))
        if not covered(new, totals):
            partial.append((new, period))
        elif new in totals and len(totals) > 2 and abs(sum(totals.values()) / totals[new] - 2) < 0.002:
            doubled.append((new, period))
    for found, code in [(partial, "merged-from-some"), (doubled, "merged-with-own-total")]:
        if found:
            report.doubt(code, cells=pd.DataFrame(found, columns=["area", "period"]))


def _merge_covariates(
    rows: pd.DataFrame, parts: pd.DataFrame, weights: str | None, report: Report
) -> pd.DataFrame:
    members, cell = rows.iloc[parts["row"]].reset_index(drop=True), parts["cell"]
    first = ~cell.duplicated()
    result = members[first].assign(area=parts.loc[first, "new"]).set_axis(cell[first])
    pooled = cell.duplicated(keep=False)
    values = [name for name in rows.columns if name not in ("area", "period")]
    numeric = [name for name in values if rows[name].dtype.kind == "f"]
    added = [name for name in numeric if name in (weights, "sample_size")]
    if weights is not None and weights not in numeric:
        raise InputError.of("unusable-merge-weights", numeric=numeric, weights=weights)
    if weights is None and pooled.any() and set(numeric) - set(added):
        raise InputError.of("merge-needs-weights", areas=parts.loc[pooled, "new"].unique())
    weight = parts["share"] * (1.0 if weights is None else members[weights])
    total = weight.groupby(cell).transform("sum")
    if (bad := pooled & ~((weight >= 0) & (total > 0))).any():
        raise InputError.of("bad-merge-weights", weights=weights, areas=parts.loc[bad, "area"].unique())
    margins = {name: figure for name in numeric if (figure := _margin_of(name, rows)) is not None}
    if margins:
        report.note("margins-combined", columns=list(margins))
    for name in values:
        if name in numeric:
            of_weights = weights is not None and margins.get(name) == heading_key(weights)
            of_sum = name in (*added, "total_moe") or of_weights
            factor = parts["share"] if of_sum else (weight / total).where(pooled, 1.0)
            result[name] = _combined(members[name], factor, parts, is_margin=name in margins)
        else:
            largest = weight.fillna(0).groupby(cell).idxmax()
            result[name] = members[name].iloc[largest].set_axis(result.index)
    return result.reset_index(drop=True)


def _margin_of(name: str, rows: pd.DataFrame) -> str | None:
    """The key of the column that a margin belongs to: '' if it is not named, and None for no margin."""
    # The Census Bureau ends an estimate's name in E, and that of its margin in M.
    if name.endswith("M") and f"{name[:-1]}E" in rows:
        return heading_key(f"{name[:-1]}E")
    # 'se' may be a dummy for the southeast.
    if PATTERNS.margin.search(name.casefold()) and set(rows[name].dropna()) != {0, 1}:
        return heading_key(PATTERNS.margin.sub("", name.casefold()))
    return None
