"""The tail in summaries: its default, its uncertainty, its warnings, and known means."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax.model.tail import pooled_shift
from tests.posterior.made_up import (
    AREAS,
    HOUSEHOLDS,
    BurrReference,
    made_up_data,
    made_up_fit,
    reference,
    with_certain_tail,
    with_classes,
    with_one_draw_repeated,
)

SHIFT = 0.3


def with_means(*rows, tail="burr", draws=100):
    """Summaries read only the relative standard errors of the known means."""
    fit = made_up_fit(made_up_data(rows), draws=draws)
    return replace(
        fit,
        model=stmix.Model(tail=tail),
        posterior=fit.posterior.assign(tail_mu=(("chain", "draw"), np.full((2, draws), SHIFT))),
        effects=fit.effects.assign(tail_u=(("chain", "draw", "area"), np.zeros((2, draws, len(AREAS))))),
    )


def means(fit, **options):
    return stmix.measure_draws(fit, "mean", periods=2005, **options)[0, 0]


def test_the_default_is_the_models_tail():
    fit = made_up_fit()
    for tail in ("burr", "pareto"):
        assert means(replace(fit, model=stmix.Model(tail=tail))).equals(means(fit, tail=tail))
    assert means(fit).equals(means(fit, tail="burr"))


def test_the_means_uncertainty_grows_with_the_open_class_and_stays_in_a_change():
    def cv(rise):
        fit = with_one_draw_repeated(made_up_fit(draws=500, locations=np.add((0.6, 1.4, 1.9), rise)))
        return fit, stmix.summarize(fit, ["mean", "p10"], periods=2005, areas="01")["cv"].to_numpy()

    fits, spreads = zip(*map(cv, (-0.5, 0, 0.5, 1)), strict=True)
    of_mean, of_quantile = np.transpose(spreads)
    assert (np.diff(of_mean) > 0).all()
    assert_allclose(of_quantile, 0, atol=1e-9)
    draws = stmix.measure_draws(fits[2], "mean", areas="01").values[0, :, 0]
    assert abs(np.corrcoef(draws)[0, 1] - 0.7) < 4 * (1 - 0.7**2) / np.sqrt(1000)


@pytest.mark.parametrize("tail", ["burr", "pareto", "mixture"])
def test_the_open_classs_share_of_income(tail):
    fit = with_certain_tail(with_one_draw_repeated(made_up_fit()))
    d = reference(fit, "01", 2005, 0, 0, tail)
    share = 1 - d.expect(lambda y: y, 10) / d.mean()
    asked = {"periods": 2005, "areas": "01", "tail": tail}
    assert_allclose(stmix.summarize(fit, **asked)["open_class_share"], [share, 0, share], rtol=1e-6)
    for table in (stmix.rank(fit, "gini", **asked), stmix.exceedance(fit, "mean", 1, **asked)):
        assert_allclose(table["open_class_share"], share, rtol=1e-6)


def test_a_warning_comes_when_the_open_class_holds_most_of_the_income():
    fit, options = made_up_fit(locations=(1.6, 2.4, 2.9)), {"periods": 2005, "areas": ["01", "03"]}
    with pytest.warns(
        stmix.StmixWarning, match=r"most of the income in 2 of 2 .*% for '03' in 2005"
    ) as caught:
        stmix.summarize(fit, "gini", **options)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stmix.summarize(fit, "median", **options)
        stmix.summarize(made_up_fit(), "mean", periods=2005, areas="01")
        known = with_means(("", "03", 2005, 1.0, 6.0, 0.01))
        assert stmix.summarize(known, "mean", periods=2005, areas="03")["open_class_share"].item() > 0.5


def test_a_period_midway_takes_counts_and_edges_from_one_round():
    counts = made_up_data().counts.query("period == 2000")
    data = stmix.IncomeData(
        pd.concat([counts.assign(period=2008), counts.assign(period=2018)]), prices={2008: 101, 2018: 100}
    )
    model = stmix.Model(tail="pareto", tail_pooling=True)
    top, below = (counts.query(f"lower >= {edge}").groupby("area")["count"].sum() for edge in (8, 4))
    total = counts.groupby("area")["count"].sum()
    index = max(np.log((below / total).sum() / (top / total).sum()) / np.log(2), 1.5)
    assert_allclose([pooled_shift(data, model, each) for each in (2012, 2013, 2014)], -np.log(index - 1) / 2)


def test_a_period_far_from_the_rounds_warns():
    fit = made_up_fit(formula="1")
    with pytest.warns(stmix.StmixWarning, match=r"Period 20 is far outside the survey rounds \(2000, 2005\)"):
        stmix.summarize(fit, periods=[20, 2010])
    with pytest.warns(stmix.StmixWarning, match="Period 20005 is far"):
        stmix.plot.weights(fit, period=20005)
    assert len(stmix.summarize(fit, "mean", periods=[1990, 2015], areas="01")) == 2


@pytest.mark.parametrize(
    "adjusted", [{}, {"concentration": 300}, {"factors": None, "concentration": 300}, None]
)
def test_a_precise_known_mean_stays_where_the_chains_had_it(adjusted):
    fit = with_means(("", "02", 2005, 1.0, 6.0, 6e-4), ("", "05", 2005, 1.0, 6.0, 6e-4))
    found = means(fit if adjusted is None else with_classes(fit, **adjusted))
    sampled = means(with_certain_tail(fit))
    d = BurrReference(reference(fit, "02", 2005, 0, 0, "mixture"), (7, 10), SHIFT)
    assert_allclose(sampled.sel(area="02")[0], d.mean(), rtol=1e-6)
    moved = np.abs(np.log(found / sampled)).max("sample")
    assert (moved.sel(area=["02", "05"]) < 1.01e-4).all()
    assert (moved.sel(area=["01", "04"]) > 1e-2).all()


def test_a_groups_known_mean_holds_for_the_group_and_leaves_small_members_free():
    weights = {"01": 0.6, "02": 0.399, "NA": 0.001}
    fit = with_means(*(("state", area, 2005, weight, 6.0, 0.012) for area, weight in weights.items()))
    found, sampled = (
        means(each, areas=list(weights)) for each in (with_classes(fit, 300), with_certain_tail(fit))
    )
    totals = [list(weights.values()) @ each.values for each in (found, sampled)]
    assert np.abs(np.log(totals[0] / totals[1])).max() < 1.5 * 0.002
    assert np.log(found / sampled).sel(area="NA").std() > 0.01


def test_a_vague_known_mean_holds_nothing():
    vague, elsewhere = (with_means(("", area, 2005, 1.0, 6.0, 600.0)) for area in ("02", "01"))
    assert_allclose(*(means(with_classes(fit, 300), areas="02") for fit in (vague, elsewhere)), rtol=1e-5)


@pytest.mark.parametrize(("fitted", "asked"), [("burr", "pareto"), ("pareto", "burr")])
def test_another_tail_keeps_the_means_that_known_means_gave(fitted, asked):
    fit = with_means(("", "02", 2005, 1.0, 6.0, 0.01), tail=fitted)
    own, other = (stmix.measure_draws(fit, ["mean", "p99.99"], tail=tail) for tail in (None, asked))
    assert_allclose(other[0], own[0], rtol=1e-7)
    assert ((other[1] > own[1]) == (asked == "pareto")).all()


def test_the_mixtures_tail_warns_that_it_ignores_known_means():
    fit = with_means(("", "02", 2005, 1.0, 6.0, 0.01), tail="pareto")
    with pytest.warns(stmix.StmixWarning) as caught:
        means(fit, tail="mixture", regions={"01": "north"}, households=HOUSEHOLDS)
    assert "do not constrain tail='mixture'" in str(caught[0].message)
    assert "fitted with tail='pareto'" in str(caught[0].message)
