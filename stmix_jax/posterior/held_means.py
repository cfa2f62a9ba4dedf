"""Keeping a known mean through what the summaries add to the sampled mixture.

The chains compare a known mean with that of the mixture and its tail. Class factors, class departures and the
tail's part by period would all move an area's mean from there. Each member of a known mean may therefore move
only so far that the whole stays within about one standard error of where the chains had it.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.income_data import IncomeData
from .distributions import Tailed
from .numerics import Batch
from .reweighted import Reweighted

# What decides how much of a correction falls to the tail, and how much to the classes.
_TAIL_VARIANCE, _EXCESS_CHANGE_RANGE, _LEAST_TILT = 0.12**2, (-0.7, 2.0), 0.05


def leeway(data: IncomeData, period: float) -> Float[np.ndarray, "2 area 1"]:
    """How far each log mean may move: systematically, which adds up over members, and by noise."""
    limits = np.full((2, len(data.areas)), np.inf)
    table = data.known_means
    if table is not None:
        table = table[(table["period"] == period) & (table["weight"] > 0)]
        members = table.groupby("group")["area"].transform("size").to_numpy()
        room = (table["se"] / table["mean"] / table["weight"]).to_numpy(float) / 2
        areas = pd.Index(data.areas).get_indexer(table["area"])
        np.minimum.at(limits[0], areas, room / members)
        np.minimum.at(limits[1], areas, room / np.sqrt(members))
    return limits[..., None]


def held_mean(sampled: Batch, expected: Batch, drawn: Batch, limits: Float[np.ndarray, "2 area 1"]) -> Batch:
    """The steps from the sampled mean to the expected and on to the drawn one, each softly clipped."""
    steps = np.log(np.stack([expected / sampled, drawn / expected]))
    return sampled * np.exp((steps / np.sqrt(1 + (steps / limits) ** 2)).sum(0))


def with_mean(distribution: Tailed, mean: Batch, certainty: Batch | None) -> Tailed:
    """The nearest distribution with this mean. The tail and the classes give way by their variances.

    `certainty` is the sample size that the class probabilities are worth, or None if they cannot move.
    """
    body, top, edge = distribution.body, distribution.top, distribution.edge

    def centered(tailed: Tailed) -> tuple[np.ndarray, Batch]:
        assert isinstance(body, Reweighted)
        means = np.concatenate([body.classes.closed_means, (edge * tailed.top.moment(1))[None]])
        means -= tailed.mean()
        return means, (body.probability * means**2).sum(0) + (1e-8 * mean) ** 2

    excess = distribution.top_share * edge * top.mean_excess
    others = (1e-8 * mean) ** 2 if certainty is None else centered(distribution)[1] / certainty
    change = (mean - distribution.mean()) * excess / (excess**2 + others / _TAIL_VARIANCE)
    top = top.with_mean_excess(top.mean_excess * (1 + np.clip(change, *_EXCESS_CHANGE_RANGE)))
    distribution = Tailed(body, edge, top)
    if not isinstance(body, Reweighted):
        return distribution
    means, variance = centered(distribution)
    tilted = body.probability * np.maximum(1 + means * (mean - distribution.mean()) / variance, _LEAST_TILT)
    return Tailed(Reweighted(body.classes, tilted / tilted.sum(0)), edge, top)
