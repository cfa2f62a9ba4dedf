"""The way in: from the arguments of `IncomeData` to strict tables on one set of areas."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import InputError
from . import limits
from .areas import is_about_codes, locate, report_code_changes
from .counts.grouped import Grouped
from .counts.reader import load_counts
from .covariates import complete_areas, load_covariates
from .graph import areas_in, links_among
from .matching import agree_on_ids, check_graph, respelled, with_covariates
from .means import load_means
from .names import in_order, load_names, names_among
from .neighbors import load_neighbors
from .prices import load_prices
from .report import Note, Report
from .sample_size import load_fractions, load_sample_sizes, to_sample_scale


@dataclass(frozen=True, eq=False)
class Inputs:
    """Tables that leave nothing to guess: columns have their proper names, and each id one spelling."""

    areas: np.ndarray
    names: np.ndarray
    counts: Grouped
    sample_counts: Float[np.ndarray, "cell group"]
    links: Int[np.ndarray, "link 2"]
    has_map: bool
    covariates: pd.DataFrame | None
    prices: dict[float, float] | None
    base_period: float
    means: pd.DataFrame | None
    drop_unmatched: bool
    unit: str | None
    source: Any
    """The counts as given, which may bring notes and a unit from their reader."""
    report: Report

    def finish(self) -> tuple[Note, ...]:
        """Warn of the doubts, and return all notes that concern these areas."""
        notes = self.report.finish(self.source, self.areas)
        # The reader's remarks on codes were about all of its areas, and have been made anew for these.
        return tuple(note for note in notes if not is_about_codes(note) or note in self.report.notes)


def read_inputs(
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
) -> Inputs:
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
        tables["known_means"] = load_means(known_means, "known_means", rounds, report)
    pairs = (
        None if neighbors is None else load_neighbors(neighbors, report, known=set(listed["area"].unique()))
    )
    renamed = agree_on_ids(tables, pairs, report)
    tables = {role: respelled(table, renamed, "area") for role, table in tables.items()}
    pairs = None if pairs is None else respelled(pairs, renamed, "area", "neighbor")
    grouped = replace(grouped, keys=respelled(grouped.keys, renamed, "area"))

    in_graph = set() if pairs is None else areas_in(pairs)
    if covariates is None:
        ids = set(tables["counts"]["area"].unique())
        check_graph(in_graph, ids, ids | in_graph, drop_unmatched, report)
        ids |= in_graph
    else:
        ids = set(tables["covariates"]["area"].unique())
        grouped = with_covariates(grouped, ids, drop_unmatched, report)
        tables["covariates"] = complete_areas(
            tables["covariates"], np.unique(grouped.keys["period"]), drop_unmatched, report
        )
        ids = set(tables["covariates"]["area"].unique())
        grouped = with_covariates(grouped, ids, True, report)
        check_graph(in_graph, ids, ids, drop_unmatched, report)
    limits.check_limit(len(ids), limits.MAX_AREAS, "too-many-areas")
    report_code_changes(grouped.keys, report, in_graph)

    areas = np.array(sorted(ids), dtype=object)
    given = {} if names is None else load_names(names, areas, report)
    return Inputs(
        areas=areas,
        names=in_order(
            areas, names_among(areas, report.names, "boundaries"), _names(tables["counts"]), given
        ),
        counts=grouped,
        sample_counts=to_sample_scale(grouped, fractions, tables.get("sample_size"), report),
        links=np.zeros((0, 2), dtype=np.int64) if pairs is None else links_among(pairs, areas),
        has_map=bool(in_graph),
        covariates=None if covariates is None else _sorted_covariates(tables["covariates"], areas),
        prices=None if prices is None else load_prices(prices, [*rounds, base_period], report),
        base_period=float(grouped.keys["period"].max() if base_period is None else base_period),
        means=tables.get("known_means"),
        drop_unmatched=drop_unmatched,
        unit=unit,
        source=counts,
        report=report,
    )


def read_covariates(source: Any, areas: np.ndarray, rounds: Float[np.ndarray, " round"]) -> pd.DataFrame:
    """Another table of covariates for areas that are settled."""
    report = Report()
    table = load_covariates(source, rounds, report)
    codes, ids = pd.factorize(table["area"])
    table = table.assign(area=pd.Series(areas[locate(ids, areas, "covariates")][codes], table.index, object))
    report.finish()
    return _sorted_covariates(table, areas)


def _check_options(fraction: Any, sample_size: Any, prices: Any, base_period: Any, unit: Any) -> None:
    if unit is not None and not isinstance(unit, str):
        raise InputError.of("unit-not-a-label", unit=unit)
    if fraction is not None and sample_size is not None:
        raise InputError.of("fraction-and-sizes")
    if base_period is not None and not (isinstance(base_period, Real) and np.isfinite(float(base_period))):
        raise InputError.of("unusable-base-period", base_period=base_period)
    if base_period is not None and prices is None:
        raise InputError.of("base-without-prices")


def _without_empty(grouped: Grouped, report: Report) -> Grouped:
    empty = grouped.totals == 0
    if empty.all():
        raise InputError.of("all-counts-zero")
    if not empty.any():
        return grouped
    report.note("zero-counts-unobserved", about=grouped.keys[empty])
    return grouped.take(np.flatnonzero(~empty))


def _names(keys: pd.DataFrame) -> dict[str, str]:
    if "name" not in keys:
        return {}
    latest = keys[keys["name"].fillna("") != ""].drop_duplicates("area", keep="last")
    return dict(zip(latest["area"], latest["name"], strict=True))


def _sorted_covariates(covariates: pd.DataFrame, areas: np.ndarray) -> pd.DataFrame:
    order = np.lexsort((pd.Index(areas, dtype=object).get_indexer(covariates["area"]), covariates["period"]))
    return covariates.take(order).reset_index(drop=True).infer_objects()
