"""Matching the tables of an `IncomeData` to one another."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import InputError, Message, Option
from ..io import limits
from ..io.areas import (
    MERGE_AREAS,
    by_period,
    code_changes,
    common_spellings,
    is_about_codes,
    locate,
    report_code_changes,
    respell,
)
from ..io.counts.grouped import Grouped
from ..io.counts.reader import load_counts
from ..io.covariates import complete_areas, load_covariates
from ..io.graph import areas_in, links_among
from ..io.names import in_order, load_names, names_among
from ..io.neighbors import load_neighbors
from ..io.prices import load_prices
from ..io.report import Report, unit_of
from ..io.sample_size import load_fractions, load_sample_sizes, to_sample_scale
from ..messages.phrases import counted, listing, named, number
from .cells import Cells
from .known_means import load_known_means, resolve_known_means


@dataclass(frozen=True, eq=False)
class Parts:
    """All that an `IncomeData` holds, in an order that does not depend on the order of the input."""

    areas: np.ndarray
    names: np.ndarray
    area: Int[np.ndarray, " cell"]
    period: Float[np.ndarray, " cell"]
    edges: Float[np.ndarray, "cell edge"]
    """In nominal prices."""
    counts: Float[np.ndarray, "cell group"]
    households: Float[np.ndarray, " cell"]
    links: Int[np.ndarray, "link 2"]
    covariates: pd.DataFrame | None
    prices: dict[float, float] | None
    base_period: float
    known_means: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    unit: str | None = None

    def price_factor(self, period: float) -> float:
        if self.prices is None:
            return 1.0
        for each in (period, self.base_period):
            if each not in self.prices:
                raise InputError(
                    f"prices has no index for period {number(each)}; it has "
                    f"{listing(self.prices) or 'none'}. Add it."
                )
        return self.prices[self.base_period] / self.prices[period]

    def rounds_and_cells(self) -> tuple[Float[np.ndarray, " round"], Cells]:
        rounds, position = np.unique(self.period, return_inverse=True)
        factor = np.array([self.price_factor(period) for period in rounds])
        edges = self.edges if self.prices is None else self.edges * factor[position, None]
        return rounds, Cells(self.area, position, edges, self.counts, self.households)

    def keeping(self, cells: np.ndarray) -> "Parts":
        """Only these cells, in this order, and no more padding than they need."""
        width = int(np.isfinite(self.edges).sum(axis=1)[cells].max())
        return replace(
            self,
            area=self.area[cells],
            period=self.period[cells],
            edges=self.edges[cells, : width + 1],
            counts=self.counts[cells, :width],
            households=self.households[cells],
        )


def assemble(
    counts: Any,
    neighbors: Any,
    covariates: Any,
    sampling_fraction: Any,
    sample_size: Any,
    prices: Any,
    base_period: Any,
    known_means: Any,
    drop_unmatched: bool,
    names: Any,
    unit: Any,
) -> Parts:
    _check_options(sampling_fraction, sample_size, prices, base_period, unit)
    report = Report()
    fractions = None if sampling_fraction is None else load_fractions(sampling_fraction, report)
    grouped = load_counts(counts, report)
    listed = (
        grouped.keys
        if grouped.withheld is None
        else pd.concat([grouped.withheld, grouped.keys], ignore_index=True)
    )
    grouped = _without_empty(grouped, report)
    rounds = np.unique(grouped.keys["period"])

    tables = {"counts": listed}
    if covariates is not None:
        tables = {"covariates": load_covariates(covariates, rounds, report), **tables}
    if sample_size is not None:
        tables["sample_size"] = load_sample_sizes(sample_size, rounds, report)
    if known_means is not None:
        tables["known_means"] = load_known_means(known_means, rounds, report)
    pairs = (
        None if neighbors is None else load_neighbors(neighbors, report, known=set(listed["area"].unique()))
    )
    renamed = _agree_on_ids(tables, pairs, report)
    tables = {role: _respelled(table, renamed, "area") for role, table in tables.items()}
    pairs = None if pairs is None else _respelled(pairs, renamed, "area", "neighbor")
    grouped = replace(grouped, keys=_respelled(grouped.keys, renamed, "area"))

    in_graph = set() if pairs is None else areas_in(pairs)
    if covariates is None:
        ids = set(tables["counts"]["area"].unique())
        _check_graph(in_graph, ids, ids | in_graph, drop_unmatched, report)
        ids |= in_graph
    else:
        ids = set(tables["covariates"]["area"].unique())
        grouped = _among(grouped, ids, drop_unmatched, report)
        tables["covariates"] = complete_areas(
            tables["covariates"], np.unique(grouped.keys["period"]), drop_unmatched, report
        )
        ids = set(tables["covariates"]["area"].unique())
        grouped = _among(grouped, ids, True, report)
        _check_graph(in_graph, ids, ids, drop_unmatched, report)
    limits.check_limit(len(ids), limits.MAX_AREAS, "Areas", "Fit regions separately.")
    report_code_changes(grouped.keys, report, in_graph)

    areas = np.array(sorted(ids), dtype=object)
    index = pd.Index(areas, dtype=object)
    area, period = index.get_indexer(grouped.keys["area"]), grouped.keys["period"].to_numpy(float)
    parts = Parts(
        areas=areas,
        names=in_order(
            areas,
            names_among(areas, report.names, "boundaries"),
            _names(tables["counts"]),
            {} if names is None else load_names(names, areas, report),
        ),
        area=area,
        period=period,
        edges=grouped.edges,
        counts=to_sample_scale(grouped, fractions, tables.get("sample_size"), report),
        households=grouped.totals,
        links=np.zeros((0, 2), dtype=np.int64) if pairs is None else links_among(pairs, areas),
        covariates=None if covariates is None else _sorted_covariates(tables["covariates"], index),
        prices=None if prices is None else load_prices(prices, [*rounds, base_period], report),
        base_period=float(period.max() if base_period is None else base_period),
    ).keeping(np.lexsort((area, period)))
    rounds, cells = parts.rounds_and_cells()
    _doubt_units(rounds, cells, report)
    if in_graph and not len(parts.links):
        report.doubt("neighbors links no two of the areas, so each is an island. Check its ids.")
    if known_means is not None:
        means = resolve_known_means(
            tables["known_means"], areas, rounds, cells, parts.price_factor, drop_unmatched, report
        )
        parts = replace(parts, known_means=means)
    # The reader's remarks on codes were about all of its areas, and have been made anew for these.
    notes = [note for note in report.finish(counts, ids) if not is_about_codes(note) or note in report.notes]
    return replace(parts, notes=tuple(notes), unit=unit or _priced(unit_of(counts), parts))


def _check_options(fraction: Any, sample_size: Any, prices: Any, base_period: Any, unit: Any) -> None:
    if unit is not None and not isinstance(unit, str):
        raise InputError(
            f"unit is a label such as '2020 dollars', not {unit!r}. To divide the edges by a number, use "
            "read_counts."
        )
    if fraction is not None and sample_size is not None:
        raise InputError("Give ", Option("sampling_fraction"), " or ", Option("sample_size"), ", not both.")
    if base_period is not None and not (isinstance(base_period, Real) and np.isfinite(float(base_period))):
        raise InputError(Option("base_period"), f" must be a number such as 2020, not {base_period!r}.")
    if base_period is not None and prices is None:
        raise InputError(
            Option("base_period"), " has no effect without prices. Give a price index, or leave it out."
        )


def _without_empty(grouped: Grouped, report: Report) -> Grouped:
    empty = grouped.totals == 0
    if empty.all():
        raise InputError("All counts are zero, so no area is observed. Check the column of counts.")
    if not empty.any():
        return grouped
    report.about(grouped.keys[empty], "Unobserved, since all counts are zero: ", is_doubt=False)
    return grouped.take(np.flatnonzero(~empty))


def _agree_on_ids(
    tables: dict[str, pd.DataFrame], pairs: pd.DataFrame | None, report: Report
) -> dict[str, str]:
    groups = [
        group for role, table in tables.items() for group in by_period(role, table["area"], table["period"])
    ]
    if pairs is not None:
        groups += [("neighbors", pairs[name].unique()) for name in pairs]
    renamed = common_spellings(groups)
    if renamed:
        examples = listing((f"{short} = {full}" for short, full in renamed.items()), 3)
        report.note(f"Matched ids that differ in leading zeros or case: {examples}.")
    return renamed


def _respelled(table: pd.DataFrame, renamed: dict[str, str], *columns: str) -> pd.DataFrame:
    return table.assign(
        **{name: pd.Series(respell(table[name], renamed), table.index, object) for name in columns}
    )


def _among(grouped: Grouped, ids: set[str], drop: bool, report: Report) -> Grouped:
    """The counts of the areas that have covariates."""
    keys = grouped.keys
    known = keys["area"].isin(ids).to_numpy()
    if known.all():
        return grouped
    if not known.any():
        raise InputError(
            f"No area of counts ({listing(keys['area'].unique(), 3)}) has covariates "
            f"({listing(sorted(ids), 3) or 'none are complete'}). Use the same kind of id in both tables, "
            "with its leading zeros; ",
            MERGE_AREAS,
            " translates one kind into another.",
        )
    lost = keys[~known].drop_duplicates("area", keep="last").sort_values("area")
    names = lost["name"] if "name" in lost else [""] * len(lost)
    share = grouped.totals[~known].sum() / grouped.totals.sum()
    what = f"{counted(len(lost), 'area')} with counts but no covariates ({share:.1%} of households): "
    what += listing(map(named, lost["area"], names))
    if not drop:
        changes = Message(*(Message(" ", text) for text, gone, new in code_changes(keys) if gone and new))
        raise InputError(
            f"Found {what}. Add their covariates, check spelling and leading zeros, or pass ",
            Option("drop_unmatched", True),
            " to leave them out.",
            changes,
        )
    report.note(f"Left out {what}.")
    return grouped.take(np.flatnonzero(known))


def _check_graph(in_graph: set[str], expected: set[str], areas: set[str], drop: bool, report: Report) -> None:
    if not in_graph:
        return
    if not in_graph & expected:
        raise InputError(
            f"neighbors matches no area: its ids look like {listing(sorted(in_graph), 3)}, and the areas' "
            f"like {listing(sorted(expected), 3)}. Use the same kind of id, with its leading zeros; for "
            "record numbers or another id column, see the options of read_neighbors."
        )
    if extra := sorted(in_graph - areas):
        text = f"neighbors has {counted(len(extra), 'area')} without covariates, left out with their links: "
        text += f"{listing(extra)}."
        if drop:
            report.note(text)
        else:
            report.doubt(
                Message(
                    text,
                    " Add their covariates to keep them, or pass ",
                    Option("drop_unmatched", True),
                    " to confirm.",
                )
            )
    absent = sorted(areas - in_graph)
    if len(absent) >= max(20, len(areas) / 2):
        report.doubt(
            f"neighbors does not mention {len(absent):,} of {len(areas):,} areas ({listing(absent, 5)}), so "
            "they are islands. If they truly are, list them with an empty neighbor."
        )


def _names(keys: pd.DataFrame) -> dict[str, str]:
    if "name" not in keys:
        return {}
    latest = keys[keys["name"].fillna("") != ""].drop_duplicates("area", keep="last")
    return dict(zip(latest["area"], latest["name"], strict=True))


def _priced(unit: str | None, parts: Parts) -> str | None:
    """A reader's unit, with the period of the prices."""
    year = number(parts.base_period)
    if unit == "dollars":
        return f"{year if parts.prices or np.ptp(parts.period) == 0 else 'current'} dollars"
    return f"{unit}, {year} prices" if unit and parts.prices else unit


