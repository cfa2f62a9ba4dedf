import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import stmix_jax as stmix
from stmix_jax.samplers.polya_gamma.rounding import round_counts, whole_counts


@given(arrays(float, (6, 4), elements=st.one_of(st.floats(0, 50), st.sampled_from([0.0, 0.5, 3.0]))))
def test_each_count_goes_to_a_neighboring_integer_and_totals_stay(counts):
    whole = round_counts(counts)
    assert ((whole == np.floor(counts)) | (whole == np.ceil(counts))).all()
    assert np.abs(whole.sum(axis=1) - counts.sum(axis=1)).max() <= 0.5 + 1e-9


def test_a_thin_class_keeps_its_total_over_the_map():
    whole = round_counts(np.tile([10.4, 20.4, 0.2], (100, 1)))
    np.testing.assert_array_equal(whole.sum(axis=0), [1040, 2040, 20])
    assert (whole.sum(axis=1) == 31).all()


def data_with(small_area):
    counts = pd.DataFrame(
        {
            "area": np.repeat(["large", "small"], 3),
            "period": 2020,
            "lower": [0, 1, 2] * 2,
            "upper": [1, 2, np.inf] * 2,
            "count": [100.4, 200.3, 50.3, *small_area],
        }
    )
    return stmix.IncomeData(counts, neighbors=pd.DataFrame({"area": ["large"], "neighbor": ["small"]}))


def test_rounding_warns_only_where_it_matters():
    np.testing.assert_array_equal(whole_counts(data_with([1, 2, 1])), [[101, 200, 50], [1, 2, 1]])
    with pytest.warns(stmix.StmixWarning, match="1 of 2 area-rounds.*'small' in 2020.*collapsed"):
        whole_counts(data_with([0.6, 0.7, 0.7]))
