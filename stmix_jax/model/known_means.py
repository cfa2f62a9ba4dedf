"""Published mean incomes as data: the log of each is normal around the log of the model's mean."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from ..data.income_data import IncomeData
from .layout import Layout
from .numerics import Array, namespace, normal_cdf, segment_sum, softmax
from .options import Model
from .tail import pooled_shift, tail_shape

_MOST_COUPLED = 600


class KnownMeans(NamedTuple):
    """A group is one published mean; its members are the cells that it averages. The largest come first."""

    cell: Int[Array, " member"]
    group: Int[Array, " member"]
    weight: Float[Array, " member"]
    log_edges: Float[Array, "2 member"]
    """The last two class edges, centered."""
    pooled_shift: Float[Array, " member"]
    log_mean: Float[Array, " group"]
    relative_se: Float[Array, " group"]


def build_known_means(
    data: IncomeData,
    model: Model,
    rounds: Float[np.ndarray, " round"],
    area: Int[np.ndarray, " cell"],
    period: Int[np.ndarray, " cell"],
    income_center: float,
) -> tuple[KnownMeans | None, np.ndarray, np.ndarray]:
    """Also returns the cells' areas and rounds, followed by those of members that have no counts."""
    if data.known_means is None or not data.known_means["period"].isin(rounds).any():
        return None, area, period
    table = data.known_means[data.known_means["period"].isin(rounds)]
    size = len(data.areas)
    member_area = pd.Index(data.areas).get_indexer(table["area"])
    member_round = np.searchsorted(rounds, table["period"])
    members, cells = member_round * size + member_area, period * size + area
    cells = np.concatenate([cells, np.setdiff1d(members, cells)])
    _, first, group, sizes = np.unique(
        table["group"], return_index=True, return_inverse=True, return_counts=True
    )
    order = np.argsort(-sizes, kind="stable")
    first, group = first[order], np.argsort(order)[group]
    edges = np.stack([data.tail_edges(each) for each in rounds])[member_round, member_area]
    mean, se = (table[column].to_numpy(float)[first] for column in ("mean", "se"))
    arrays: list[Any] = [
        pd.Index(cells).get_indexer(members).astype(np.int32),
        group.astype(np.int32),
        table["weight"].to_numpy(float),
        np.log(edges.T) - income_center,
        np.array([pooled_shift(data, model, each) for each in rounds])[member_round],
        np.log(mean) - income_center,
        se / mean,
    ]
    return KnownMeans(*arrays), cells % size, cells // size


def coupled_groups(known: KnownMeans | None) -> int:
    """How many groups the normal approximation treats as wholes; the work grows with their square."""
    return 0 if known is None else min(int((np.bincount(known.group) > 1).sum()), _MOST_COUPLED)


def group_rows(
    known: KnownMeans,
    values: Float[np.ndarray, "member entry"],
    columns: Int[np.ndarray, "member entry"],
    shape: tuple[int, int],
) -> sparse.csr_array:
    """A row for each of the first groups, in which its members' values are summed at their columns."""
    kept = np.asarray(known.group) < shape[0]
    rows = np.repeat(known.group[kept], values.shape[1])
    return sparse.csr_array((values[kept].ravel(), (rows, columns[kept].ravel())), shape=shape)


def member_means(
    layout: Layout, known: KnownMeans, predictors: Float[Array, "channel member"]
) -> Float[Array, " member"]:
    """Mean income of the mixture with the model's tail, before any class factors or departures."""
    xp = namespace(predictors)
    location, log_sigma, logit, tail = (
        predictors[layout.channels.slices[name]] for name in ("location", "log_sigma", "logit", "tail")
    )
    weight, sigma = softmax(logit), xp.exp(log_sigma)
    lower, top = known.log_edges
    z_lower, z_top = ((edge[None] - location) / sigma for edge in (lower, top))
    # The floor keeps the square of its reciprocal, which the gradient forms, finite in float32.
    above_lower, above_top = ((weight * normal_cdf(-z)).sum(axis=0) + 1e-18 for z in (z_lower, z_top))
    shape = tail_shape(layout.model, above_lower, above_top, top - lower)
    excess = shape.shifted(known.pooled_shift + tail[0]).mean_excess()
    below = (weight * xp.exp(location + sigma**2 / 2) * normal_cdf(z_top - sigma)).sum(axis=0)
    return below + above_top * xp.exp(top) * (1 + excess)


def group_means(known: KnownMeans, means: Float[Array, " member"]) -> Float[Array, " group"]:
    return segment_sum(known.weight * means, known.group, len(known.log_mean))


def known_means_log_likelihood(
    layout: Layout, known: KnownMeans, predictors: Float[Array, "channel cell"]
) -> Float[Array, ""]:
    means = group_means(known, member_means(layout, known, predictors[:, known.cell]))
    return -(((namespace(means).log(means) - known.log_mean) / known.relative_se) ** 2).sum() / 2
