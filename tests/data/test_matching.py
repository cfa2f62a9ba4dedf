import numpy as np
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning
from tests.data.samples import counts_table, covariates_table, edge_list


@pytest.mark.parametrize("covariates", [None, covariates_table()])
def test_an_unobserved_area_keeps_linking_two_observed_ones(covariates):
    pairs = edge_list(("a", "b"), ("b", "c"))
    data = IncomeData(counts_table("ac"), neighbors=pairs, covariates=covariates, surveyed_only=False)
    assert data.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert not data.observed[1].any()


@pytest.mark.parametrize("bare", [[1001, 1003], [1001.0, 1003.0], ["1001", "1003"], ["1001.0", "1003.0"]])
def test_ids_match_without_their_leading_zeros(bare):
    padded = ["01001", "01003"]
    expected = IncomeData(
        counts_table(padded), covariates=covariates_table(padded), neighbors=edge_list(padded)
    )
    for in_counts, in_covariates, in_graph in [(bare, padded, bare), (padded, bare, [padded[0], bare[1]])]:
        data = IncomeData(
            counts_table(in_counts), covariates=covariates_table(in_covariates), neighbors=edge_list(in_graph)
        )
        assert data.fingerprint() == expected.fingerprint()


def test_ids_that_lost_their_zeros_in_one_round_are_one_area():
    data = IncomeData(pd.concat([counts_table(["01001"], [1]), counts_table([1001], [2])]))
    assert (list(data.areas), data.observed.tolist()) == (["01001"], [[True, True]])


@pytest.mark.parametrize("areas", [["01001", "001001"], ["01001", "1001"]])
def test_ambiguous_ids_are_refused(areas):
    with pytest.raises(InputError, match=r"1001 could be.*leading zeros"):
        IncomeData(counts_table([1001]), covariates=covariates_table(areas))
    assert len(IncomeData(counts_table(areas), covariates=covariates_table(areas)).areas) == 2


def test_an_area_called_na_stays_an_area(tmp_path):
    areas = ["NA", "None", "nan"]
    tables = {
        "counts": counts_table(areas),
        "covariates": covariates_table(areas),
        "neighbors": edge_list(("nan", "NA")),
    }
    for role, table in tables.items():
        table.to_csv(tmp_path / role, index=False)
    data = IncomeData(**{role: tmp_path / role for role in tables})
    assert (list(data.areas), list(data.islands), data.observed.all()) == (areas, ["None"], True)


def test_codes_that_vanish_and_appear_are_reported():
    old, new = ["09001", "09015", "10001"], ["09110", "09190", "10001"]
    counts = pd.concat([counts_table(old, [2020]), counts_table(new, [2022])])
    change = (
        r"Between 2020 and 2022, 2 codes end \(09001, 09015\) and 2 codes begin \(09110, 09190\).*merge_areas"
    )
    with pytest.warns(StmixWarning, match=change):
        IncomeData(counts)
    with pytest.raises(InputError, match=change):
        IncomeData(counts, covariates=covariates_table(old, [2020, 2022]))
    with pytest.raises(InputError, match=change):
        IncomeData(
            counts, covariates=pd.concat([covariates_table(old, [2020]), covariates_table(new, [2022])])
        )
    assert "09110" in repr(IncomeData(counts, neighbors=edge_list(*zip(old, new, strict=True))))


def test_counts_without_covariates_need_consent_to_be_dropped():
    tables = {"covariates": covariates_table("abd"), "neighbors": edge_list(("a", "b"), ("b", "c"))}
    with pytest.raises(
        InputError, match=r"1 area with counts but no covariates \(33.3%.*: c\..*drop_unmatched=True"
    ):
        IncomeData(counts_table(), **tables)
    data = IncomeData(counts_table(), **tables, drop_unmatched=True)
    assert (list(data.areas), data.observed[:, 0].tolist()) == (list("abd"), [True, True, False])
    assert "Left out 1 area" in repr(data)
    with pytest.warns(StmixWarning, match="neighbors has 1 area without covariates.*: c"):
        IncomeData(counts_table("ab"), **tables)
    with pytest.raises(InputError, match="No area of counts"):
        IncomeData(counts_table("xy"), **tables, drop_unmatched=True)


def test_a_graph_that_misses_most_areas_is_doubted():
    with pytest.warns(StmixWarning, match="does not mention 28 of 30"):
        IncomeData(counts_table(range(30)), neighbors=edge_list((0, 1)))
    with pytest.warns(StmixWarning, match="links no two"):
        IncomeData(counts_table(), neighbors=edge_list(("a", None)))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, "column 'x' is missing for area b in 2020"),
        (-666666666, "column 'x' is missing for area b in 2020"),
        ("(NA)", "column 'x' is missing for area b in 2020"),
        (np.inf, r"area b\): column 'x' is 'inf'"),
        ("4..5", r"area b\): column 'x' is '4..5'"),
    ],
)
def test_bad_covariates(value, message):
    covariates = covariates_table().astype({"x": object})
    covariates.loc[4, "x"] = value
    with pytest.raises(InputError, match=message):
        IncomeData(counts_table(), covariates=covariates)


def test_covariates_must_cover_the_rounds():
    with pytest.raises(InputError, match="no row for area b in 2020"):
        IncomeData(counts_table(), covariates=covariates_table().drop(4))
    with pytest.raises(InputError, match="no rows for period 2020"):
        IncomeData(counts_table(), covariates=covariates_table(periods=[2010]))
    for covariates in (covariates_table().drop(4), covariates_table().replace(4.5, np.nan)):
        assert list(IncomeData(counts_table(), covariates=covariates, drop_unmatched=True).areas) == [
            "a",
            "c",
        ]


def test_gaps_that_a_formula_may_avoid_are_only_noted():
    covariates = (
        covariates_table(periods=[2010, 2020, 2021]).assign(spare=np.nan, state="01").replace(8.5, np.nan)
    )
    data = IncomeData(counts_table(), covariates=covariates)
    assert "column 'spare' is missing" in repr(data)
    assert set(data.covariates["state"]) == {"01"}


def test_covariates_without_a_period_hold_for_all_rounds():
    data = IncomeData(
        counts_table("a"), covariates=pd.DataFrame({"x": [7]}, index=pd.Index(["a"], name="area"))
    )
    assert data.covariates.to_numpy().tolist() == [["a", 2010, 7], ["a", 2020, 7]]
