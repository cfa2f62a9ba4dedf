"""Published mean incomes, for single areas or for groups of areas."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import InputError
from ..io.report import Report
from ..windows import among_periods, distinct_periods
from .cells import Cells

COLUMNS = ["group", "area", "period", "weight", "mean", "se", "span"]
_STANDARD_ERRORS = 3.0


def resolve_known_means(
    means: pd.DataFrame,
    keys: pd.DataFrame,
    areas: np.ndarray,
    rounds: Float[np.ndarray, " round"],
    cells: Cells,
    price_factor: Callable[[float], float],
    drop_unmatched: bool,
    report: Report,
) -> pd.DataFrame | None:
    """One row for each member of each group, with weights that sum to 1 and amounts in base prices."""
    means = means.assign(alone=means["area"].where(means["label"] == "", ""))
    when = list(means.filter(["period", "span"]))
    means = means.sort_values([*when, "label", "area"], ignore_index=True)
    means["group"] = means.groupby([*when, "label", "alone"]).ngroup()
    for name in ("mean", "se"):
        values = means.groupby("group")[name]
        if (several := values.transform("nunique") > 1).any():
            raise InputError.of("several-means-in-group", groups=_groups(means[several]), column=name)
        means[name] = values.transform("first")

    def without(bad: pd.Series, code: str, is_doubt: bool) -> pd.DataFrame:
        gone = means["group"].isin(means.loc[bad, "group"])
        if gone.any():
            tell = report.doubt if is_doubt or gone.all() else report.note
            tell(code, size=means.loc[gone, "group"].nunique(), groups=_groups(means[gone]))
        return means[~gone]

    if "twice" in means and (means := without(means["twice"], "overlapping-means-left-out", False)).empty:
        return None
    unknown, off_round = ~means["area"].isin(areas), ~among_periods(means, keys)
    if not drop_unmatched and (unknown.any() or off_round.any()):
        if unknown.any():
            raise InputError.of("means-of-other-areas", areas=sorted(set(means.loc[unknown, "area"])))
        raise InputError.of("means-of-other-periods", periods=distinct_periods(means[off_round]))
    means = without(unknown | off_round, "unmatched-means-left-out", False)
    means = without(means["mean"].isna() | means["se"].isna(), "blank-means-left-out", True)
    if means.empty:
        raise InputError.of("no-usable-mean")

    means = means.reset_index(drop=True)
    area = pd.Index(areas).get_indexer(means["area"])
    cell_of = np.full((len(areas), len(rounds)), -1)
    cell_of[cells.area, cells.round] = np.arange(len(cells.area))
    means["weight"] = _weights(means, cell_of[area], rounds, cells)
    factor = means["period"].map({period: price_factor(period) for period in means["period"].unique()})
    means[["mean", "se"]] = means[["mean", "se"]].mul(factor, axis=0)
    cell = cell_of[area, np.searchsorted(rounds, means["period"])]
    _doubt_impossible(means.assign(factor=factor), cell, cells, report)
    return renumbered(means[means["weight"] > 0].filter(COLUMNS))


def renumbered(means: pd.DataFrame) -> pd.DataFrame | None:
    if means.empty:
        return None
    return means.assign(group=pd.factorize(means["group"])[0]).astype({"area": str}).reset_index(drop=True)


def _groups(means: pd.DataFrame) -> pd.DataFrame:
    groups = means.drop_duplicates("group")
    label = ("group " + groups["label"]).where(groups["label"] != "", "area " + groups["area"])
    return groups.filter(["period", "span"]).assign(area=label)


def _weights(means: pd.DataFrame, cell: np.ndarray, rounds: np.ndarray, cells: Cells) -> pd.Series:
    """The given weights, or else each area's published total in the nearest round that has one."""
    given = means["weight"].notna().groupby(means["group"])
    if (mixed := given.transform("any") & ~given.transform("all")).any():
        raise InputError.of("partial-group-weights", groups=_groups(means[mixed]))
    distance = np.where(cell >= 0, np.abs(means["period"].to_numpy()[:, None] - rounds[None, :]), np.inf)
    nearest = cell[np.arange(len(cell)), distance.argmin(axis=1)]
    weight = means["weight"].fillna(pd.Series(np.where(nearest >= 0, cells.households[nearest], np.nan)))
    weight[weight.isna() & (given.transform("size") == 1)] = 1.0
    if weight.isna().any():
        raise InputError.of("unknown-group-weight", areas=sorted(set(means.loc[weight.isna(), "area"])))
    total = weight.groupby(means["group"]).transform("sum")
    if (total == 0).any():
        raise InputError.of("zero-group-weights", groups=_groups(means[total == 0]))
    return weight / total


def _doubt_impossible(means: pd.DataFrame, cell: np.ndarray, cells: Cells, report: Report) -> None:
    """Compare each mean with those of all households at their class's lower edge, and at its upper edge."""
    seen = cell >= 0
    counts, edges = cells.counts[cell], cells.edges[cell]
    size = counts.sum(axis=1)
    share, finite = counts / size[:, None], np.where(np.isfinite(edges), edges, 0.0)
    weight, groups = means["weight"].to_numpy(), means.drop_duplicates("group")
    group = pd.factorize(means["group"])[0]

    def bound(amount: np.ndarray, sign: int) -> np.ndarray:
        center = (share * amount).sum(axis=1)
        variance = (share * (amount - center[:, None]) ** 2).sum(axis=1) / size
        error = np.sqrt(np.bincount(group, seen * weight**2 * variance) + groups["se"].to_numpy() ** 2)
        return np.bincount(group, seen * weight * center) + sign * _STANDARD_ERRORS * error

    unbounded = ~seen | ((counts > 0) & np.isinf(edges[:, 1:])).any(axis=1)
    # A class that is empty in a sample of n may hold 3 / n of households, here with the heaviest Pareto tail.
    unseen = np.minimum(3 / size, 1) * 3 * finite.max(axis=1)
    greatest = bound(finite[:, 1:], 1) + np.bincount(group, weight * unseen)
    greatest[np.bincount(group, weight * unbounded) > 0] = np.inf
    least, mean = bound(finite[:, :-1], -1), groups["mean"].to_numpy()
    for sign, limit, code in [(-1, least, "mean-too-low"), (1, greatest, "mean-too-high")]:
        if (bad := sign * (mean - limit) > 0).any():
            factor = groups["factor"].to_numpy()[bad][0]
            report.doubt(
                code, groups=_groups(groups[bad]), mean=mean[bad][0] / factor, limit=limit[bad][0] / factor
            )
