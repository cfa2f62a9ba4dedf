"""Input that can be read, but hardly means what it would be taken for; and odd input that is right."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import IncomeData, InputError, StmixWarning, simulate
from tests.data.samples import counts_table, covariates_table, edge_list, write

EDGES = np.array([0, 10, 20, np.inf])
ROUNDS = counts_table(periods=(2015, 2020))


def doubts(counts=ROUNDS, **options):
    """The codes of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StmixWarning)
        IncomeData(counts, **options)
    return [each.code for warning in caught for each in warning.message.facts["messages"]]


def yearly(*values):
    return dict(zip(range(2015, 2021), values, strict=True))


def with_edges_times(factor, periods=(2015, 2020)):
    return pd.concat(
        [counts_table(periods=periods[:1]), counts_table(periods=periods[1:], edges=EDGES * factor)]
    )


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        (yearly(0.1, 1.3, 2.1, 2.4, 1.8, 1.2), ["prices-like-rates"]),
        (yearly(101.4, 103.5, 101.6, 102.1, 110.9, 102.5), ["prices-fall"]),
        ({2015: 0.4, 2020: 1.7}, ["prices-outrun-incomes"]),
        ({2015: 100, 2020: 258.8}, ["prices-outrun-incomes"]),
        (yearly(1.09, 1.08, 1.06, 1.03, 1.01, 1), ["prices-like-factors"]),
        ({2015: 1.04, 2020: 1}, ["prices-like-factors"]),
        ({2015: 237, 2020: 109}, ["prices-like-factors"]),
        (yearly(114, 116, 118, 101, 103, 105), ["prices-fall"]),
        (yearly(101, 102, 104, 100, 102, 103), ["prices-fall"]),
        (yearly(100, 101, 103, 251, 255, 258), ["prices-jump"]),
        (yearly(100, 101, 10.3, 105, 106, 108), ["prices-fall"]),
        (yearly(100, 99.3, 98.4, 98.1, 97.9, 97.1), []),
        (yearly(100, 104, 99.4, 98.5, 101, 103), []),
        ({1920: 20, 1921: 17.9, 2015: 237, 2020: 258.8}, []),
        ({2015: 1, 2020: 1}, []),
    ],
)
def test_prices(prices, expected):
    assert doubts(prices=prices) == expected


def test_steep_inflation_is_believed_if_incomes_follow():
    assert doubts(with_edges_times(6), prices=yearly(100, 140, 175, 260, 400, 560)) == []


@settings(max_examples=15)
@given(st.lists(st.floats(-0.005, 0.09), min_size=6, max_size=6), st.sampled_from([100, 237, 1000]))
def test_usual_inflation_is_never_doubted(rates, base):
    assert doubts(prices=yearly(*base * np.cumprod(np.add(rates, 1)))) == []


def test_rounds_far_apart_need_prices():
    assert doubts(counts_table(periods=(2008, 2018))) == ["rounds-without-prices"]
    assert doubts(counts_table(periods=(1, 21))) == doubts() == []
    in_dollars = ROUNDS.copy()
    in_dollars.attrs = {"unit": "dollars", "highest_edge": 20.0}
    assert doubts(in_dollars) == ["dollars-of-each-year"]


@pytest.mark.parametrize("factor", [52 / 12, 12, 52, 1000, 12 / 52, 1 / 12])
def test_a_round_in_another_unit(factor):
    assert doubts(with_edges_times(factor), prices={2015: 100, 2020: 110}) == ["rounds-in-other-units"]


def test_growth_is_no_other_unit():
    assert doubts(with_edges_times(2.5)) == doubts(with_edges_times(8, (1, 31))) == []
    poor, rich = (
        [counts_table(periods=[period], counts=each)] for period, each in [(1, (99, 1, 0)), (2, (0, 1, 99))]
    )
    assert doubts(pd.concat(poor + rich)) == []


@pytest.mark.parametrize(
    ("means", "doubted"),
    [
        ({"a": 16 * 52}, True),
        ({"a": 70, "b": 68, "c": 72}, True),
        ({"a": 16, "b": 17, "c": 16_000}, True),
        ({"unobserved": 0.016}, True),
        ({"a": 16, "b": 17, "c": 90, "unobserved": 60}, False),
    ],
)
def test_known_means_in_another_unit(means, doubted):
    table = pd.DataFrame({"area": list(means), "period": 2020, "mean": list(means.values()), "se": 1})
    covariates = covariates_table([*"abc", "unobserved"], (2015, 2020))
    assert doubts(known_means=table, covariates=covariates) == ["means-in-other-units"] * doubted


