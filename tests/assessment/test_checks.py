from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.assessment import checks
from tests.assessment import windows
from tests.assessment.fits import near_truth, shares_by_hand, simulation
from tests.posterior.made_up import made_up_fit


def test_replications_have_the_multinomial_moments():
    fit = near_truth()
    table, shares = stmix.predictive_check(fit), shares_by_hand(fit)
    counts = fit.data.cells.counts
    expected = counts.sum(1)[:, None] * shares

    def by_row(values):
        return values.reshape(*values.shape[:-2], 5, 20, 9).sum(-2).reshape(*values.shape[:-2], 45)

    sd = np.sqrt(by_row(expected * (1 - shares)).mean(0) + by_row(expected).var(0))
    np.testing.assert_array_equal(table["count"], by_row(counts))
    assert (np.abs(table["estimate"] - by_row(expected).mean(0)) < 4 * sd / np.sqrt(400)).all()
    assert (np.abs(table["sd"] / sd - 1) < 4 / np.sqrt(800)).all()
    pearson = by_row((counts - expected) ** 2 / (expected * (1 - shares))).mean(0) / 20
    np.testing.assert_allclose(table["chi_square"], pearson, rtol=1e-6)
    # Under the truth, p-values are uniform: the mean of 45 has a standard error of 0.043.
    assert abs(table["chi_square_p_value"].mean() - 0.5) < 0.15
    assert table["p_value"].between(0.025, 0.975).mean() > 0.85


def test_a_wrong_shape_and_an_overstated_sample_size_show():
    richer = stmix.predictive_check(near_truth(shift=0.2))
    assert (richer.loc[richer["lower"] == 0, "p_value"] < 0.01).all()
    assert (richer.loc[richer["lower"] == 7, "p_value"] > 0.99).all()
    data = simulation().data
    inflated = data.counts.assign(count=lambda table: 3.3 * table["count"])
    table = stmix.predictive_check(near_truth(stmix.IncomeData(inflated, covariates=data.covariates)))
    assert table["chi_square"].mean() == pytest.approx(3.3, rel=0.2)
    assert table["chi_square_p_value"].median() < 0.01


def test_classes_that_differ_by_area_get_their_own_rows():
    fit = made_up_fit(draws=200)
    table = stmix.predictive_check(fit).set_index(["period", "lower", "upper"])
    predicted = stmix.predict_counts(fit, fit.data.counts).groupby(["period", "lower", "upper"])
    assert table.loc[(2005, 6, np.inf), "areas"] == 1
    assert (np.abs(table["estimate"] - predicted["estimate"].sum()) < 4 * table["sd"] / 20).all()


def test_prior_sensitivity_doubles_the_prior_means(monkeypatch):
    fit, asked = replace(near_truth(), priors=stmix.Priors(c_mu=3)), {}
    monkeypatch.setattr(
        checks.fitting, "fit", lambda *_, **options: asked.update(options) or near_truth(shift=0.01)
    )
    table = stmix.prior_sensitivity(fit, iter(["median"]), areas=iter(["A02", "A25"]), periods=6)
    priors = asked["priors"]
    assert (priors.a_sigma, priors.a_tau, priors.a_alpha, priors.c_mu) == (0.5, 2.5, 2.5, 3)
    assert asked["chains"] == 2
    np.testing.assert_allclose(table["alternative_estimate"], table["estimate"] * np.exp(0.01))
    np.testing.assert_allclose(table["shift"], table["estimate"] * np.expm1(0.01) / table["sd"], rtol=1e-4)
    with pytest.raises(stmix.InputError, match="the fit's own"):
        stmix.prior_sensitivity(fit, priors=fit.priors)


@pytest.mark.filterwarnings("ignore::stmix_jax.ConvergenceWarning")
def test_a_prior_that_forbids_area_effects_moves_the_estimates(small_fit):
    table = stmix.prior_sensitivity(small_fit, "mean", priors=stmix.Priors(a_tau=1000), progress=False)
    unseen = table[table["status"] == "interpolated"]
    assert (unseen["alternative_sd"] / unseen["sd"]).median() < 0.7
    assert table["shift"].abs().max() > 1


def test_crude_comparison_pairs_each_observed_area_round():
    fit = made_up_fit()
    table = stmix.compare_with_crude(fit)
    model = stmix.summarize(fit, "mean").query("status == 'observed'").reset_index()
    direct = stmix.baselines.crude(fit.data)
    pd.testing.assert_frame_equal(table.iloc[:, :4], model[["area", "period", "estimate", "sd"]])
    np.testing.assert_array_equal(table["crude"], direct["estimate"])
    np.testing.assert_allclose(table["variance_reduction"], 1 - model["sd"] ** 2 / direct["sd"] ** 2)


@pytest.mark.parametrize("check", [stmix.predictive_check, stmix.compare_with_crude])
def test_the_checks_of_a_preview_are_marked(check):
    fit = made_up_fit()
    assert "approximate" not in check(fit)
    assert check(replace(fit, settings=replace(fit.settings, sampler="variational")))["approximate"].all()


def test_a_windows_table_is_checked_against_the_window():
    fit = windows.true_fit()
    table = stmix.predictive_check(fit)
    order = "2011 2013 2010-2014 2015 2016 2017 2018 2019 2018-2019 2015-2019"
    assert table["period"].unique().tolist() == order.split()
    expected = np.concatenate([windows.shares(period) for period in order.split()]) * 2000 * table["areas"]
    np.testing.assert_allclose(table["count"], expected)
    assert (abs(table["estimate"] - expected) < 4 * table["sd"] / np.sqrt(120)).all()
    assert table["chi_square"].max() < 0.01

    gain = stmix.compare_with_crude(fit)
    assert gain.groupby("area")["period"].agg(list).to_dict() == windows.TABLES
    middle = np.array([1, 2.5, 3.75, 5.75, 8.25])
    np.testing.assert_allclose(gain["crude"], [windows.shares(each) @ middle for each in gain["period"]])
    own = stmix.summarize(fit, "mean", periods="2015-2019", areas="small")
    assert gain["estimate"].iloc[-1] == pytest.approx(own["estimate"].item())
