import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from tests.data.samples import links, notes, rows


def test_s1901_exports_reproduce_us_counties(real_data):
    folder = real_data / "us_counties"
    tables = {role: folder / f"{role}.csv" for role in ("covariates", "prices", "neighbors")}
    with pytest.warns(stmix.StmixWarning, match=r"02270.*02158"):
        counts = stmix.read_census(sorted((real_data / "exports").glob("ACSST5Y*")))
    assert "36 (New York)" in notes(counts)
    counts = stmix.merge_areas(counts, {"02270": "02158", "46113": "46102"})
    with pytest.raises(stmix.InputError, match=r"87 areas with counts but no covariates.*drop_unmatched"):
        stmix.IncomeData(counts, **tables)
    raw = stmix.IncomeData(counts, **tables, known_means=counts, drop_unmatched=True)
    clean = stmix.IncomeData(
        folder / "counts.csv",
        **tables,
        sample_size=folder / "sample_size.csv",
        known_means=folder / "published.csv",
    )
    expected = pd.read_csv(folder / "counts.csv", dtype={"area": str})
    assert len(counts.merge(expected.astype(dict.fromkeys(expected.columns[1:], float)))) == len(expected)
    pd.testing.assert_frame_equal(raw.known_means, clean.known_means)
    # The reference is rounded to 0.1, and its shares are not rescaled to sum to 1.
    np.testing.assert_allclose(
        raw.cells.counts.sum(axis=1), clean.cells.counts.sum(axis=1), rtol=0.01, atol=0.05
    )
    assert (len(clean.areas), len(clean.islands)) == (3136, 6)


def test_table_view_and_factfinder(real_data):
    states = stmix.read_census(real_data / "exports" / "ACSST1Y2022.S1901-2023-11-28T011511.csv")
    assert (states["area"].nunique(), len(states), set(states["period"])) == (52, 520, {2022})
    assert states.query("area == 'Alabama'")["count"].sum() == pytest.approx(2_016_448, rel=1e-3)
    path = real_data / "exports" / "ACS_06_EST_B19001_with_ann.csv"
    counties, plain = stmix.read_census(path), pd.read_csv(path, skiprows=[1], encoding="latin-1")
    np.testing.assert_array_equal(
        counties["count"], plain.sort_values("GEO.id").iloc[:, 5::2].to_numpy().ravel()
    )
    assert stmix.IncomeData(counties).cells.counts.shape == (783, 16)


def test_estat_export_reproduces_japan_2018(real_data):
    folder = real_data / "japan_2018"
    with pytest.warns(stmix.StmixWarning, match="不詳"):
        counts = stmix.read_estat(real_data / "exports" / "FEH_00200522_210104144455.csv")
    assert "69 areas of another level" in notes(counts)
    assert rows(counts) == rows(stmix.read_counts(folder / "counts.csv"))
    tables = {"covariates": folder / "covariates.csv", "neighbors": folder / "neighbors.csv"}
    data = stmix.IncomeData(counts, **tables, sampling_fraction=0.01)
    assert (len(data.areas), data.observed.sum(), len(data.islands)) == (1896, 1241, 48)
    with pytest.warns(stmix.StmixWarning, match="population estimates"):
        stmix.IncomeData(counts, **tables)


@pytest.mark.parametrize(
    ("source", "folder"),
    [("exports/county_adjacency.txt", "us_counties"), ("japan_2018/municipalities.topojson", "japan_2018")],
)
def test_neighbor_sources_hold_the_clean_graphs(real_data, source, folder):
    found, clean = (
        links(stmix.read_neighbors(path))
        for path in (real_data / source, real_data / folder / "neighbors.csv")
    )
    renamed = {"02158", "46102"}
    assert {pair for pair in clean if not renamed & set(pair)} <= found
    assert len(found) < 1.03 * len(clean)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["sids2.gal", "states48.gal", "baltim_k4.gwt"])
def test_weights_files_agree_with_libpysal(real_data, name):
    import libpysal

    file = libpysal.io.open(str(real_data / "exports" / name))
    neighbors = file.read().neighbors
    file.close()
    expected = {tuple(sorted([str(area), str(other)])) for area in neighbors for other in neighbors[area]}
    assert links(stmix.read_neighbors(real_data / "exports" / name)) == expected
