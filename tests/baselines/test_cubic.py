import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stmix_jax as stmix
from tests.baselines.tables import counts_table, in_other_currency

EDGES = [0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf]
COUNTS = [58, 41, 85, 86, 120, 172, 128, 156, 71, 83]


def means_of(se=0.01, **means):
    return pd.DataFrame({"area": list(means), "period": 1, "mean": list(means.values()), "se": se})


# The mean, median and Gini by R 4.2's splinefun(method = "hyman"), integrate and uniroot, on the knots of
# binsmooth's splinebins.
@pytest.mark.filterwarnings("ignore:known_means")
@pytest.mark.parametrize(
    ("edges", "counts", "mean", "expected"),
    [
        (EDGES, COUNTS, None, [88.9575, 65.289143, 0.46250421]),
        (EDGES, COUNTS, 97, [97, 65.28889, 0.50323005]),
        (EDGES, COUNTS, 60, [60, 48.304591, 0.41348009]),
        (EDGES, [30, 0, 2, 50, 0, 0, 9, 1, 0, 0], 40, [27.627691, 28.355523, 0.44665793]),
        ([0, 4, np.inf], [5, 15], None, [5, 5.1105931, 0.16857143]),
        ([0, 2, 10, np.inf], [1, 2, 9], 25, [25, 24.635561, 0.38328443]),
    ],
    ids=["midpoints", "matched", "shrunk", "empty open class", "two classes", "median in the open class"],
)
def test_the_curve_is_that_of_r(edges, counts, mean, expected):
    data = stmix.IncomeData(counts_table({"a": counts}, edges), known_means=mean and means_of(a=mean))
    np.testing.assert_allclose(stmix.baselines.monotone_cubic(data)["estimate"], expected, rtol=1e-6)


def test_only_an_areas_own_mean_is_matched():
    counts = pd.concat(
        [counts_table(dict.fromkeys("abc", COUNTS), EDGES), counts_table({"d": [5, 15]}, [0, 4, np.inf])]
    )
    means = means_of(a=97, b=99, c=99, d=7).assign(group=["", "both", "both", ""])
    data = stmix.IncomeData(counts, known_means=means)
    with pytest.warns(stmix.StmixWarning, match="2 area-round.* such as area 'b' in 1"):
        table = stmix.baselines.monotone_cubic(data, "mean")
    assert list(table) == ["area", "period", "measure", "estimate", "sd", "low", "high", "status"]
    np.testing.assert_allclose(table["estimate"], [97, 88.9575, 88.9575, 7])
    unmatched = stmix.baselines.monotone_cubic(data, "mean", match_means=False)
    np.testing.assert_allclose(unmatched["estimate"], [88.9575] * 3 + [5])


def test_the_bootstrap_gives_the_sampling_error():
    draws, counts = 2000, counts_table({"a": COUNTS}, EDGES)
    middle = np.array([5, 12.5, 20, 30, 42.5, 62.5, 87.5, 125, 175, 300])
    closed_form = np.repeat(middle, COUNTS).std() / np.sqrt(sum(COUNTS) + 1)
    for known, expected in [(None, closed_form), (means_of(se=2.0, a=97), 2)]:
        table = stmix.baselines.monotone_cubic(stmix.IncomeData(counts, known_means=known), draws=draws)
        assert table["sd"][0] == pytest.approx(expected, rel=4 / np.sqrt(2 * draws))


@given(st.lists(st.integers(0, 50), min_size=10, max_size=10).filter(any), st.floats(1e-3, 1e6))
@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
def test_any_counts_give_a_distribution_in_any_currency(counts, factor):
    table = counts_table({"a": counts}, EDGES)
    own, other = (
        stmix.baselines.monotone_cubic(stmix.IncomeData(each), draws=5)
        for each in (table, in_other_currency(table, factor))
    )
    assert np.isfinite(own[["estimate", "sd"]]).all(axis=None)
    assert 0 < own["estimate"][2] < 1
    np.testing.assert_allclose(other["estimate"][::2], own["estimate"][::2] * [factor, 1], rtol=1e-6)
