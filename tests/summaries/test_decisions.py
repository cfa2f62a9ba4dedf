import numpy as np
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax.summaries import decisions
from tests.posterior.made_up import HOUSEHOLDS, made_up_fit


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
    assert_allclose(backward["estimate"], draws[:, 0].mean(-1) / draws[:, 1].mean(-1) - 1)
    forward = stmix.change(fit, "median", 2000, 2005, relative=True)
    assert_allclose((1 + forward["estimate"]) * (1 + backward["estimate"]), 1)
    assert backward.loc[0, ["start", "end"]].tolist() == [2005, 2000]


@pytest.mark.filterwarnings("ignore:.*open:stmix_jax.StmixWarning")
def test_a_poverty_line_or_its_median_in_the_open_class_is_flagged_alike_in_a_region_of_one():
    def flags(fit, asked, **options):
        table = stmix.summarize(fit, asked, periods=2005, areas="01", **options)
        return table["in_open_class"].tolist()

    of_own, of_all = (each(0.1) for each in (stmix.measures.of_own_median, stmix.measures.of_national_median))
    lines = [9.9, 10.1, dict.fromkeys(HOUSEHOLDS, 11.0), stmix.measures.of_own_median(5), of_own, of_all]
    # 2 of the area's 20 counted households are in the open class, but far fewer of the fitted ones.
    asked = [*map(stmix.measures.share_below, lines), "p91"]
    for locations, rich in [((0.2, 0.9, 1.2), False), ((3, 3.5, 4), True)]:
        fit, expected = made_up_fit(locations=locations), [False, True, True, True, rich, rich, True]
        assert flags(fit, asked, households=HOUSEHOLDS) == expected
        assert flags(fit, asked, households=HOUSEHOLDS, regions={"01": "01"}) == expected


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
