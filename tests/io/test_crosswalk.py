import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import IncomeData, InputError, StmixWarning, merge_areas
from tests.data.samples import counts_table, edge_list, links, rows

SPLIT = pd.DataFrame({"old": ["a", "a", "b"], "new": ["x", "y", "y"], "share": [0.25, 0.75, 1]})


def test_successive_mergers_give_one_area_in_every_round():
    counts = pd.concat([counts_table("abcz", [1]), counts_table("bcz", [2]), counts_table("dz", [3])])
    merged = merge_areas(counts, {"a": "b", "b": "d", "c": "d"})
    assert list(merged.loc[merged["area"] == "d", "count"]) == [90, 150, 60, 60, 100, 40, 30, 50, 20]
    assert IncomeData(merged).observed.tolist() == [[True] * 3] * 2


def test_sample_sizes_and_means_are_pooled():
    counts = pd.concat(
        [
            counts_table("a", [1]).assign(sample_size=50, mean=10, moe_mean=4, name="Ash"),
            counts_table("b", [1], counts=(100, 100, 100)).assign(
                sample_size=10, mean=20, moe_mean=1, name="Elm"
            ),
        ]
    )
    merged = merge_areas(counts, {"a": "b"}).iloc[0]
    assert merged["sample_size"] == pytest.approx(1 / (0.25**2 / 50 + 0.75**2 / 10))
    assert (merged["mean"], merged["moe_mean"], merged["name"]) == (17.5, 1.25, "Elm")


def test_a_split_shares_out_counts_and_sample():
    merged = merge_areas(counts_table("ab", [1]).assign(sample_size=40), SPLIT)
    assert list(merged["count"]) == [7.5, 12.5, 5, 52.5, 87.5, 35]
    np.testing.assert_allclose(merged["sample_size"][::3], [10, 70])


@settings(max_examples=10)
@given(st.lists(st.sampled_from("xyz"), min_size=5, max_size=5), st.integers(0, 99))
def test_counts_equal_a_plain_sum(targets, seed):
    counts, crosswalk = counts_table("abcde"), dict(zip("abcde", targets, strict=True))
    counts["count"] = np.random.default_rng(seed).integers(1, 99, len(counts))
    summed = (
        counts.replace({"area": crosswalk})
        .groupby(["period", "area", "lower", "upper"], as_index=False)
        .sum()
    )
    assert rows(merge_areas(counts, crosswalk)) == rows(summed)


def test_covariates_are_averaged_with_weights():
    table = pd.DataFrame(
        {"area": list("abc"), "period": 1, "x": [1, 8, np.nan], "n": [400, 400, 5], "kind": list("uvw")}
    )
    merged = merge_areas(table, SPLIT, weights="n").fillna(-1)
    assert merged.to_numpy().tolist() == [["c", 1, -1, 5, "w"], ["x", 1, 1, 100, "u"], ["y", 1, 5, 700, "v"]]
    assert rows(merge_areas(table, {"a": "z"})[1:].fillna(-1), "area", "x") == [["c", -1], ["z", 1]]
    with pytest.raises(InputError, match=r"merge into y.*weights="):
        merge_areas(table, SPLIT)


def test_neighbors_are_relinked():
    pairs = edge_list(("01", "02"), ("02", "03"), ("01", "04"))
    assert links(merge_areas(pairs, {1: "09", 2: "09"})) == {("03", "09"), ("04", "09")}
    with pytest.raises(InputError, match="a is split"):
        merge_areas(edge_list(("a", "b")), SPLIT)


def test_partial_and_double_coverage_are_doubted():
    with pytest.warns(StmixWarning, match="Only some of the old areas have counts for m in 1"):
        merge_areas(counts_table("a", [1]), {"a": "m", "b": "m"})
    with pytest.warns(StmixWarning, match="m in 1 equal the sum"):
        merge_areas(
            pd.concat([counts_table("ab", [1]), counts_table("m", [1], counts=(60, 100, 40))]),
            {"a": "m", "b": "m"},
        )


@pytest.mark.parametrize(
    ("crosswalk", "message"),
    [
        ({"p": "q"}, "matches no area"),
        (SPLIT.drop(columns="share").assign(ratio=[0.25, np.nan, 1]), "column 'ratio' is empty"),
        (SPLIT[["old", "new"]], "shares of area a do not add up to 1"),
        ({"a": "c"}, "area c in 2010.* have different classes"),
    ],
)
def test_bad_crosswalks(crosswalk, message):
    with pytest.raises(InputError, match=message):
        merge_areas(pd.concat([counts_table("ab"), counts_table("c", edges=(0, 1, 2, np.inf))]), crosswalk)


