"""The tests of accuracy on US counties: what a method may see, and what it is scored against."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import stmix_jax as stmix
from bench.common import data_folder, us_counties

MEASURES = ["mean", "median", "gini"]
KEY = ["area", "period"]
SMALL_SAMPLE = 100
WELL_MEASURED = 1500
TESTS = {
    "small": "Every county seen through 100 households a round",
    "small_sized": "The same, and the model is told each county's number of households",
    "holdout": "Half the counties held out",
    "forecast": "2020 forecast from 2010 and 2015",
    "state_means": "Small samples, with each state's published mean known",
    "county_means": "Small samples, with each county's published mean known (so its mean is no test)",
    "full": "All the data (the published figures share the counts' sampling error)",
}


@dataclass(frozen=True)
class Split:
    data: stmix.IncomeData
    scored: pd.DataFrame
    """The `area` and `period` of the county-rounds that are scored."""


@cache
def table(name):
    return pd.read_csv(data_folder() / "us_counties" / f"{name}.csv", dtype={"area": str})


@cache
def full_data():
    return us_counties()


def households():
    """The totals of the counts, which weight counties in states and in the nation."""
    return table("counts").groupby(KEY, as_index=False).agg(households=("count", "sum"))


@cache
def published():
    """`area`, `period`, `measure`, `published` and its `se`, in prices of the base period."""
    wide = table("published")
    prices = wide["period"].map(full_data().price_factor)
    parts = []
    for measure in MEASURES:
        factor = 1.0 if measure == "gini" else prices
        se = wide[f"moe_{measure}"] / stats.norm.ppf(0.95)  # the margins are for 90% intervals
        parts.append(wide[KEY].assign(measure=measure, published=wide[measure] * factor, se=se * factor))
    return pd.concat(parts, ignore_index=True).dropna()


def small_samples(rng):
    counts = table("counts").sort_values([*KEY, "lower"])
    by_class = counts["count"].to_numpy(float).reshape(counts.groupby(KEY).ngroups, -1)
    return counts.assign(
        count=rng.multinomial(SMALL_SAMPLE, by_class / by_class.sum(1, keepdims=True)).ravel()
    )


def known_means(by_state):
    """Published means in dollars of their own year. A state's is the weighted mean of its counties'."""
    means = table("published")[[*KEY, "mean"]].assign(
        se=table("published")["moe_mean"] / stats.norm.ppf(0.95)
    )
    if not by_state:
        return means
    means = means.merge(households()).assign(group=lambda rows: rows["area"].str[:2])
    state = [means["group"], means["period"]]
    share = means["households"] / means["households"].groupby(state).transform("sum")
    return means[["group", *KEY]].assign(
        weight=share,
        mean=(share * means["mean"]).groupby(state).transform("sum"),
        se=((share * means["se"]) ** 2).groupby(state).transform("sum") ** 0.5,
    )


def make_split(test, split):
    """A test's data under one random split. The small-sample tests of a split share one sample."""
    rng, sizes, data = np.random.default_rng(split), table("sample_size"), full_data()
    if test in ("small", "state_means", "county_means"):
        known = None if test == "small" else known_means(by_state=test == "state_means")
        data = us_counties(counts=small_samples(rng), sample_size=None, known_means=known)
        return Split(data, sizes.loc[sizes["sample_size"] > WELL_MEASURED, KEY])
    if test == "small_sized":
        counts = small_samples(rng).merge(households())
        counts["count"] *= counts.pop("households") / SMALL_SAMPLE
        data = us_counties(counts=counts, sample_size=sizes.assign(sample_size=SMALL_SAMPLE))
        return Split(data, sizes.loc[sizes["sample_size"] > WELL_MEASURED, KEY])
    if test == "holdout":
        hidden = rng.permutation(data.areas)[: len(data.areas) // 2]
        return Split(data.without(areas=hidden), sizes.loc[sizes["area"].isin(hidden), KEY])
    if test == "forecast":
        return Split(data.without(rounds=[2020]), sizes.loc[sizes["period"] == 2020, KEY])
    if test == "full":
        return Split(data, sizes[KEY])
    raise ValueError(f"Unknown test {test!r}; choose from {', '.join(TESTS)}.")


def score(estimates, split):
    """For each measure: RMSE and mean of log(estimate / published) in %, and, given `sd`, 95% coverage.

    `estimates` has `area`, `period`, `measure` and `estimate`, in prices of the base period. `z_rms` is the
    root mean square of the errors over their standard deviation, which is 1 if the intervals are right.
    """
    rows = split.scored.merge(published()).merge(estimates, on=[*KEY, "measure"], how="left")
    if not (rows["estimate"] > 0).all():
        raise ValueError("Some scored county-rounds have no positive estimate.")
    scores = {}
    for measure, part in rows.groupby("measure"):
        error = 100 * np.log(part["estimate"] / part["published"])
        scores[measure] = {"rmse": np.sqrt(np.mean(error**2)), "bias": error.mean(), "scored": len(part)}
        if "sd" in part:
            z = (part["estimate"] - part["published"]) / np.hypot(part["sd"], part["se"])
            covered = z.abs() <= stats.norm.ppf(0.975)
            scores[measure] |= {"coverage": covered.mean(), "z_rms": np.sqrt(np.mean(z**2))}
    return scores


def national_mean_errors(estimates):
    """For each round, how far in % the household-weighted mean of the counties is from the published one."""
    rows = estimates[estimates["measure"] == "mean"].merge(published()).merge(households())
    totals = rows[["estimate", "published"]].mul(rows["households"], axis=0).groupby(rows["period"]).sum()
    return {
        f"{period:g}": 100 * (ratio - 1)
        for period, ratio in (totals["estimate"] / totals["published"]).items()
    }
