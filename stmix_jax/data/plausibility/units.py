"""Amounts and counts that are out of scale: weekly beside yearly, thousands, percentages."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...io.report import Report
from ..cells import Cells, last_two_edges

# The least change of unit is that from weeks to months, 4.3.
_OTHER_UNIT = 3.5
_FASTEST_GROWTH = 1.06
_RICHEST_AREA = 10


def typical_amounts(period: Float[np.ndarray, " cell"], cells: Cells) -> pd.DataFrame:
    """For each period, the median area's median income and middle class edge."""
    rows, reached = np.arange(len(period)), cells.counts.cumsum(axis=1)
    half = reached[:, -1] / 2
    middle = (reached < half[:, None]).sum(axis=1)
    lower, upper = cells.edges[rows, middle], cells.edges[rows, middle + 1]
    within = 1 - (reached[rows, middle] - half) / cells.counts[rows, middle]
    median = lower + within * np.where(np.isinf(upper), 0, upper - lower)
    edge = cells.edges[rows, (np.isfinite(cells.edges).sum(axis=1) + 1) // 2]
    return pd.DataFrame({"median": median, "edge": edge}).groupby(period).median()


def doubt_rounds(published: pd.DataFrame, real: pd.DataFrame, report: Report) -> None:
    """A fit would take a change of unit for growth. It moves the classes too, and no index explains it."""
    rounds, medians = real.index.to_numpy(), published["median"].to_numpy()
    steps = np.stack([np.diff(np.log(each.to_numpy()), axis=0) for each in (published, real)])
    growth = np.minimum(np.diff(rounds) * np.log(_FASTEST_GROWTH), np.log(10))
    rises = (steps[..., 0] > np.log(2.5) + growth) & (steps[..., 1] > np.log(2))
    falls = (steps[..., 0] < -np.log(3)) & (steps[..., 1] < -np.log(2))
    for step in np.flatnonzero((rises | falls).all(axis=0)):
        report.doubt("rounds-in-other-units", medians=medians[step:][:2], rounds=rounds[step:][:2])


def doubt_means(
    means: pd.DataFrame, keys: pd.DataFrame, cells: Cells, factors: dict[float, float], report: Report
) -> None:
    """Hold known means against rough ones from the counts of the `keys`, all in base prices."""
    if any(note.code in ("mean-too-low", "mean-too-high") for note in report.notes):
        return
    middles = (cells.edges[:, :-1] + cells.edges[:, 1:]) / 2
    middles = np.where(np.isinf(middles), 2 * last_two_edges(cells.edges)[:, 1:], middles)
    rough = keys.assign(rough=(middles * cells.counts).sum(axis=1) / cells.counts.sum(axis=1))
    members = means.merge(rough.drop_duplicates(list(keys)), how="left", on=list(keys))
    is_seen = members["rough"].notna().groupby(members["group"]).all()
    members["rough"] = members["weight"] * members["rough"].fillna(rough["rough"].median())
    groups = members.groupby("group").agg(
        {"area": "first", "period": "first", "mean": "first", "rough": "sum"}
    )
    gap = np.log(groups["mean"] / groups["rough"])
    # An open class can make one area several times as rich as it looks, but not most of a round's.
    usual = gap[is_seen].groupby(groups["period"]).transform("median").reindex(gap.index)
    if (off := (usual.abs() > np.log(_OTHER_UNIT)) | (gap.abs() > np.log(_RICHEST_AREA))).any():
        first = groups[off].iloc[0]
        mean, expected = first[["mean", "rough"]] / factors.get(first["period"], 1.0)
        report.doubt("means-in-other-units", cells=groups[off], mean=mean, rough=expected)


def doubt_households(period: Float[np.ndarray, " cell"], cells: Cells, report: Report) -> None:
    """A sampling fraction is a share of households, and not of thousands or percentages of them."""
    sample = cells.counts.sum(axis=1)
    for each, rows in pd.Series(period).groupby(period).indices.items():
        households = cells.households[rows]
        fraction = sample[rows] / households
        if fraction[0] > 0.999 or not np.allclose(fraction, fraction[0]):
            continue
        counts = cells.counts[rows] / fraction[0]
        in_tenths = np.allclose(10 * counts, np.round(10 * counts), rtol=0)
        has_tenths = in_tenths and np.mean(np.round(10 * counts[counts > 0]) % 10 != 0) > 0.5
        size, median = np.median(sample[rows]), np.median(households)
        # Different areas do not all have 100 households.
        are_shares = np.allclose(households, 100, rtol=0.02) and np.ptp(counts, axis=0).max() > 1
        if size < 2 or are_shares or (has_tenths and median < 1000):
            report.doubt("counts-not-households", period=each, households=median, sample=size)
            return