def sized(*rounds):
    """Counts of 2015 and later rounds, from each one's households by area."""
    return pd.concat(
        counts_table([area], [2015 + 5 * step], counts=(size * 0.3 + number, size * 0.7 - number, 0))
        for step, sizes in enumerate(rounds)
        for number, (area, size) in enumerate(sizes.items())
    )


def households(table, period=2015):
    return table[table["period"] == period].groupby("area")["count"].sum().round(6).to_dict()


def shares(*links):
    return pd.DataFrame(links, columns=["old", "new", "share"])


@pytest.mark.parametrize(
    ("crosswalk", "options", "expected"),
    [
        ({"a": "b", "b": "a"}, {}, {"a": 500, "b": 200, "c": 900}),
        (
            shares(("a", "a", 0.9), ("a", "b", 0.1), ("b", "b", 0.98), ("b", "a", 0.02)),
            {},
            {"a": 190, "b": 510, "c": 900},
        ),
        (
            shares(("a", "a", 0.5), ("a", "b", 0.5), ("b", "b", 0.8), ("b", "c", 0.2)),
            {},
            {"a": 100, "b": 500, "c": 1000},
        ),
        ({"a": "b", "b": "d"}, {"steps": "one"}, {"b": 200, "c": 900, "d": 500}),
        ({"a": "b", "b": "d"}, {"periods": 2015}, {"b": 200, "c": 900, "d": 500}),
        ({"a": "b", "b": "d"}, {"steps": "successive"}, {"c": 900, "d": 700}),
    ],
)
def test_ids_that_are_both_old_and_new(crosswalk, options, expected):
    assert households(merge_areas(sized({"a": 200, "b": 500, "c": 900}), crosswalk, **options)) == expected


@pytest.mark.parametrize("rounds", [[{"a": 200, "b": 500}], [{"a": 200, "b": 500}, {"b": 210, "d": 510}]])
def test_a_chain_that_may_be_a_renumbering_is_doubted(rounds):
    with pytest.warns(StmixWarning, match="moves a to b, and b on to d.*steps='one'"):
        assert households(merge_areas(sized(*rounds), {"a": "b", "b": "d"})) == {"d": 700}
    with pytest.raises(InputError, match="in a circle"):
        merge_areas(sized(*rounds), {"a": "b", "b": "a"}, steps="successive")


def test_rounds_on_the_new_areas_stay_as_they_are():
    counts = sized({"a": 500, "b": 300}, {"a": 310, "b": 520})
    crosswalk = shares(("a", "a", 0.6), ("a", "b", 0.4))
    with pytest.warns(StmixWarning, match=r"also in 2020.*periods=\[2015\]"):
        merge_areas(counts, crosswalk)
    merged = merge_areas(counts, crosswalk, periods=[2015])
    assert [households(merged, period) for period in (2015, 2020)] == [
        {"a": 300, "b": 500},
        {"a": 310, "b": 520},
    ]
    with pytest.raises(InputError, match="none of the periods 2010"):
        merge_areas(counts, crosswalk, periods=2010)


@pytest.mark.parametrize(
    "columns",
    [
        {"RATIO_FROM_TO": [0.75, 0.25]},
        {"percent": ["75%", "25%"], "people": [300, 100]},
        {"share": [75, 25]},
        {"anteil": [0.75, 0.25], "flag": [1, 1]},
        {"wt_pop": [0.7, 0.3], "wt_hh": [0.75, 0.25]},
    ],
)
def test_shares_are_known_by_their_sum(columns):
    crosswalk = pd.DataFrame({"old": "a", "new": ["x", "y"]} | columns)
    assert households(merge_areas(sized({"a": 400}), crosswalk)) == {"x": 300, "y": 100}


def test_the_choice_among_shares_is_left_to_the_user():
    crosswalk = pd.DataFrame({"old": "a", "new": ["x", "y"], "land": [0.5, 0.5], "people": [0.9, 0.1]})
    with pytest.raises(InputError, match="'land', 'people'"):
        merge_areas(sized({"a": 400}), crosswalk)


@pytest.mark.parametrize(
    ("figure", "margin"), [("mean", "moe"), ("mean", "se"), ("tax", "Tax MOE"), ("B19_001E", "B19_001M")]
)
def test_margins_combine_as_those_of_independent_figures(figure, margin):
    table = pd.DataFrame({"area": ["a", "b"], figure: [40, 80], margin: [12, 16 / 3], "n": [100, 300]})
    merged = merge_areas(table.assign(n_moe=[5, 12], base=[2, 6]), {"a": "b"}, weights="n").iloc[0]
    assert list(merged[[figure, margin, "n", "n_moe", "base"]]) == pytest.approx([70, 5, 400, 13, 5])
