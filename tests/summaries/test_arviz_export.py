import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import stmix_jax as stmix
from tests.posterior.made_up import AREAS, made_up_fit, reference
from tests.result import saved_formats


@pytest.mark.parametrize("every", [1, 4])
def test_groups_share_their_draws_and_the_likelihood_is_multinomial(every):
    fit = made_up_fit(every=every)
    exported = stmix.to_arviz(fit, log_likelihood=True)
    posterior = exported["posterior"]
    assert set(posterior.data_vars) == {"beta", "sigma", "mu", "u", "eta", "tau", "rho", "alpha"}
    assert posterior["u"].coords["area"].values.tolist() == AREAS
    assert np.array_equal(posterior["beta"], fit.posterior["beta"][:, ::every])
    assert np.array_equal(exported["sample_stats"]["lp"], fit.sample_stats["lp"][:, ::every])

    pointwise = exported["log_likelihood"]["counts"].sel(chain=1, draw=8)
    d = reference(fit, "02", 2000, 1, 8, tail="mixture")
    shares = -np.diff([1, *(d.sf(edge * 100 / 80) for edge in (2, 4, 8)), 0])
    found = pointwise.sel(cell="02 2000")
    assert_allclose(found, stats.multinomial.logpmf([35, 30, 25, 20], 110, shares), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")  # ArviZ 0.23 to Matplotlib
def test_arviz_works_on_a_real_fit(small_fit):
    exported = stmix.to_arviz(small_fit, log_likelihood=True)
    summary = az.summary(exported, var_names=["sigma", "tau"], round_to=6)
    assert_allclose(
        summary.loc["sigma[2]", "mean"], exported["posterior"]["sigma"].sel(component=2).mean(), atol=1e-3
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        loo = az.loo(exported)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    within_sample = exported["log_likelihood"]["counts"].sum("cell").mean().item()
    assert 1.2 * within_sample < elpd < within_sample
    az.plot_trace(exported, var_names=["sigma"])
    assert plt.gcf().axes
    plt.close("all")


def test_the_extended_models_effects_can_be_summarized():
    fit = saved_formats.load_sample("extended")
    labels = az.summary(stmix.to_arviz(fit), kind="stats").index
    assert {label.partition("[")[0] for label in labels} >= {"beta", "u", "level_u", "area_round"}
    assert any(label.startswith("area_round[") and "A01 1" in label for label in labels)


def test_loo_without_the_pointwise_likelihood_is_an_error(small_fit):
    exported = stmix.to_arviz(small_fit)
    total = exported["sample_stats"]["total_log_likelihood"]
    assert np.array_equal(total, small_fit.sample_stats["log_likelihood"].sel(draw=total["draw"]))
    with pytest.raises((TypeError, ValueError), match=r"log.likelihood"):
        az.loo(exported)


def test_converged_estimates_with_unconverged_parameters_warn(monkeypatch):
    fit = made_up_fit()
    assert not fit.parameters_converged
    monkeypatch.setattr(stmix.Fit, "converged", True)
    with pytest.warns(stmix.ConvergenceWarning, match="some parameters have not.*until='parameters'"):
        stmix.to_arviz(fit)
