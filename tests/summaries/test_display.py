import pickle
import re
from dataclasses import replace

import pandas as pd
import pytest

import stmix_jax as stmix
from tests.posterior.made_up import made_up_fit


@pytest.fixture(scope="module")
def fit():
    fit = made_up_fit()
    return replace(fit, data=fit.data._with_default_names({"01": "<b>One</b>", "02": "Two"}))


@pytest.fixture(scope="module")
def table(fit):
    return stmix.summarize(fit, ["median", "gini"], periods=2005)


def cells(frame):
    return re.findall(r"<t[hd]\b[^>]*>(.+?)</t[hd]>", frame._repr_html_())


def test_names_estimates_and_intervals_come_first_also_in_a_selection(table):
    rows = table.query("area == '01'").assign(estimate=[123456.789, 0.45678]).head()
    shown = cells(rows)
    assert shown[:7] == ["area", "period", "measure", "estimate", "low", "high", "sd"]
    assert shown[12:18] == ["0", "&lt;b&gt;One&lt;/b&gt;", "01", "2005", "median", "123,457"]
    assert "0.4568" in shown and set(table) <= set(shown)


def test_a_region_does_not_get_the_name_of_an_area_with_its_id(fit):
    assert "Two" in cells(stmix.rank(fit, "mean", periods=2005))
    assert "Two" not in cells(stmix.summarize(fit, "mean", periods=2005, regions={"01": "02"}))


def test_it_stays_the_frame_that_it_was(fit, table):
    assert list(table)[:7] == ["area", "period", "measure", "estimate", "sd", "low", "high"]
    plain = pd.DataFrame(table)
    pd.testing.assert_frame_equal(plain, table)
    assert repr(table) == repr(plain) and "name" not in table
    for made in (table.describe(), table.pivot(index="area", columns="measure"), table.T):
        assert made._repr_html_() == pd.DataFrame(made)._repr_html_()
    stored = pickle.dumps(stmix.change(fit, "mean", 2000, 2005, relative=True))
    assert b"stmix" not in stored and pickle.loads(stored).attrs == {"relative": True}
