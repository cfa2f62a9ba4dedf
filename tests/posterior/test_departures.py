"""Summaries of fits with class factors and class departures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import stmix_jax as stmix
from stmix_jax import measures
from stmix_jax.assessment.expected import map_shares
from stmix_jax.distribution.classes import Classes
from stmix_jax.distribution.incomes import Incomes
from stmix_jax.measures.names import resolve
from stmix_jax.posterior import batches
from stmix_jax.posterior.batches import Batches
from stmix_jax.posterior.departures import gamma_quantiles
from stmix_jax.posterior.effects import FitDraws
from stmix_jax.summaries import evaluation
from stmix_jax.summaries.counts import class_probabilities, log_likelihood
from tests.distribution.test_incomes import MIXTURES, batch, definitions, tailed
from tests.posterior.made_up import (
    AREAS,
    HOUSEHOLDS,
    LOG_FACTORS,
    BurrReference,
    PooledReference,
    Reference,
    ReweightedReference,
    made_up_fit,
    reference,
    with_certain_tail,
    with_classes,
    with_one_draw_repeated,
)

USUAL = {2000: [0, 2.5, 5, 10], 2005: [0, 3, 5, 7, 10]}
# The shape within a class enters the Gini index by an approximation; all else is exact.
GINI_ERROR = 5e-4


def plain_shares(mixture, lower):
    return -np.diff([1, *map(mixture.sf, lower[1:]), 0])


def with_factors(fit, area, period, chain=0, draw=0):
    """The reference with the factors alone. Area 03 has classes of its own in 2005, and so no factors."""
    mixture, own = reference(fit, area, period, chain, draw, "mixture"), (area, period) == ("03", 2005)
    lower = [0, 3, 6] if own else USUAL[period]
    shares = plain_shares(mixture, lower) * (
        1 if own else np.exp(LOG_FACTORS[int(period > 2000), : len(lower)])
    )
    return ReweightedReference(mixture, lower, shares / shares.sum())


def reweighted(mixture, lower, log_factors):
    """Ours and the reference. Ours has an empty class in front, like an area with fewer than others."""
    shares = plain_shares(Reference(*mixture), lower) * np.exp(log_factors)
    shares /= shares.sum()
    classes = Classes(batch([mixture]).classes.mixture, np.r_[0.0, lower][:, None, None])
    ours = Incomes(classes, np.r_[0, shares][:, None, None])
    return ours, ReweightedReference(Reference(*mixture), lower, shares)


@pytest.mark.parametrize("tail", ["burr", "mixture"])
@pytest.mark.parametrize("name", ["typical", "single", "mostly in the open class"])
def test_measures_equal_quadrature(name, tail):
    ours, expected = reweighted(MIXTURES[name], [0, 1.5, 3, 6, 10, 15], [0.2, -0.1, 0.1, -0.2, 0, 0.3])
    if tail == "burr":
        ours, expected = tailed(ours, (10, 15), tail), BurrReference(expected, (10, 15))
    for measure, value in definitions(expected):
        (measure,) = resolve(measure)
        error = GINI_ERROR if measure.name == "gini" else 1e-9
        assert_allclose(measure(ours).item(), value, rtol=3e-6, atol=error, err_msg=measure.name)


@given(
    st.lists(st.tuples(st.floats(0.05, 1), st.floats(0, 3), st.floats(0.3, 1.2)), min_size=2, max_size=4),
    st.lists(st.floats(-0.15, 0.15), min_size=5, max_size=5),
)
@example(
    [(0.6, 0.0, 0.3), (0.5, 1.06, 0.36)], [0.13, -0.12, -0.08, 0.03, -0.07]
)  # a peak in the lowest class
def test_any_reweighted_mixture_has_nearly_the_right_gini(parts, log_factors):
    weight, location, scale = np.transpose(parts)
    mixture, lower = (weight / weight.sum(), location, scale), [0, 2, 4, 7, 12]
    ours, expected = reweighted(mixture, lower, log_factors)
    assert_allclose(ours.gini(), expected.gini(), atol=GINI_ERROR)
    assert_allclose(reweighted(mixture, lower, np.zeros(5))[0].gini(), Reference(*mixture).gini(), atol=1e-7)


def test_factors_apply_to_the_usual_classes_and_the_tail_follows_them():
    fit = with_classes(with_certain_tail(made_up_fit(draws=2)))
    draws = stmix.measure_draws(fit).isel(sample=0)
    for area, period in [("01", 2000), ("03", 2005), ("05", 2005)]:
        body = with_factors(fit, area, period)
        d = BurrReference(body, body.lower[-2:])
        assert_allclose(draws.sel(area=area, period=period)[:2], [d.mean(), d.quantile(0.5)], rtol=1e-6)
        assert_allclose(draws.sel(area=area, period=period)[2], d.gini(), atol=GINI_ERROR)


def test_a_region_pools_the_reweighted_areas():
    fit, areas = with_classes(with_certain_tail(made_up_fit(draws=2))), ["01", "03", "05"]
    found = stmix.measure_draws(fit, periods=2005, regions=dict.fromkeys(areas, "all"), households=HOUSEHOLDS)
    members = [BurrReference(body := with_factors(fit, area, 2005), body.lower[-2:]) for area in areas]
    d = PooledReference(members, [HOUSEHOLDS[area] for area in areas])
    d.breaks += list(np.log([3, 5, 7]))
    assert_allclose(found[:, 0, 0, 0], [d.mean(), d.quantile(0.5), d.gini()], rtol=3e-5)


@pytest.mark.parametrize("shape", [0.01, 0.7, 3.99, 4, 30, 5000])
def test_gamma_variates_have_nearly_the_gamma_distribution(shape):
    levels = np.linspace(0.001, 0.999, 200)
    values = gamma_quantiles(np.full(200, float(shape)), special.ndtri(levels))
    assert np.abs(stats.gamma.cdf(values, shape) - levels).max() < 0.002


@pytest.mark.parametrize("area", ["02", "03", "05"], ids=["observed", "own classes", "unobserved"])
def test_class_probabilities_are_dirichlet_given_the_counts(area):
    fit, samples = with_classes(with_one_draw_repeated(made_up_fit(draws=2000)), 60), 4000
    body, counts = with_factors(fit, area, 2005), fit.data.counts
    own = counts.loc[(counts["area"] == area) & (counts["period"] == 2005), "count"].to_numpy()
    expected = stats.dirichlet(60 * body.probabilities + (own if len(own) else 0))
    distribution = Batches(FitDraws(fit, [2005], None)).of_areas(2005, np.array([AREAS.index(area)]))
    shares = class_probabilities(distribution, np.array([[*body.lower, np.inf]]))[0]
    assert (np.abs(shares.mean(1) - expected.mean()) < 4 * np.sqrt(expected.var() / samples)).all()
    assert_allclose(shares.var(1), expected.var(), rtol=4 * np.sqrt(3 / samples))


def test_counts_hold_in_their_round_only_and_factors_in_the_nearest_periods():
    fit = with_one_draw_repeated(made_up_fit(draws=500))
    below = [measures.share_below(edge) for edge in USUAL[2005][1:]]

    def shares(fit, period):
        table = stmix.measure_draws(fit, below, periods=period, areas="02").values[:, 0, 0]
        return np.diff(table, axis=0, prepend=0, append=1)

    assert_allclose(shares(with_classes(fit, 1e-2), 2005).mean(1), np.array([7, 6, 5, 4, 3]) / 25, atol=0.005)
    expected = shares(fit, 2008) * np.exp(LOG_FACTORS[1])[:, None]
    expected /= expected.sum(0)
    assert_allclose(shares(with_classes(fit), 2008), expected, rtol=1e-9)
    misses = shares(with_classes(fit, 20), 2008) - expected
    assert (np.abs(misses.mean(1)) < 4 * misses.std(1) / np.sqrt(1000)).all()


def test_chunks_and_regions_of_one_area_change_nothing(monkeypatch):
    fit, periods = with_classes(made_up_fit(), 50), [2002, 2005]
    whole = stmix.summarize(fit, periods=periods)
    monkeypatch.setattr(evaluation, "BATCH", 1)
    pd.testing.assert_frame_equal(stmix.summarize(fit, periods=periods), whole, rtol=1e-9)
    monkeypatch.setattr(batches, "HELD", 25)
    region = stmix.summarize(
        fit, ["mean", "median"], periods=periods, regions={"03": "03"}, households=HOUSEHOLDS
    )
    assert_allclose(region["sd"], whole.query("area == '03' and measure != 'gini'")["sd"], rtol=1e-5)


@pytest.mark.parametrize("concentration", [None, 40])
def test_the_pointwise_likelihood(concentration):
    fit = with_classes(made_up_fit(draws=2), concentration)
    cells, found = fit.data.cells, log_likelihood(fit)
    for cell, (area, index) in enumerate(zip(cells.area, cells.round, strict=True)):
        shares = with_factors(fit, AREAS[area], int(fit.data.rounds[index]), 1, 1).probabilities
        counts = cells.counts[cell, : len(shares)].round()
        if concentration:
            expected = stats.dirichlet_multinomial.logpmf(counts, concentration * shares, counts.sum())
        else:
            expected = stats.multinomial.logpmf(counts, counts.sum(), shares)
        assert_allclose(found[cell, 3], expected, rtol=1e-6)


def test_predicted_and_expected_counts_follow_the_areas_own_probabilities():
    fit = with_classes(made_up_fit(draws=500), 1e-2)
    cells, predicted = fit.data.cells, stmix.predict_counts(fit, fit.data.counts)
    assert (np.abs(predicted["estimate"] - predicted["count"]) < 4 * predicted["sd"] / np.sqrt(1000)).all()
    shares = np.concatenate(map_shares(fit, 1000, lambda _, shares: shares.mean(-1)))
    assert_allclose((shares * cells.counts.sum(1, keepdims=True))[cells.counts > 0], predicted["estimate"])


def test_rounds_fitted_separately_have_their_own_concentration():
    fit = with_one_draw_repeated(made_up_fit(draws=1000))
    own = ("chain", "draw", "period"), np.tile([10.0, 1000.0], (2, 1000, 1))
    fit = replace(fit, posterior=fit.posterior.assign(concentration=own))
    table = stmix.summarize(fit, measures.share_below(5), areas="05", draws=None)
    variance = table["estimate"] * (1 - table["estimate"]) / [11, 1001]
    assert_allclose(table["sd"] ** 2, variance, rtol=4 * np.sqrt(2 / 2000))


def test_counts_do_not_pull_a_scenario_back():
    plain = made_up_fit(draws=200)
    change = pd.DataFrame({"area": ["02"], "period": [2005], "x": [0.3]})

    def rise(fit):
        scenario = stmix.with_covariates(fit, change, scenario="temporary")
        table = stmix.scenario_difference(fit, scenario, "median", relative=True, tail="burr")
        return table.set_index("area")[["estimate", "sd"]]

    expected, found = rise(plain), rise(with_classes(plain, 5))
    assert not found.drop("02").any(axis=None)
    # Counts that are 25 times the concentration would leave almost nothing of it.
    assert found.loc["02", "estimate"] > 0.7 * expected.loc["02", "estimate"] > 0.05
    assert found.loc["02", "sd"] < 0.3 * found.loc["02", "estimate"]


@pytest.mark.parametrize("locations", [(-9, -8, -7), (9, 10, 11)], ids=["poor", "rich"])
def test_classes_that_the_mixture_rules_out_leave_results_finite(locations):
    fit = with_classes(made_up_fit(locations=locations), 30)
    table = stmix.summarize(fit, ["mean", "median", "gini", "theil", "p99"])
    assert np.isfinite(table["estimate"]).all()
    assert table.loc[table["measure"] == "gini", "estimate"].between(0, 1).all()
