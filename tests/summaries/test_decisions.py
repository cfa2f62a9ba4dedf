import numpy as np
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax.summaries import decisions
from tests.posterior.made_up import made_up_fit


@pytest.fixture(scope="module")
def fit():
    return made_up_fit()


@pytest.fixture(scope="module")
def draws(fit):
    return stmix.measure_draws(fit, "median")[0].transpose("area", "period", "sample").values


def test_exceedance_is_the_share_of_draws_above(fit, draws):
    probability = stmix.exceedance(fit, "median", 4.0)["probability"]
    assert_allclose(probability, (draws > 4).mean(-1).ravel())
    assert probability.between(0.1, 0.9).any()


@pytest.mark.parametrize("ascending", [False, True])
def test_ranks_count_the_areas_ahead_in_each_draw(fit, draws, ascending, monkeypatch):
    monkeypatch.setattr(decisions, "HELD", 100)
    ranks = 1 + (draws[:, None] < draws if ascending else draws[:, None] > draws).sum(0)
    table = stmix.rank(fit, "median", ascending=ascending, level=0.8)
    assert_allclose(table["estimate"], ranks.mean(-1).ravel())
    assert_allclose(table["low"], np.floor(np.quantile(ranks, 0.1, axis=-1)).ravel())
    assert_allclose(table["high"], np.ceil(np.quantile(ranks, 0.9, axis=-1)).ravel())


def test_change_pairs_the_draws(fit, draws):
    moved = draws[:, 1] - draws[:, 0]
    table = stmix.change(fit, "median", 2000, 2005)
    assert_allclose(table[["estimate", "sd"]].T, [moved.mean(-1), moved.std(-1, ddof=1)])
    assert_allclose(table["probability_of_increase"], (moved > 0).mean(-1))
    assert table["status"].tolist() == ["observed"] * 3 + ["interpolated"] * 2 + ["observed"]
    backward = stmix.change(fit, "median", 2005, 2000, relative=True)
    assert_allclose(backward["estimate"], (draws[:, 0] / draws[:, 1] - 1).mean(-1))
    assert backward.loc[0, ["start", "end"]].tolist() == [2005, 2000]


def test_regions_can_be_compared(fit):
    regions = {"01": "low", "02": "low", "04": "high", "NA": "high"}
    assert stmix.rank(fit, "mean", periods=2005, regions=regions)["estimate"].round().tolist() == [1, 2]
    assert (
        stmix.change(fit, ["mean", "gini"], 2005, 2008, regions=regions)["status"].tolist()
        == ["forecast"] * 4
    )


def test_bad_questions_are_refused(fit):
    with pytest.raises(stmix.InputError, match="two different periods"):
        stmix.change(fit, "mean", 2005, 2005)
    with pytest.raises(stmix.InputError, match="one measure"):
        stmix.rank(fit, ["mean", "gini"])
    with pytest.raises(stmix.InputError, match="finite number"):
        stmix.exceedance(fit, "mean", np.nan)
