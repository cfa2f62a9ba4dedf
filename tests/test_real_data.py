"""Default fits of the real data sets. Run with -m slow -s to see the figures."""

import warnings

import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from bench.common import JAPAN_FORMULA, US_FORMULA, georgia_tracts, japan_2018, us_counties
from tests.chains.tiny import assert_same_posterior

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def us_fit(real_data):
    return stmix.fit(us_counties(), US_FORMULA, progress=False)


def test_us_counties_converge(us_fit):
    print(us_fit)
    assert us_fit.converged


@pytest.mark.parametrize("measure", ["mean", "median", "gini"])
def test_us_estimates_are_within_seven_percent_of_the_published_ones(us_fit, real_data, measure):
    published = pd.read_csv(real_data / "us_counties" / "published.csv", dtype={"area": str})
    prices = pd.read_csv(real_data / "us_counties" / "prices.csv", index_col="period")["index"]
    table = stmix.summarize(us_fit, measure).merge(published).dropna(subset=measure)
    factor = 1 if measure == "gini" else prices[2020] / table["period"].map(prices)
    ratio = table["estimate"] / (factor * table[measure])
    # Log ratios, as in the benchmarks. Plain ones hang on Kalawao County's published Gini of 0.08 in 2020.
    error, plain = (np.sqrt((each**2).mean()) for each in (np.log(ratio), ratio - 1))
    print(
        f"{measure}: RMSE {error:.2%} of log ratios, {plain:.2%} of plain ones, {len(table):,} county-rounds"
    )
    assert len(table) > 9300
    assert error < 0.07


def test_us_counties_are_forecast_for_2023(us_fit):
    last, forecast = (stmix.summarize(us_fit, periods=period) for period in (2020, 2023))
    assert len(forecast) == 3 * 3136
    assert (forecast["status"] == "forecast").all()
    assert (
        (forecast["low"] > 0) & (forecast["low"] < forecast["high"]) & np.isfinite(forecast["high"])
    ).all()
    assert (forecast["estimate"] / last["estimate"]).between(0.8, 1.25).mean() > 0.99
    assert (forecast["sd"] > last["sd"]).mean() > 0.9


def test_mixed_precision_gives_the_float64_posterior_of_us_counties(us_fit):
    double = stmix.fit(us_fit.data, US_FORMULA, precision="float64", seed=1, progress=False)
    assert_same_posterior(us_fit.posterior, double.posterior)
    # The largest of 12,500 standard normal values passes 5.5 once in 2,000 times.
    assert_same_posterior(us_fit.effects, double.effects, errors=5.5)


def test_japan_gives_every_area_and_the_truth_about_convergence(real_data):
    import arviz as az

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", stmix.ConvergenceWarning)
        fit = stmix.fit(japan_2018(), JAPAN_FORMULA, progress=False)
    print(fit)
    assert any("NOT converged" in str(each.message) for each in caught) != fit.converged
    shared = fit.posterior[["beta", "sigma", "mu", "tau", "rho"]]
    assert fit.converged == bool(
        az.rhat(shared).to_dataarray().max() <= 1.01
        and az.ess(shared).to_dataarray().min() >= 400
        and az.rhat(fit.effects)["u"].max() <= 1.05
    )
    table = stmix.summarize(fit, "mean")
    assert table["status"].value_counts().to_dict() == {"observed": 1241, "interpolated": 655}
    assert table["estimate"].between(1, 20).all()


@pytest.mark.parametrize("seed", [0, 1])
def test_georgia_is_drawn_in_its_greater_mode(real_data, seed):
    """The middle sigma is 0.65 in the mode that the start finds, and 0.77 where all long chains end."""
    fit = stmix.fit(georgia_tracts(), model="extended", seed=seed, progress=False)
    middle = np.median(fit.posterior["sigma"].values[:, :50], axis=2)
    assert fit.converged and (middle.mean(axis=1) > 0.72).all()