def with_covariates(parts: Parts, source: Any) -> Parts:
    """The same areas and counts with another table of covariates."""
    report = Report()
    table = load_covariates(source, np.unique(parts.period), report)
    codes, ids = pd.factorize(table["area"])
    areas = parts.areas[locate(ids, parts.areas, "covariates")][codes]
    table = table.assign(area=pd.Series(areas, table.index, object))
    report.finish()
    return replace(parts, covariates=_sorted_covariates(table, pd.Index(parts.areas, dtype=object)))


def _sorted_covariates(covariates: pd.DataFrame, areas: pd.Index) -> pd.DataFrame:
    order = np.lexsort((areas.get_indexer(covariates["area"]), covariates["period"]))
    return covariates.take(order).reset_index(drop=True).infer_objects()


def _doubt_units(rounds: Float[np.ndarray, " round"], cells: Cells, report: Report) -> None:
    """Rounds from different files may have edges in different units, which a fit would take for growth."""
    middle = (cells.counts.cumsum(axis=1) < cells.counts.sum(axis=1, keepdims=True) / 2).sum(axis=1)
    rows = np.arange(len(middle))
    upper = cells.edges[rows, middle + 1]
    typical = (
        pd.Series(np.where(np.isinf(upper), cells.edges[rows, middle], upper))
        .groupby(cells.round)
        .median()
        .to_numpy()
    )
    ratio = typical[1:] / typical[:-1]
    for step in np.flatnonzero((ratio > 30) | (ratio < 1 / 30)):
        report.doubt(
            f"The median class is near {typical[step]:.4g} in {number(rounds[step])} but near "
            f"{typical[step + 1]:.4g} in {number(rounds[step + 1])}. Check that all rounds have one unit, "
            "and the price index one base."
        )
