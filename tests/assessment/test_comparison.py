import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stmix_jax as stmix
from stmix_jax.assessment import comparison
from tests.assessment.fits import near_truth, shares_by_hand
from tests.posterior.made_up import with_classes

pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.ConvergenceWarning")


def test_loss_is_the_papers_formula_on_simulated_counts():
    fit, rng = near_truth(spread=0.1), np.random.default_rng(0)
    counts, shares = fit.data.cells.counts, shares_by_hand(fit)
    replicated = rng.multinomial(counts.sum(1).astype(int), np.tile(shares, (5, 1, 1)))
    cells = len(counts)
    expected = replicated.var(0).sum() / cells + ((counts - replicated.mean(0)) ** 2).sum() / (cells + 1)
    table = stmix.compare([fit], loo=False)
    assert list(table) == ["name", "components", "ppl", "log_ppl", "converged"]
    # 2,000 replications of 900 counts leave a relative standard error of about 0.002.
    assert table["ppl"][0] == pytest.approx(expected, rel=0.008)
    assert table["log_ppl"][0] == np.log(table["ppl"][0])


def test_loo_is_near_plain_importance_sampling_where_weights_are_mild():
    good, bad = near_truth(), near_truth(shift=0.05)
    table = stmix.compare({"bad": bad, "good": good})
    counts = good.data.cells.counts
    constant = special.gammaln(counts.sum(1) + 1) - special.gammaln(counts + 1).sum(1)
    logs = [constant + (counts * np.log(shares_by_hand(fit))).sum(-1) for fit in (bad, good)]
    pointwise = np.array([np.log(len(each)) - special.logsumexp(-each, axis=0) for each in logs])
    np.testing.assert_allclose(table["elpd_loo"], pointwise.sum(1), atol=0.1)
    difference = pointwise[0] - pointwise[1]
    np.testing.assert_allclose(table["elpd_difference"], [difference.sum(), 0], atol=0.1)
    np.testing.assert_allclose(table["elpd_difference_se"], [difference.std() * 10, 0], atol=0.1)
    assert list(table["name"]) == ["bad", "good"]
    assert table["ppl"][0] > table["ppl"][1]


def test_unreliable_loo_warns():
    with pytest.warns(stmix.StmixWarning, match="PSIS-LOO is unreliable"):
        assert stmix.compare([near_truth(spread=0.3)])["high_pareto_k"][0] > 0.5


def test_unconverged_fits_are_named():
    with pytest.warns(stmix.ConvergenceWarning, match="'short' come from"):
        stmix.compare({"short": near_truth(draws=10)}, loo=False)


def test_fits_of_other_counts_are_refused():
    fit = near_truth()
    for other in (fit.data.without(areas=["A01"]), stmix.IncomeData(fit.data.counts, sampling_fraction=0.5)):
        with pytest.raises(stmix.InputError, match="different counts"):
            stmix.compare([fit, replace(fit, data=other)])


@given(st.lists(st.integers(0, 400), min_size=2, max_size=8))
def test_elbow_follows_its_stated_rule(losses):
    components, losses = np.array([1, 2, 3, 5, 6, 9, 10, 11])[: len(losses)], np.array(losses) / 1024
    kept = [
        k
        for k, loss in zip(components, losses, strict=True)
        if not ((components > k) & (loss - losses > (components - k) / 16)).any()
    ]
    assert comparison.elbow(components, losses, 1 / 16) == kept[0]


def choose_among(monkeypatch, shifts):
    """K = 2, 3 and 4, where each of two chains is the truth with its locations shifted."""

    def fit(data, formula, components, warmup, draws):
        assert (warmup, draws) == (100, 200)
        made = near_truth(draws=10)
        beta = made.posterior["beta"].copy()
        beta[..., 0] += np.reshape(shifts[components - 2], (-1, 1, 1))
        settings = replace(made.settings, components=components)
        return replace(made, posterior=made.posterior.assign(beta=beta), settings=settings)

    monkeypatch.setattr(comparison.fitting, "fit", fit)
    monkeypatch.setattr(comparison, "time", SimpleNamespace(perf_counter=iter([0, 1, 5, 7, 10, 14]).__next__))
    table = stmix.choose_components(None, "x1 + x2", [4, 2, 3], loo=False)
    assert table["seconds"].tolist() == [1, 2, 4]
    return table["components"][table["chosen"]].item()


def test_a_clear_elbow_is_chosen_without_a_warning(monkeypatch):
    with warnings.catch_warnings(action="error"):
        assert choose_among(monkeypatch, (0.2, 0, 0)) == 3


@pytest.mark.parametrize(
    ("shifts", "message"),
    [((0.2, (0, 0.1), 0), "single chains choose 3 or 4"), ((0.3, 0.2, 0), "still falling at K = 4")],
)
def test_a_doubtful_choice_warns(monkeypatch, shifts, message):
    with pytest.warns(stmix.StmixWarning) as caught:
        assert choose_among(monkeypatch, shifts) == 4
    assert any(message in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "arguments", [{"components": 3}, {"components": [2, 0]}, {"tolerance": -1}, {"checkpoint": "shared.nc"}]
)
def test_bad_arguments(small_simulation, arguments):
    with pytest.raises(stmix.InputError):
        stmix.choose_components(small_simulation.data, "1", **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PSIS-LOO is unreliable")
@pytest.mark.parametrize("setting", [1, 2])
def test_three_components_are_chosen(setting):
    simulation = stmix.simulate(setting, areas=200, observed=120)
    table = stmix.choose_components(simulation.data, simulation.formula, [2, 3, 4], progress=False)
    pd.testing.assert_series_equal(table["chosen"], pd.Series([False, True, False], name="chosen"))


def with_departures(fit):
    """So loose that each area's own counts decide its classes."""
    return replace(with_classes(fit, 5, None), model=stmix.Model(class_departures=True))


def test_class_departures_hide_no_misfit_from_a_comparison():
    good, bad = near_truth(draws=50), near_truth(shift=0.2, draws=50)
    table = stmix.compare([with_departures(bad), with_departures(good), good], loo=False)
    assert abs(table["log_ppl"][0] - table["log_ppl"][1]) < 0.02
    counts = good.data.cells.counts
    size = np.minimum(counts.sum(1, keepdims=True), 500)
    counts = size * counts / counts.sum(1, keepdims=True)
    for found, fit in zip(table["log_mixture_ppl"], (bad, good, good), strict=True):
        shares = shares_by_hand(fit)
        variance = (size * shares * (1 - shares)).mean(0) + (size * shares).var(0)
        loss = variance.sum() / 100 + ((counts - size * shares.mean(0)) ** 2).sum() / 101
        assert found == pytest.approx(np.log(loss), abs=1e-5)


@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
def test_class_departures_do_not_excuse_too_few_components(monkeypatch):
    def fit(data, formula, components, **_):
        made = with_departures(near_truth(shift=0.2 * (components < 3), draws=20))
        return replace(made, settings=replace(made.settings, components=components))

    monkeypatch.setattr(comparison.fitting, "fit", fit)
    table = stmix.choose_components(None, "x1 + x2", [1, 3, 4], loo=False)
    assert table["chosen"].tolist() == [False, True, False]
    assert comparison.elbow(table["components"].to_numpy(), table["log_ppl"].to_numpy(), 0.05) == 1
