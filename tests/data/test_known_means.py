import numpy as np
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning
from tests.data.samples import counts_table, covariates_table, rows

# The least mean of a's classes is 9, with a standard error of 0.7. Those of b allow from 5 to 15.
COUNTS = pd.concat([counts_table("a"), counts_table("b", [2020], counts=(450, 450, 0))])


def known(drop_unmatched=False, **columns):
    table = pd.DataFrame({"period": 2020, "mean": 12.0, "se": 0.1} | columns).dropna(axis=1, how="all")
    options = {
        "covariates": covariates_table(),
        "prices": {2010: 50, 2020: 100},
        "drop_unmatched": drop_unmatched,
    }
    return IncomeData(COUNTS, known_means=table, **options).known_means


def test_margins_and_prices_are_converted():
    means = known(area=["c", "a"], period=[2020, 2010], se=None, moe=[1.645, 3.29])
    assert means.to_numpy().tolist() == [[0, "a", 2010, 1, 24, 4], [1, "c", 2020, 1, 12, 1]]


def test_groups_are_weighted_by_published_totals_or_as_given():
    means = known(area=["b", "a", "a"], group=["north", "north", None], mean=[11, np.nan, 13])
    assert rows(means, "group", "area", "weight", "mean") == [
        [0, "a", 1, 13],
        [1, "a", 0.1, 11],
        [1, "b", 0.9, 11],
    ]
    assert list(known(area=["a", "b"], group="north", period=2010)["weight"]) == [0.1, 0.9]
    assert list(known(area=["a", "c"], group="north", weight=[30, 10])["weight"]) == [0.75, 0.25]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"area": ["a"], "mean": 6.5}, "below the least.*area a in 2020"),
        ({"area": ["a"], "mean": 6.5, "period": 2010}, r"area a in 2010 \(in the first, 6.5 against 6.87"),
        ({"area": ["b"], "mean": 17}, "above the greatest.*area b in 2020"),
        ({"area": ["a", "b"], "group": "north", "mean": 4}, "below the least.*group north in 2020"),
    ],
)
def test_impossible_means_are_named_and_kept(columns, message):
    with pytest.warns(StmixWarning, match=message):
        assert len(known(**columns)) == len(columns["area"])


@pytest.mark.parametrize(
    "columns",
    [
        {"area": ["a"], "mean": 7.5},
        {"area": ["a"], "mean": 5, "se": 2},
        {"area": ["a"], "mean": 50},
        {"area": ["b"], "mean": 15.4},
        {"area": ["c"], "mean": 3},
        {"area": ["b", "c"], "group": "north", "weight": 1, "mean": 100},
    ],
)
def test_sampling_error_and_open_classes_are_allowed_for(columns):
    assert known(**columns)["mean"][0] == columns["mean"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"area": ["z"]}, "areas that the data lack: z.*drop_unmatched"),
        ({"area": ["a"], "period": 2015}, "no survey round: 2015"),
        ({"area": ["a"], "se": None}, "no column 'se' or 'moe'"),
        ({"area": ["a"], "se": 0}, "area a.*'se'.*positive"),
        ({"area": ["a"], "mean": -1}, "area a.*'mean'.*positive"),
        ({"area": ["a", "a"]}, "repeats area a"),
        (
            {"area": ["a", "b"], "group": "g", "mean": [11, 12]},
            "group g in 2020 has several values of 'mean'",
        ),
        ({"area": ["a", "c"], "group": "g"}, "area c has no counts.*'weight'"),
        ({"area": ["a", "b"], "group": "g", "weight": [1, np.nan]}, "weights for only some"),
    ],
)
def test_bad_means(columns, message):
    with pytest.raises(InputError, match=message):
        known(**columns)


def test_a_group_is_dropped_whole():
    assert list(known(True, area=["a", "z", "b"], group=["g", "g", "h"])["area"]) == ["b"]
    with pytest.warns(StmixWarning, match="without a value.*area a in 2020"):
        assert list(known(area=["a", "b"], mean=["N", "12"])["area"]) == ["b"]
