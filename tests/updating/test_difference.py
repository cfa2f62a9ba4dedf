import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from tests.posterior.made_up import HOUSEHOLDS, made_up_fit
from tests.result.saved_formats import load_sample


def raised(fit, period, areas, by=0.1, column="x"):
    table = fit.data.covariates.query("period == @period and area in @areas")
    return stmix.with_covariates(fit, table.assign(**{column: table[column] + by}), scenario="temporary")


def test_one_log_normals_median_moves_by_its_coefficient():
    fit = made_up_fit(locations=(1.0,), scales=(0.5,))
    table = stmix.scenario_difference(fit, raised(fit, 2008, ["02"]), "median", relative=True, level=0.8)
    factor = np.expm1(0.1 * fit.posterior["beta"].sel(term="x").values.ravel())
    median = stmix.measure_draws(fit, "median", periods=2008, areas="02").values.ravel()
    expected = [np.average(factor, weights=median), factor.std(ddof=1), *np.quantile(factor, [0.1, 0.9]), 1]
    numbers = table.set_index("area")[["estimate", "sd", "low", "high", "probability_of_increase"]]
    np.testing.assert_allclose(numbers.loc["02"], expected, rtol=1e-5)
    assert (numbers.drop("02") == 0).all(axis=None)
    assert set(zip(table["period"], table["status"], strict=True)) == {(2008, "forecast")}


def test_what_the_scenarios_share_cancels():
    fit = load_sample("extended", version=1)
    scenario = raised(fit, 26, list(fit.data.areas), by=0.01, column="x1")
    table = stmix.scenario_difference(fit, scenario, iter(["mean", "gini"]), periods=iter([21, 26]))
    assert (table.loc[table["period"] == 21, "sd"] == 0).all()
    before, after = (stmix.summarize(each, ["mean", "gini"], periods=[21, 26]) for each in (fit, scenario))
    np.testing.assert_allclose(table["estimate"], after["estimate"] - before["estimate"], atol=1e-9)
    assert (table["sd"] < before["sd"] / 10).all()


def test_regions_are_pooled_before_the_difference():
    fit = made_up_fit()
    scenario = raised(fit, 2005, ["01", "04"])
    regions = pd.DataFrame({"area": list(HOUSEHOLDS), "region": "all", "households": HOUSEHOLDS.values()})
    whole = stmix.scenario_difference(fit, scenario, "mean", regions=regions)
    parts = stmix.scenario_difference(fit, scenario, "mean")
    assert whole["estimate"].item() == pytest.approx(
        np.average(parts["estimate"], weights=regions["households"])
    )


def test_fits_that_cannot_be_paired():
    fit = made_up_fit()
    with pytest.raises(stmix.InputError, match="different draws"):
        stmix.scenario_difference(fit, made_up_fit(locations=(0.5, 1.4, 1.9)))
    later = stmix.with_covariates(fit, fit.data.covariates.query("period == 2005").assign(period=2009))
    with pytest.raises(stmix.InputError, match="give the baseline its covariates too"):
        stmix.scenario_difference(fit, later)
