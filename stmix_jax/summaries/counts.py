"""Predicted counts in any income classes, and the likelihood of the fitted ones."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from ..cores import in_threads
from ..distribution.base import Distribution
from ..distribution.classes import Classes
from ..errors import InputError
from ..io.counts.reader import load_counts
from ..io.parsing.sources import as_pandas
from ..io.report import Report
from ..model.observations.counts import log_kernel
from ..model.usual_classes import has_usual_edges, tables_of
from ..posterior.batches import BATCH, DEFAULT_DRAWS, Batches, slices, with_tail
from ..posterior.block import Block
from ..posterior.departures import Concentration, with_factors
from ..posterior.effects import FitDraws
from ..posterior.selection import TableLike, Tail, positions
from ..result.fit import Fit, check_fit
from ..streams import generator
from ..windows import cells_by_period, period_of, spans_in
from .tables import check_level, interval_columns, marked, named_intervals, period_labels

_COLUMNS = ["area", "period", "lower", "upper", "count"]


def class_probabilities(
    distribution: Distribution, edges: Float[np.ndarray, "area edge"]
) -> Float[np.ndarray, "area group draw"]:
    """Edges run from 0 to inf, padded with inf. Small probabilities keep their precision at both ends."""
    inner = edges[:, 1:-1].T[..., None]
    ones, zeros = np.ones(distribution.shape), np.zeros(distribution.shape)
    above = [ones, *map(distribution.sf, inner), zeros]
    below = [zeros]
    for edge, share in zip(inner, above[1:-1], strict=True):
        below.append(distribution.cdf(edge) if (share > 1 - 1e-6).any() else 1 - share)
    parts = [
        np.where(sf_low < 0.5, sf_low - sf_high, cdf_high - cdf_low)
        for (sf_low, sf_high), (cdf_low, cdf_high) in zip(
            pairwise(above), pairwise([*below, ones]), strict=True
        )
    ]
    return np.clip(np.stack(parts, axis=1), 0, 1)


def chunks_of(
    by_period: dict[float, Int[np.ndarray, " cell"]], samples: int
) -> list[tuple[float, Int[np.ndarray, " chunk"]]]:
    return [
        (p, cells[part]) for p, cells in by_period.items() for part in slices(len(cells), BATCH // samples)
    ]


def log_likelihood(fit: Fit) -> Float[np.ndarray, "cell sample"]:
    """The log probability of each observed area-round's counts, at every draw that has area effects.

    It is multinomial, or with class departures, which are integrated out, Dirichlet-multinomial.
    """
    cells, tables, is_usual = fit.data.cells, tables_of(fit.data), has_usual_edges(fit.data)
    source = FitDraws(fit, list(tables))
    concentration = Concentration(source) if "concentration" in fit.posterior else None
    constant = special.gammaln(cells.counts.sum(1) + 1) - special.gammaln(cells.counts + 1).sum(1)
    result = np.empty((len(constant), source.samples))

    def fill(task: tuple[float, np.ndarray]) -> None:
        period, chunk = task
        block = Block(source, cells.area[chunk])
        shares = Classes(block.mixture(period), cells.edges[chunk, :-1].T[..., None]).share
        if "class_factor" in fit.posterior:
            logs = source.shared("class_factor", period)[: len(shares), None] * is_usual[chunk, None]
            shares = with_factors(shares, np.exp(logs))
        kappa = concentration and concentration(period, block.areas, block.draws)
        result[chunk] = constant[chunk, None] + log_kernel(cells.counts[chunk].T[..., None], shares, kappa)

    list(in_threads(fill, chunks_of(tables, source.samples)))
    return result


def predict_counts(
    fit: Fit,
    table: TableLike,
    *,
    level: float = 0.95,
    tail: Tail | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """Predict how the households of a sample fall into income classes.

    Args:
        fit: The result of `fit` or `load`.
        table: `area`, `period`, `lower`, `upper` and `count`, on the sample scale, with edges in the prices
            of their own period; `fit.data.counts` is one. Only each area-period's classes and total count
            are used. The classes run from 0 to an open top class, and need not be those that were fitted.
            A `sample_size` column puts the counts on the sample scale.
        level: The probability within the equal-tailed interval.
        tail: As in `summarize`. It matters only for edges above the fitted open class's.
        draws: The most posterior draws to use. `None` uses all.

    Returns:
        The five columns with `estimate` (the expected count), `sd`, `low` and `high`. The last three are
        posterior predictive: they include the sampling noise of a new sample of that size. The interval is
        from simulated samples, seeded by the fit; a fractional total is rounded for them, and their counts
        are scaled back. With class departures, a fitted area-round's own counts inform its prediction.
        A DataFrame keeps its order and index; a file comes sorted by period and area.
    """
    check_fit(fit)
    check_level(level)
    report = Report()
    grouped = load_counts(table, report, single_years=fit.data.single_years)
    report.finish()
    areas, periods = (
        positions(fit.data.areas, grouped.keys["area"], "table"),
        grouped.keys["period"].to_numpy(),
    )
    totals, edges = grouped.totals, grouped.edges
    if "sample_size" in grouped.keys:
        sizes = grouped.keys["sample_size"].to_numpy()
        if len(unusable := grouped.keys[(totals > 0) & ~((sizes > 0) & np.isfinite(sizes))]):
            raise InputError.of("unusable-predicted-sample", cells=unusable)
        scale = np.divide(sizes, totals, out=np.zeros_like(totals), where=totals > 0)
        grouped = replace(grouped, counts=grouped.counts * scale[:, None])
        totals = grouped.totals
    tables = cells_by_period(periods, spans := spans_in(grouped.keys))
    batches = Batches(FitDraws(fit, list(tables), draws), tail)
    result = np.empty((4, *grouped.counts.shape))

    def fill(task: tuple[float, np.ndarray]) -> None:
        period, chunk = task
        distribution = with_tail(batches.of_areas(period, areas[chunk]), batches.tail)
        shares = class_probabilities(distribution, edges[chunk] * fit.data.price_factor(period))
        for each, own in zip(chunk, shares, strict=True):
            rng = generator(fit.settings.seed, "predicted_counts", float(period), areas[each])
            result[:, each] = predictive_columns(own, totals[each], level, rng)

    list(in_threads(fill, chunks_of(tables, batches.samples)))
    cell, slot = np.nonzero(np.isfinite(edges[:, :-1]))
    predicted = grouped.to_frame()[_COLUMNS].assign(
        area=fit.data.areas[areas][cell],
        period=period_labels(np.array([*map(period_of, periods, spans)], object))[cell],
        **named_intervals(result[:, cell, slot].T),
    )
    return marked(_in_order_of(as_pandas(table), predicted, fit.data.areas), fit)


def _in_order_of(table: TableLike, predicted: pd.DataFrame, areas: np.ndarray) -> pd.DataFrame:
    """With the rows and index of a DataFrame in the layout of counts, so that the two line up."""
    if not isinstance(table, pd.DataFrame) or len(table) != len(predicted) or not set(_COLUMNS) <= set(table):
        return predicted
    if not all(pd.api.types.is_numeric_dtype(table[column]) for column in ("period", "lower")):
        return predicted
    given, ours = (
        np.lexsort((rows["lower"].fillna(0), positions(areas, rows["area"], "table"), rows["period"]))
        for rows in (table, predicted)
    )
    return predicted.iloc[ours[np.argsort(given)]].set_axis(table.index)


def predictive_columns(
    shares: Float[np.ndarray, "group draw"], total: float, level: float, rng: np.random.Generator
) -> Float[np.ndarray, "4 group"]:
    """`estimate`, `sd`, `low` and `high` of the counts in a new sample of `total` households."""
    variance = total * (shares * (1 - shares)).mean(1) + total**2 * shares.var(1)
    size = max(round(total), 1)
    simulated = interval_columns(rng.binomial(size, shares), level)
    low, high = np.floor(simulated["low"]), np.ceil(simulated["high"])
    return np.stack([total * shares.mean(1), np.sqrt(variance), low * (total / size), high * (total / size)])
