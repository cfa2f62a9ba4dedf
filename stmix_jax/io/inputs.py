"""The way in: from the arguments of `IncomeData` to strict tables on one set of areas."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import InputError
from ..windows import covered_years, spans_in
from . import limits
from .areas import report_code_changes
from .counts.grouped import Grouped
from .counts.overlap import choose_tables, counted_twice
from .counts.reader import load_counts
from .counts.totals import share_scale
from .covariates import complete_areas, load_covariates
from .graph import areas_in, links_among
from .matching import (
    FEWEST_TO_MAP,
    agree_on_ids,
    areas_without_covariates,
    check_graph,
    doubt_islands,
    respelled,
    with_covariates,
)
from .means import load_means, refuse_unweighted
from .names import in_order, load_names, names_among
from .neighbors import load_neighbors
from .prices import load_prices
from .report import Report, notes_of
from .sample_size import from_each, load_fractions, load_sample_sizes, to_sample_scale


@dataclass(frozen=True, eq=False)
class Tables:
    """They leave nothing to guess: columns have their proper names, and each id has one spelling."""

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
    spans: Int[np.ndarray, " cell"] | None = None
    """With `single_years`, how many years each cell covers, up to its period."""
    class_incomes: Float[np.ndarray, "cell group"] | None = None
    """The total income of the households in `counts`, in nominal prices. NaN where it is unknown."""


def read_inputs(
    counts: Any,
    report: Report,
    neighbors: Any,
    covariates: Any,
    sampling_fraction: Any,
    sample_size: Any,
    prices: Any,
    base_period: Any,
    known_means: Any,
    drop_unmatched: bool,
    surveyed_only: bool | None,
    names: Any,
    single_years: bool,
) -> Tables:
    """Edges and means are as published; counts are on the sample scale."""
    _check_options(sampling_fraction, sample_size, prices, base_period)
    if surveyed_only and covariates is not None:
        raise InputError.of("surveyed-only-with-covariates")
    fractions = None if sampling_fraction is None else load_fractions(sampling_fraction, report, single_years)
    grouped = load_counts(counts, report, single_years=single_years)
    listed = pd.concat([grouped.withheld, grouped.keys], ignore_index=True)
    with_figures = grouped.keys["area"].unique()
    grouped = _without_empty(grouped, report)
    given_keys = grouped.keys.assign(households=grouped.totals)
    if single_years:
        grouped = choose_tables(grouped, report)
    rounds = covered_years(grouped.keys)

    tables = {"counts": listed}
    if covariates is not None:
        tables = {"covariates": load_covariates(covariates, rounds, report), **tables}
    loaders = {"sample_size": (sample_size, load_sample_sizes), "known_means": (known_means, load_means)}
    for role, (source, load) in loaders.items():
        if source is not None:
            tables[role] = from_each(source, partial(load, counted=given_keys, report=report), role)
    pairs = (
        None if neighbors is None else load_neighbors(neighbors, report, known=set(listed["area"].unique()))
    )
    renamed = agree_on_ids(tables, pairs, report)
    tables = {role: respelled(table, renamed, "area") for role, table in tables.items()}
    pairs = None if pairs is None else respelled(pairs, renamed, "area", "neighbor")
    grouped = replace(grouped, keys=respelled(grouped.keys, renamed, "area"))
    given_keys = respelled(given_keys, renamed, "area")
    if single_years and known_means is not None:
        tables["known_means"]["twice"] = counted_twice(tables["known_means"], given_keys, grouped.keys)

    in_graph = set() if pairs is None else areas_in(pairs)
    if covariates is None:
        ids = set(tables["counts"]["area"].unique())
        check_graph(in_graph, ids, ids | in_graph, drop_unmatched, report)
        surveyed = {renamed.get(area, area) for area in with_figures}
        ids = areas_without_covariates(ids, surveyed, in_graph, surveyed_only, report)
    else:
        ids = set(tables["covariates"]["area"].unique())
        grouped = with_covariates(grouped, ids, drop_unmatched, report)
        tables["covariates"] = complete_areas(
            tables["covariates"], covered_years(grouped.keys), drop_unmatched, report
        )
        ids = set(tables["covariates"]["area"].unique())
        grouped = with_covariates(grouped, ids, True, report)
        check_graph(in_graph, ids, ids, drop_unmatched, report)
    limits.check_limit(len(ids), limits.MAX_AREAS, "too-many-areas")
    report_code_changes(given_keys[given_keys["area"].isin(ids)], report, in_graph)

    areas = np.array(sorted(ids), dtype=object)
    given = {} if names is None else load_names(names, areas, report)
    period = grouped.keys["period"].to_numpy(float)
    scaled = to_sample_scale(grouped, fractions, tables.get("sample_size"), report)
    # Percentages do not tell an area's households, which are then known only as its sample.
    by_round = pd.Series(grouped.totals).groupby(period)
    are_shares = by_round.transform(lambda its: share_scale(its) or 0).to_numpy(bool) & (fractions is None)
    of_sample = any(note.code == "percentages-of-sample" for note in [*notes_of(counts), *report.notes])
    if known_means is not None:
        refuse_unweighted(tables["known_means"], grouped.keys[are_shares | of_sample])
    strict = Tables(
        areas=areas,
        names=in_order(
            areas, names_among(areas, report.names, "boundaries"), _names(tables["counts"]), given
        ),
        area=pd.Index(areas, dtype=object).get_indexer(grouped.keys["area"]),
        period=period,
        edges=grouped.edges,
        counts=scaled,
        households=np.where(are_shares, scaled.sum(axis=1), grouped.totals),
        links=np.zeros((0, 2), dtype=np.int64) if pairs is None else links_among(pairs, areas),
        covariates=None if covariates is None else sorted_covariates(tables["covariates"], areas),
        prices=None if prices is None else load_prices(prices, [*np.unique(period), base_period], report),
        base_period=float(period.max() if base_period is None else base_period),
        known_means=tables.get("known_means"),
        spans=spans_in(grouped.keys) if single_years else None,
        class_incomes=None
        if grouped.incomes is None
        else np.where(scaled > 0, grouped.incomes, np.nan) * (scaled.sum(axis=1) / grouped.totals)[:, None],
    )
    if pairs is None and len(areas) >= FEWEST_TO_MAP:
        report.doubt("no-neighbors-given")
    elif in_graph and not len(strict.links):
        report.doubt("no-links-among-areas")
    elif pairs is not None and in_graph:
        doubt_islands(pairs, areas, strict.links, strict.area, report)
    return strict


def _check_options(fraction: Any, sample_size: Any, prices: Any, base_period: Any) -> None:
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


def sorted_covariates(covariates: pd.DataFrame, areas: np.ndarray) -> pd.DataFrame:
    order = np.lexsort((pd.Index(areas, dtype=object).get_indexer(covariates["area"]), covariates["period"]))
    return covariates.take(order).reset_index(drop=True).infer_objects()
