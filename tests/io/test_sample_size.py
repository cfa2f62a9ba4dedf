import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stmix_jax import IncomeData, InputError, StmixWarning, effective_sample_size
from tests.data.samples import counts_table


def size_of(counts, level=0.9, **columns):
    table = counts_table("a", [1], counts=counts).assign(**columns)
    return effective_sample_size(table, level=level)["sample_size"].item()


@settings(max_examples=8)
@given(st.lists(st.integers(1000, 10**6), min_size=3, max_size=3), st.integers(2, 3000))
def test_a_simple_random_sample_is_recovered(counts, size):
    share = np.array(counts) / sum(counts)
    se = sum(counts) * np.sqrt(share * (1 - share) / size)
    assert size_of(counts, se=se) == pytest.approx(size)
    assert size_of(counts, moe=1.645 * se) == pytest.approx(size)
    assert size_of(counts, 0.95, moe=1.959964 * se) == pytest.approx(size)
    assert size_of(counts, 0.95, se=se) == pytest.approx(size)


def test_the_error_of_the_total_is_taken_out():
    rng = np.random.default_rng(0)
    estimates = 50 * rng.poisson([100, 250, 150], (40_000, 3))
    moe, total_moe = 1.645 * estimates.std(axis=0), 1.645 * estimates.sum(axis=1).std()
    # Over 40,000 samples a variance has a relative standard error of 0.7%.
    assert size_of([5000, 12500, 7500], moe=moe, total_moe=total_moe) == pytest.approx(500, rel=0.03)


def test_zero_counts_are_safe():
    assert size_of([5000, 5000, 0], se=[500, 500, 12]) == pytest.approx(100)
    assert size_of([0, 0, 0], moe=12) == 0
    with pytest.warns(StmixWarning, match="too small for any sample"):
        assert size_of([5, 5, 0], moe=0.1) == 10
    reach = stats.binomtest(0, 80).proportion_ci(0.9, "wilson").high
    assert size_of([0, 1000, 0], moe=1000 * reach) == pytest.approx(80, rel=1e-3)
    assert size_of([0, 4, 0], moe=12) == pytest.approx(1)


def test_missing_and_bad_margins():
    with pytest.warns(StmixWarning, match="no sample size, for a in 1"):
        assert np.isnan(size_of([5, 5, 5], moe="*****"))
    with pytest.raises(InputError, match="a in 1 has a negative margin"):
        size_of([5, 5, 5], moe=-1)
    with pytest.raises(InputError, match="no column 'moe'"):
        size_of([5, 5, 5])


@pytest.mark.parametrize(
    ("counts", "sign"),
    [
        (counts_table(counts=(3001, 5002, 2003)), "population estimates: the median area has 10,006"),
        (counts_table("abcd", counts=(300, 510, 220)), "population estimates: all are multiples of 10"),
        (pd.concat([counts_table(), counts_table("z", counts=(1, 2, 500_001))]), "the largest area"),
        (counts_table().assign(moe=9), "margins of error"),
        (counts_table(counts=(30.5, 49.4, 20)), "like percentages"),
    ],
)
def test_counts_that_are_no_sample_are_doubted_until_a_scale_is_given(counts, sign):
    with pytest.warns(StmixWarning, match=f"{sign}.*sampling_fraction=1"):
        doubted = IncomeData(counts)
    assert IncomeData(counts, sampling_fraction=1).fingerprint() == doubted.fingerprint()