@pytest.mark.parametrize(
    ("first", "second", "fraction", "doubted"),
    [
        ((11.3, 20.4, 18.1), (105.2, 98.7, 60.3), 0.1, True),
        ((11, 20, 18), (15, 28, 30), 0.01, True),
        ((30, 50, 20), (45, 35, 20), 0.1, True),
        ((11.3, 20.4, 18.1), (105.2, 98.7, 60.3), 1, False),
        ((110, 200, 180), (150, 280, 300), 0.01, False),
        ((1103.5, 2004.1, 1800.7), (1500.2, 2800.9, 3000.4), 0.01, False),
    ],
)
def test_counts_in_thousands_or_percent(first, second, fraction, doubted):
    counts = pd.concat([counts_table("a", [1], counts=first), counts_table("b", [1], counts=second)])
    assert doubts(counts, sampling_fraction=fraction) == ["counts-not-households"] * doubted


@pytest.mark.parametrize(
    ("periods", "expected"),
    [
        ((98, 3, 8), ["two-digit-years"]),
        ((15, 2020), ["two-digit-years"]),
        ((201516, 201920), ["periods-run-together"]),
        ((15, 20), []),
        ((0, 40, 80), []),
    ],
)
def test_periods(periods, expected):
    assert doubts(counts_table(periods=periods)) == expected


@pytest.mark.parametrize(("setting", "frequency"), [(1, "low"), (2, "medium"), (2, "high")])
def test_simulated_data_raise_no_doubt(setting, frequency):
    for seed in range(3):
        assert simulate(setting=setting, frequency=frequency, areas=4, observed=2, seed=seed).data.notes == ()


def test_areas_that_are_only_on_the_map():
    pairs = edge_list(*zip("abcx", "bcxy", strict=True))
    with pytest.warns(StmixWarning, match=r"2 areas of the map.*\(x, y\).*surveyed_only=True"):
        kept = IncomeData(ROUNDS, neighbors=pairs)
    assert kept.fingerprint() == IncomeData(ROUNDS, neighbors=pairs, surveyed_only=False).fingerprint()
    surveyed = IncomeData(ROUNDS, neighbors=pairs, surveyed_only=True)
    assert (list(surveyed.areas), surveyed.adjacency.nnz) == (["a", "b", "c"], 4)
    with pytest.raises(InputError, match="covariates decides the areas"):
        IncomeData(ROUNDS, covariates=covariates_table(periods=(2015, 2020)), surveyed_only=True)


@pytest.mark.parametrize(
    ("own", "theirs"), [("204.50", "204.5"), ("204.00", "204"), ("Saint-Étienne", "Saint Etienne")]
)
def test_ids_that_differ_only_in_spelling(own, theirs):
    counts = counts_table([own, "7.25", "8"], [2020])
    with pytest.warns(StmixWarning, match=f"(?=.*'{own}' in counts).*'{theirs}' in neighbors"):
        IncomeData(counts, neighbors=edge_list((theirs, "7.25"), ("7.25", "8")), surveyed_only=True)
    with pytest.warns(StmixWarning, match=f"(?=.*'{own}' in counts).*'{theirs}' in covariates"):
        IncomeData(counts, covariates=covariates_table([theirs, "7.25", "8"], [2020]), drop_unmatched=True)


@pytest.mark.parametrize(
    ("neighbors", "expected"),
    [
        ([("a", "b")], []),
        ([("a", "b"), ("b", "x")], ["counts-off-the-map"]),
        ({"a": ["b"], "b": ["a"]}, ["counts-off-the-map"]),
        ([("a", "b"), ("c", "x")], ["neighbors-all-left-out"]),
        ([("a", "b"), ("b", "x"), ("c", None)], []),
    ],
)
def test_areas_with_counts_that_became_islands(neighbors, expected):
    assert doubts(neighbors=neighbors, surveyed_only=True) == expected


def test_one_island_among_many_areas_is_only_noted():
    ids = [f"a{number}" for number in range(600)]
    pairs = edge_list(*zip(ids[1:], [*ids[2:], "renamed"], strict=True))
    data = IncomeData(counts_table(ids, [2020]), neighbors=pairs, surveyed_only=True)
    assert "counts-off-the-map" in [note.code for note in data.notes]


def test_columns_without_a_heading_are_named(tmp_path):
    text = "Steuern\n;;Pflichtige;Einkünfte\n" + "".join(f"2020;{area};100;{ord(area)}\n" for area in "abc")
    with pytest.raises(InputError, match="no heading for its first 2 columns, above row 3"):
        IncomeData(ROUNDS, covariates=write(tmp_path, text))
