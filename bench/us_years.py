"""The tests of yearly estimates on US counties: what a fit may see, and what it is scored against."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import interpolate, stats

import stmix_jax as stmix
from bench.common import data_folder, us_counties
from bench.us_splits import KEY, MEASURES
from bench.us_splits import table as county_table

TESTS = {
    "between": "Fitted to 2010, 2015 and 2020; scored on the other years' 5-year figures",
    "forecast": "Fitted to 2010 and 2015; scored on the 5-year figures of 2016 to 2020",
    "yearly_forecast": "Fitted to the 1-year tables up to 2016; scored on those of 2017 to 2019",
    "points": "Fitted to the 1-year tables of 2009, 2014 and 2019; scored on those between",
    "single": "Single years from all 5-year tables and half the 1-year ones; scored on the other half",
    "clean": "The same for large counties, the scored half seen through new 5-year samples",
}
SIZES = {"under 400": 0, "400 to 1,500": 400, "1,500 to 5,000": 1500, "over 5,000": 5000}
"""By the effective sample of a 5-year table."""
LARGEST = 61
CLEAN_SAMPLE = 130
"""Households a year, which tell a median to about 10%."""
_CLEAN_EDGES = np.array([0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf]) * 1000


@dataclass(frozen=True)
class Split:
    data: stmix.IncomeData
    truth: pd.DataFrame
    """`area`, `period`, `measure`, `published` and `se`, in 2020 dollars."""


@cache
def table(name):
    path = data_folder() / "us_years" / f"{name}.csv"
    return pd.read_csv(path if path.exists() else f"{path}.gz", dtype={"area": str})


@cache
def to_2020():
    index = table("prices").set_index("period")["index"]
    return index[2020] / index


def is_reported(areas):
    """Every other state. Constants are chosen on the rest."""
    states = np.unique(county_table("sample_size")["area"].str[:2])
    return areas.str[:2].isin(states[1::2])


def size_class(areas):
    sample = county_table("sample_size").groupby("area")["sample_size"].median()
    return pd.cut(areas.map(sample), [*SIZES.values(), np.inf], labels=list(SIZES))


@cache
def published(name):
    """Without a margin, a median's standard error is that of its sample, and a mean's or Gini's unknown."""
    wide, parts = table(name), []
    if name == "five_year_published":
        wide = wide.merge(county_table("published")[[*KEY, "gini", "moe_gini"]], how="left")
    for measure in (each for each in MEASURES if each in wide):
        factor = 1.0 if measure == "gini" else wide["period"].map(to_2020())
        se = wide.get(f"moe_{measure}", np.nan) / stats.norm.ppf(0.95)
        parts.append(wide[KEY].assign(measure=measure, published=wide[measure] * factor, se=se * factor))
    rows = pd.concat(parts, ignore_index=True).dropna(subset="published")
    if name == "one_year_published":
        rows = rows.merge(table("one_year_sample_size"))
        guess = (rows["published"] / np.sqrt(rows.pop("sample_size"))).where(rows["measure"] == "median")
        rows["se"] = rows["se"].fillna(guess)
    return rows


def _in(rows, periods):
    return rows[rows["period"].isin(periods)]


def _as_windows(rows):
    return rows.assign(period=(rows["period"] - 4).astype(str) + "-" + rows["period"].astype(str))


def _data(counts, sizes, areas=None, **options):
    covariates, links = table("covariates"), county_table("neighbors")
    known = set(covariates["area"]) if areas is None else set(covariates["area"]) & set(areas)
    return stmix.IncomeData(
        counts[counts["area"].isin(known)],
        sample_size=sizes[sizes["area"].isin(known)],
        covariates=covariates[covariates["area"].isin(known)],
        neighbors=links[links.isin(known).all(axis=1)],
        prices=table("prices"),
        base_period=2020,
        **options,
    )


def _new_windows(areas, rng):
    """Each year gets a new sample from its 1-year table. A window pools five, in its last year's prices."""
    rows = []
    for area, own in table("one_year_counts")[lambda t: t["area"].isin(areas)].groupby("area"):
        incomes = {}
        for year, classes in own.groupby("period"):
            shares = classes["count"].cumsum().to_numpy()[:-1] / classes["count"].sum()
            edges = classes["upper"].to_numpy()[:-1]
            # The top class is a Pareto, since later years' prices cut into it.
            far, rest = edges[-1] * np.array([1.2, 2]), (1 - shares[-1]) * np.array([1.2, 2]) ** -2.5
            cdf = interpolate.PchipInterpolator(np.r_[0, edges, far], np.r_[0, shares, 1 - rest])
            grid = np.linspace(0, far[-1], 801)
            incomes[year] = np.interp(rng.random(CLEAN_SAMPLE), cdf(grid), grid) * to_2020()[year]
        for last in range(2010, 2020):
            pooled = np.concatenate([incomes[year] for year in range(last - 4, last + 1)]) / to_2020()[last]
            counts = np.histogram(pooled, _CLEAN_EDGES)[0]
            rows += [
                (area, last, *each) for each in zip(_CLEAN_EDGES, _CLEAN_EDGES[1:], counts, strict=False)
            ]
    counts = pd.DataFrame(rows, columns=[*KEY, "lower", "upper", "count"])
    return counts, counts.groupby(KEY, as_index=False).agg(sample_size=("count", "sum"))


def make_split(test, seed):
    five, one = published("five_year_published"), published("one_year_published")
    counts, sizes = table("one_year_counts"), table("one_year_sample_size")
    if test == "between":
        return Split(us_counties(), five)
    if test == "forecast":
        return Split(us_counties().without(rounds=[2020]), _in(five, range(2016, 2021)))
    if test in ("yearly_forecast", "points"):
        seen = [2009, 2014, 2019] if test == "points" else range(2006, 2017)
        scored = [year for year in range(seen[0], 2020) if year not in seen]
        data = _data(_in(counts, seen), _in(sizes, seen), _in(counts, seen)["area"])
        return Split(data, _in(one, scored))
    complete = sizes.groupby("area").size()[lambda years: years == 14].index
    hidden = pd.Series(complete)[is_reported].to_numpy()
    given = [each[~is_reported(each["area"])].astype({"period": str}) for each in (counts, sizes)]
    if test == "single":
        windows = table("five_year_counts"), table("five_year_sample_size")
    else:
        windows = _new_windows(hidden, np.random.default_rng(seed))
    joined = (pd.concat([own, _as_windows(rest)]) for own, rest in zip(given, windows, strict=True))
    data = _data(*joined, None if test == "single" else complete, single_years=True)
    truth = _in(one[one["area"].isin(hidden)], range(2010, 2020))
    return Split(data, truth)
