"""Published mean incomes, for single areas or for groups of areas."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import InputError, Option
from ..io.counts.entries import MOE_PER_SE
from ..io.parsing.tables import AREA, read_table
from ..io.report import Report
from ..io.sample_size import area_rounds
from ..messages.phrases import counted, listing, number, places
from .cells import Cells

COLUMNS = ["group", "area", "period", "weight", "mean", "se"]
_STANDARD_ERRORS = 3.0


def load_known_means(source: Any, rounds: Float[np.ndarray, " round"], report: Report) -> pd.DataFrame:
    """Columns area, period, label (the group's name, '' for an area alone), weight, mean and se."""
    table = read_table(source, "known_means", report)
    table = table.without_totals(table.require(*AREA), report)
    means = area_rounds(table, rounds)
    is_counts = table.find("lower") is not None  # there 'se' and 'moe' belong to the counts
    se = table.find("se_mean", "mean_se", *(() if is_counts else ("se", "standard_error")))
    moe = table.find("moe_mean", "mean_moe", *(() if is_counts else ("moe", "margin_of_error")))
    error = moe if se is None else se
    if error is None:
        raise InputError(
            f"{table.name} has no column 'se' or 'moe'. Give each mean its standard error or its 90% margin "
            "of error; for a figure from a register, a small one that allows for differences in definition."
        )
    group, weight = table.find("group"), table.find("weight", "households")
    means["label"] = "" if group is None else table.ids(group, allow_blank=True).to_numpy(object)
    for name, column in [("weight", weight), ("mean", table.require("mean", "mean_income")), ("se", error)]:
        values = np.full(len(table), np.nan) if column is None else table.numbers(column)
        if name == "weight":
            values[means["label"] == ""] = 1.0
        if column is not None:
            bad = np.isinf(values) | (values < 0 if name == "weight" else values <= 0)
            table.refuse(bad, column, "but it must be positive and finite. Correct it, or remove the row.")
        means[name] = values / (MOE_PER_SE if name == "se" and se is None else 1)
    if is_counts:
        first = ~means.duplicated().to_numpy()
        table, means = table.rows(first), means[first]
    keys = means[["area", "period"]]
    table.refuse_repeats(keys if group is None else keys.assign(group=means["label"]))
    return means


def resolve_known_means(
    means: pd.DataFrame,
    areas: np.ndarray,
    rounds: Float[np.ndarray, " round"],
    cells: Cells,
    price_factor: Callable[[float], float],
    drop_unmatched: bool,
    report: Report,
) -> pd.DataFrame | None:
    """One row for each member of each group, with weights that sum to 1 and amounts in base prices."""
    means = means.assign(alone=means["area"].where(means["label"] == "", ""))
    means = means.sort_values(["period", "label", "area"], ignore_index=True)
    means["group"] = means.groupby(["period", "label", "alone"]).ngroup()
    for name in ("mean", "se"):
        values = means.groupby("group")[name]
        if (several := values.transform("nunique") > 1).any():
            raise InputError(
                f"known_means: {_describe(means[several])} has several values of '{name}'. Give one."
            )
        means[name] = values.transform("first")

    unknown, off_round = ~means["area"].isin(areas), ~means["period"].isin(rounds)
    if not drop_unmatched and (unknown.any() or off_round.any()):
        what = (
            f"areas that the data lack: {listing(sorted(set(means.loc[unknown, 'area'])))}"
            if unknown.any()
            else f"periods that are no survey round: {listing(np.unique(means.loc[off_round, 'period']))}"
        )
        raise InputError(
            f"known_means has {what}. Correct them, or pass ",
            Option("drop_unmatched", True),
            " to leave those means out.",
        )
    for bad, tell, reason in [
        (unknown | off_round, report.note, "outside the areas or rounds"),
        (means["mean"].isna() | means["se"].isna(), report.doubt, "without a value or an error"),
    ]:
        gone = means["group"].isin(means.loc[bad.loc[means.index], "group"])
        if gone.any():
            size = counted(means.loc[gone, "group"].nunique(), "mean")
            tell(f"known_means: left out {size} {reason}: {_describe(means[gone])}.")
        means = means[~gone]
    if means.empty:
        raise InputError(
            "known_means has no usable mean for the areas and rounds of the data. Check it, or leave it out."
        )

    means = means.reset_index(drop=True)
    area = pd.Index(areas).get_indexer(means["area"])
    cell_of = np.full((len(areas), len(rounds)), -1)
    cell_of[cells.area, cells.round] = np.arange(len(cells.area))
    means["weight"] = _weights(means, cell_of[area], rounds, cells)
    factor = means["period"].map({period: price_factor(period) for period in rounds})
    means[["mean", "se"]] = means[["mean", "se"]].mul(factor, axis=0)
    cell = cell_of[area, np.searchsorted(rounds, means["period"])]
    _doubt_impossible(means.assign(factor=factor), cell, cells, report)
    return renumbered(means.loc[means["weight"] > 0, COLUMNS])


def renumbered(means: pd.DataFrame) -> pd.DataFrame | None:
    if means.empty:
        return None
    return means.assign(group=pd.factorize(means["group"])[0]).astype({"area": str}).reset_index(drop=True)


def _describe(means: pd.DataFrame) -> str:
    groups = means.drop_duplicates("group")
    label = ("group " + groups["label"]).where(groups["label"] != "", "area " + groups["area"])
    return places(pd.DataFrame({"area": label, "period": groups["period"]}))


def _weights(means: pd.DataFrame, cell: np.ndarray, rounds: np.ndarray, cells: Cells) -> pd.Series:
    """The given weights, or else each area's published total in the nearest round that has one."""
    given = means["weight"].notna().groupby(means["group"])
    if (mixed := given.transform("any") & ~given.transform("all")).any():
        raise InputError(
            f"known_means: {_describe(means[mixed])} has weights for only some areas. Give all or none."
        )
    distance = np.where(cell >= 0, np.abs(means["period"].to_numpy()[:, None] - rounds[None, :]), np.inf)
    nearest = cell[np.arange(len(cell)), distance.argmin(axis=1)]
    weight = means["weight"].fillna(pd.Series(np.where(nearest >= 0, cells.households[nearest], np.nan)))
    weight[weight.isna() & (given.transform("size") == 1)] = 1.0
    if weight.isna().any():
        raise InputError(
            f"known_means: area {listing(sorted(set(means.loc[weight.isna(), 'area'])))} has no counts, so "
            "its weight in its group is unknown. Add a column 'weight' with each area's households."
        )
    total = weight.groupby(means["group"]).transform("sum")
    if (total == 0).any():
        raise InputError(
            f"known_means: the weights of {_describe(means[total == 0])} are all 0. Give households."
        )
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
    for bad, limit, side in [
        (mean < least, least, "below the least"),
        (mean > greatest, greatest, "above the greatest"),
    ]:
        if bad.any():
            factor = groups["factor"].to_numpy()[bad][0]
            report.doubt(
                f"known_means: the mean is {side} that the counts allow for {_describe(groups[bad])} (in the "
                f"first, {number(mean[bad][0] / factor)} against {limit[bad][0] / factor:.6g}). Check that "
                "it has the unit and the prices of the class edges, and the same definition of income."
            )
