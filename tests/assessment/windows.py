"""Counts of single years beside counts of windows, in a place where incomes rise fast."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import stmix_jax as stmix
from tests.posterior.made_up import made_up_fit

EDGES = np.array([0, 2, 3, 4.5, 7, np.inf])
YEARS = np.arange(2010, 2020)
TABLES = {
    "large": ["2011", "2013", "2015", "2016", "2017", "2018", "2019"],
    "mixed": ["2010-2014", "2016", "2018-2019"],
    "small": ["2010-2014", "2015-2019"],
}


def location(period):
    """Of the one log-normal. A window has the mean of its years."""
    return 1.2 + 0.08 * (np.mean([*map(int, str(period).split("-"))]) - 2015)


def shares(period):
    return np.diff(stats.lognorm.cdf(EDGES, 0.7, scale=np.exp(location(period))))


@cache
def windowed_data():
    counts = pd.concat(
        pd.DataFrame({"area": area, "period": period, "lower": EDGES[:-1], "upper": EDGES[1:]}).assign(
            count=2000 * shares(period), span=1 + np.ptp([*map(int, period.split("-"))])
        )
        for area, periods in TABLES.items()
        for period in periods
    )
    covariates = pd.DataFrame(
        [(area, year, location(year)) for area in TABLES for year in YEARS], columns=["area", "period", "x"]
    )
    # Only the years in which a table ends need prices.
    prices = dict.fromkeys([2011, 2013, 2014, 2015, 2016, 2017, 2018, 2019], 100)
    return stmix.IncomeData(
        counts, covariates=covariates, prices=prices, sampling_fraction=1, single_years=True
    )


def true_fit(data=None):
    fit = made_up_fit(windowed_data() if data is None else data, draws=60, locations=[0], scales=[0.7])
    beta, sigma = fit.posterior["beta"], fit.posterior["sigma"]
    beta = beta.copy(data=[0, 1] + 0.01 * (beta.values - [0, 0.2]))
    return replace(fit, posterior=fit.posterior.assign(beta=beta, sigma=0.7 + 0.01 * (sigma - 0.7)))
