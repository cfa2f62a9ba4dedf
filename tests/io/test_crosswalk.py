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
        ({"a": "b", "b": "a"}, "in a circle"),
        ({"p": "q"}, "matches no area"),
        (SPLIT[["old", "new"]], "shares of area a do not add up to 1"),
        ({"a": "c"}, "area c in 2010.* have different classes"),
    ],
)
def test_bad_crosswalks(crosswalk, message):
    with pytest.raises(InputError, match=message):
        merge_areas(pd.concat([counts_table("ab"), counts_table("c", edges=(0, 1, 2, np.inf))]), crosswalk)
