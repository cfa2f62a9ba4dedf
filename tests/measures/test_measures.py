"""Measures by name, poverty lines by area, and the flag for unreliable estimates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax import measures as m
from stmix_jax.measures.names import described, resolve
from tests.distribution.test_incomes import EDGES, MIXTURES, batch
from tests.posterior.made_up import HOUSEHOLDS, made_up_fit

LINES = {"01": 2.0, "02": 3.5, "03": 12.0}


@pytest.fixture(scope="module")
def fit():
    return made_up_fit()


@given(st.floats(1e-8, 0.98), st.floats(1e-6, 1e14), st.sampled_from([str.upper, str.title, str.lower]))
def test_every_printed_name_gives_its_measure_back(share, amount, spell):
    d, median = batch([MIXTURES["typical"]], EDGES, tail="burr"), np.ones((1, 1))
    made = [m.quantile(share), m.quantile_ratio(0.99, share), m.income_share(share, 1), m.atkinson(share)]
    for poverty in (m.share_below, m.poverty_gap, m.poverty_severity):
        made += map(poverty, (amount, m.of_national_median(share), m.of_own_median(share)))
    for measure in [*made, *resolve(["mean", "gini", "mean_log_deviation", "quintile_share_ratio"])]:
        (found,) = resolve(spell(measure.name))
        assert found.name == measure.name
        assert described(measure.name).kind == measure.kind and measure.label() and measure.meaning()
        assert_allclose(found(d, median), measure(d, median), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "kind", "label"),
    [
        ("median", "money", "Median income"),
        ("p2.5", "money", "Income at percentile 2.5"),
        ("p90/p10", "index", "P90/P10 ratio"),
        ("theil", "index", "Theil index"),
        ("palma", "index", "Palma ratio"),
        ("atkinson_0.5", "index", "Atkinson index, aversion 0.5"),
        ("income_share_p90_p100", "share", "Income share of percentiles 90 to 100"),
        ("share_below_25000", "share", "Share of households below 25,000 (euros)"),
        ("poverty_gap_0.6_own_median", "share", "Poverty gap at 60% of the local median"),
        ("poverty_severity_area_line", "share", "Poverty severity at the local poverty line"),
        ("my spread", "index", "my spread"),
        ("p250", "index", "p250"),
    ],
)
def test_a_name_in_a_table_tells_the_kind_and_the_label(name, kind, label):
    assert (described(name).kind, described(name).label("euros")) == (kind, label)
    assert bool(described(name).meaning()) == (label != name)


def test_a_name_is_not_enough_to_evaluate_lines_by_area():
    with pytest.raises(stmix.InputError, match=r"measures.poverty_gap\(table\)") as caught:
        resolve("poverty_gap_area_line")
    assert caught.value.code == "measure-lacks-lines"


def test_the_quintile_share_ratios_usual_names():
    assert {resolve(name)[0].name for name in ("QSR", "S80/S20")} == {"quintile_share_ratio"}


@pytest.mark.parametrize("poverty", [m.share_below, m.poverty_gap])
def test_each_area_is_held_to_its_own_line_also_in_a_region(fit, poverty):
    found = stmix.measure_draws(fit, poverty(LINES), areas=list(LINES))
    assert found["measure"].item() == f"{poverty.__name__}_area_line"
    alone = [stmix.measure_draws(fit, poverty(line), areas=area)[0, :, 0] for area, line in LINES.items()]
    assert_allclose(found[0].transpose("area", ...), alone)
    region = stmix.measure_draws(
        fit, poverty(LINES), regions=dict.fromkeys(LINES, "all"), households=HOUSEHOLDS
    )
    assert_allclose(region[0, :, 0], np.average(alone, 0, [HOUSEHOLDS[area] for area in LINES]))


def test_lines_by_period_from_a_file(fit, tmp_path):
    (path := tmp_path / "lines.csv").write_text("area,period,line\n01,2000,2\n01,2005,3\n")
    found = stmix.summarize(fit, m.share_below(str(path)), areas="01")["estimate"]
    both = stmix.summarize(fit, ["share_below_2", "share_below_3"], areas="01")["estimate"]
    assert_allclose(found, both[[0, 3]])
    with pytest.raises(stmix.InputError, match="'01', have no poverty line in 2008"):
        stmix.summarize(fit, m.share_below(path), areas="01", periods=2008)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES, r"3 area\(s\), such as '04', have no poverty line"),
        (LINES | {"99": 1.0}, "99"),
        (LINES | {"02": -1.0}, "line of area '02' is -1"),
        (pd.DataFrame({"area": ["01", "01"], "line": [1, 2]}), "'01' has two poverty lines"),
    ],
)
def test_unusable_lines_are_refused(fit, lines, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.summarize(fit, m.share_below(lines))


def test_the_coefficient_of_variation_flags_unreliable_estimates(fit):
    asked = ["median", "share_below_0.2", m.custom("zero", lambda d: np.zeros(d.shape))]
    table = stmix.summarize(fit, asked, periods=2005, areas="01")
    assert_allclose(table["cv"], [*(table["sd"] / table["estimate"])[:2], 0])
    assert table["unreliable"].tolist() == [False, True, False]
    assert stmix.summarize(fit, "median", max_cv=0.001)["unreliable"].all()
    with pytest.raises(stmix.InputError, match="max_cv"):
        stmix.summarize(fit, max_cv=0)
