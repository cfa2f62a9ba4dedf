"""Data on the two ends of the distribution: US household records, and Connecticut's tax tables."""

from functools import cache

import numpy as np
import pandas as pd

import stmix_jax as stmix
from bench.common import data_folder

MEASURES = ["gini", "median", "p90", "income_share_p95_p100", "income_share_p0_p20", "mean"]
EDGES = {
    "usual": (25, 50, 75, 100, 200),
    "coarse": (20, 60, 150),
    "census": (10, 15, 25, 35, 50, 75, 100, 150, 200),
}
"""In thousands."""
YEARS_WITH_TOTALS = range(2009, 2022, 3)


@cache
def read(path):
    return pd.read_csv(data_folder() / path, dtype={"area": str, "neighbor": str})


def _own_measures(records):
    records = records.sort_values("income")
    income, weight = records["income"].to_numpy(float), records["weight"].to_numpy(float)
    share, lorenz = (np.r_[0, each.cumsum() / each.sum()] for each in (weight, weight * income))
    median, p90 = income[np.searchsorted(share[1:], [0.5, 0.9])]
    lowest, highest = np.interp([0.2, 0.95], share, lorenz)
    gini = 1 - np.diff(share) @ (lorenz[1:] + lorenz[:-1])
    return pd.Series([gini, median, p90, 1 - highest, lowest, np.average(income, weights=weight)], MEASURES)


@cache
def record_truth():
    """`area`, `period`, `measure` and `truth`."""
    wide = read("pums_2024/households.csv.gz").groupby("area")[["income", "weight"]].apply(_own_measures)
    return wide.reset_index().melt("area", var_name="measure", value_name="truth").assign(period=2024)


def record_data(edges="usual", given="counts", kish=False):
    """As full counts, or with Kish's sample sizes. `given` is "counts", "means" or "totals"."""
    records, bounds = read("pums_2024/households.csv.gz"), np.r_[0, 1000 * np.array(EDGES[edges]), np.inf]
    index = np.searchsorted(bounds[1:], records["income"], "right")
    rows = records.assign(
        lower=bounds[index], upper=bounds[index + 1], total=records["income"] * records["weight"]
    )
    counts = rows.groupby(["area", "lower", "upper"], as_index=False).agg(
        count=("weight", "sum"), class_income=("total", "sum")
    )
    sizes = records.groupby("area")["weight"].agg(lambda weight: weight.sum() ** 2 / (weight**2.0).sum())
    means = record_truth().query("measure == 'mean'").rename(columns={"truth": "mean"})
    return stmix.IncomeData(
        counts.assign(period=2024).drop(columns=[] if given == "totals" else "class_income"),
        sample_size=sizes.rename("sample_size").reset_index().assign(period=2024) if kish else None,
        sampling_fraction=None if kish else 1,
        known_means=means[["area", "period", "mean"]].assign(se=means["mean"] / 1000)
        if given == "means"
        else None,
    )


def tax_truth(data):
    """The means of the ZIP codes whose classes the IRS has not folded."""
    rows = read("irs_connecticut/published.csv").query("clean == 1")
    return rows[["area", "period"]].assign(
        measure="mean", truth=rows["mean"] * rows["period"].map(data.price_factor)
    )


def tax_data(given):
    """`given` is "counts", "state_mean", "some_totals" or "totals"."""
    counts, means = read("irs_connecticut/counts.csv"), None
    if given == "state_mean":
        members = counts.groupby(["area", "period"], as_index=False)[["count", "class_income"]].sum()
        state = members.groupby("period")[["count", "class_income"]].transform("sum")
        means = members[["area", "period"]].assign(
            group=members["period"],
            weight=members["count"] / state["count"],
            mean=state["class_income"] / state["count"],
        )
        means["se"] = means["mean"] / 1000
    kept = counts["period"].isin(
        {"totals": counts["period"], "some_totals": YEARS_WITH_TOTALS}.get(given, [])
    )
    counts = counts.assign(class_income=counts["class_income"].where(kept))
    return stmix.IncomeData(
        counts if kept.any() else counts.drop(columns="class_income"),
        neighbors=read("irs_connecticut/neighbors.csv"),
        prices=read("us_years/prices.csv"),
        sampling_fraction=1,
        known_means=means,
        drop_unmatched=True,
    )
