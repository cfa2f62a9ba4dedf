import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import stmix_jax as stmix
from tests.posterior.made_up import Mixtures, made_up_fit, reference, with_certain_tail


def classes(area, period, edges, total):
    counts = [total] + [0] * (len(edges) - 2)
    return pd.DataFrame(
        {"area": area, "period": period, "lower": edges[:-1], "upper": edges[1:], "count": counts}
    )


@pytest.mark.parametrize("tail", ["burr", "pareto", "mixture"])
def test_new_classes_in_their_own_periods_prices(tail):
    fit, edges = with_certain_tail(made_up_fit(draws=3)), [0, 1, 5, 20, np.inf]
    table = stmix.predict_counts(fit, classes("05", 2000, edges, 70.5), tail=tail)
    assert list(table) == ["area", "period", "lower", "upper", "count", "estimate", "sd", "low", "high"]
    draws = [reference(fit, "05", 2000, chain, draw, tail) for chain in (0, 1) for draw in range(3)]
    shares = [-np.diff([1, *(d.sf(edge * 100 / 80) for edge in edges[1:-1]), 0]) for d in draws]
    assert_allclose(table["estimate"], 70.5 * np.mean(shares, axis=0), rtol=1e-6)


def test_sd_and_interval_are_those_of_the_predictive_distribution():
    fit, total = made_up_fit(draws=500), 200
    row = stmix.predict_counts(fit, classes("02", 2008, [0, 4, np.inf], total), level=0.9).iloc[0]
    mixture = Mixtures(fit, [2008]).at(2008, np.array([1]))
    share = (mixture.weight * stats.norm.cdf(np.log(4 / 1.1), mixture.location, mixture.scale)).sum(0).T
    values = np.arange(total + 1)
    mass = stats.binom.pmf(values, total, share).mean(0)
    assert_allclose(row["sd"] ** 2, mass @ (values - mass @ values) ** 2)
    error = 4 * np.sqrt(0.05 * 0.95 / 1000)  # four standard errors of a simulated tail probability
    for bound, probability in [(row["low"], 0.05), (row["high"], 0.95)]:
        assert mass[values < bound].sum() - error <= probability <= mass[values <= bound].sum() + error


def test_rows_keep_their_order_and_do_not_depend_on_each_other():
    fit = made_up_fit()
    counts = fit.data.counts
    whole = stmix.predict_counts(fit, counts)
    assert_allclose(
        whole.groupby(["area", "period"])["estimate"].sum(), whole.groupby(["area", "period"])["count"].sum()
    )
    some = counts[counts["area"].isin(["03", "NA"])].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(stmix.predict_counts(fit, some), whole.loc[some.index])


def test_a_file_of_population_counts_with_sample_sizes(tmp_path):
    fit, sample = made_up_fit(), classes("01", 2005, [0, 4, np.inf], 50)
    sample.assign(area=1, count=[7000, 0], sample_size=50).to_csv(tmp_path / "counts.csv", index=False)
    pd.testing.assert_frame_equal(
        *(stmix.predict_counts(fit, each) for each in (tmp_path / "counts.csv", sample))
    )


def test_an_empty_sample_predicts_no_households():
    table = stmix.predict_counts(made_up_fit(), classes("01", 2005, [0, 4, np.inf], 0))
    assert (table[["estimate", "sd", "low", "high"]] == 0).all(axis=None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (classes("77", 2005, [0, 4, np.inf], 10), "77"),
        (classes("01", 2031, [0, 4, np.inf], 10), "2031"),
        (classes("01", 2005, [1, 4, np.inf], 10), "01"),
        (classes("01", 2005, [0, 4, 8], 10), "01"),
        (classes("01", 2005, [0, 4, 8, np.inf], 10).drop(1), "01"),
        (classes("01", 2005, [0, 4, np.inf], -10), "01"),
        (classes("01", 2005, [0, 4, np.inf], np.nan), "01"),
        (classes("01", 2005, [0, 4, np.inf], 10).iloc[[0, 0, 1]], "01"),
        (classes("01", 2005, [0, 4, np.inf], 10).drop(columns="count"), "count"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.predict_counts(made_up_fit(), table)
