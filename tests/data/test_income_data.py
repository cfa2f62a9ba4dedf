import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import IncomeData, InputError, StmixWarning
from stmix_jax.io import limits
from tests.data.samples import counts_table, covariates_table, edge_list, rows

INF = np.inf


def uneven_tables():
    """Gaps, classes that differ by round and by area, an island and every optional table."""
    areas = ["a", "b", "c", "d"]
    return {
        "counts": pd.concat(
            [
                counts_table("ab", [2010]).assign(name="Åby"),
                counts_table("a", [2013.5], (0, 5, 15, 30, INF), (10, 20, 30, 40.5)),
                counts_table("c", [2013.5], (0, 8, INF), (300, 100)),
            ]
        ),
        "neighbors": edge_list(("a", "b"), ("c", "b"), ("b", "a")),
        "covariates": covariates_table(areas, [2010, 2013.5, 2015]).assign(
            **{
                "kind/of": ["u", "v", "NA"] * 3 + ["u", None, "v"],
                "size": pd.Categorical(["s", "l"] * 6, ["s", "l"]),
            }
        ),
        "prices": pd.DataFrame({"period": [2010, 2013.5, 2015], "index": [80, 100, 125]}),
        "known_means": pd.DataFrame({"area": ["a", "b"], "period": 2010, "mean": [16, 15], "se": [1, 2]}),
    }


@pytest.fixture(scope="module")
def uneven():
    return IncomeData(**uneven_tables(), sampling_fraction=0.5)


def test_arrays_hold_the_tables(uneven):
    assert list(uneven.areas) == ["a", "b", "c", "d"]
    assert list(uneven.rounds) == [2010, 2013.5]
    assert uneven.base_period == 2013.5
    assert uneven.observed.tolist() == [[1, 1], [1, 0], [0, 1], [0, 0]]
    assert (list(uneven.cells.area), list(uneven.cells.round)) == ([0, 1, 0, 2], [0, 0, 1, 1])
    assert uneven.cells.edges.tolist() == [[0, 12.5, 25, INF, INF]] * 2 + [
        [0, 5, 15, 30, INF],
        [0, 8, INF, INF, INF],
    ]
    assert uneven.cells.counts.tolist() == [[15, 25, 10, 0]] * 2 + [[5, 10, 15, 20.25], [150, 50, 0, 0]]
    assert list(uneven.cells.households) == [100, 100, 100.5, 400]
    assert uneven.adjacency.toarray().tolist() == [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
    assert list(uneven.islands) == ["d"]
    assert uneven.names.to_dict() == {"a": "Åby", "b": "Åby", "c": "c", "d": "d"}
    assert rows(uneven.counts)[:3] == [
        ["a", 2010, 0, 10, 15],
        ["a", 2010, 10, 20, 25],
        ["a", 2010, 20, INF, 10],
    ]


def test_repr_says_what_was_understood(uneven):
    for fact in [
        "4 areas",
        "2010, 2013.5",
        "4 of 8 area-rounds (50%)",
        "2 to 4",
        "1 island (d)",
        "of 2013.5",
    ]:
        assert fact in repr(uneven)


def test_prices(uneven):
    assert [uneven.price_factor(period) for period in (2010, 2015)] == [1.25, 0.8]
    with pytest.raises(InputError, match="no index for period 2011"):
        uneven.price_factor(2011)
    rebased = IncomeData(counts_table(), prices={2010: 50, 2020: 100, 2025: 200}, base_period=2025)
    assert list(rebased.cells.edges[:, 1]) == [40] * 3 + [20] * 3


def test_tail_edges_come_from_the_nearest_round(uneven):
    assert uneven.tail_edges(2011).tolist() == [[12.5, 25]] * 4
    assert uneven.tail_edges(2030)[[0, 2]].tolist() == [[15, 30], [6, 8]]
    odd_one_out = pd.concat([counts_table("a", edges=(0, 1, 2, INF)), counts_table("bc")])
    data = IncomeData(odd_one_out, neighbors={"a": ["z"]}, surveyed_only=False)
    assert data.tail_edges(2020).tolist() == [[1, 2], [10, 20], [10, 20], [10, 20]]


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1))
def test_row_order_changes_nothing(uneven, seed):
    shuffled = {role: table.sample(frac=1, random_state=seed) for role, table in uneven_tables().items()}
    data = IncomeData(**shuffled, sampling_fraction=0.5)
    assert data.fingerprint() == uneven.fingerprint()
    assert repr(data) == repr(uneven)


@pytest.mark.parametrize(
    ("role", "column"), [("counts", "count"), ("covariates", "x"), ("prices", "index"), ("known_means", "se")]
)
def test_fingerprint_sees_every_table(uneven, role, column):
    tables = uneven_tables()
    tables[role][column] += 1e-9
    assert IncomeData(**tables, sampling_fraction=0.5).fingerprint() != uneven.fingerprint()


def test_fingerprint_sees_the_graph(uneven):
    tables = uneven_tables() | {"neighbors": edge_list(("a", "b"), ("c", "d"))}
    assert IncomeData(**tables, sampling_fraction=0.5).fingerprint() != uneven.fingerprint()


@pytest.mark.parametrize("bare", [False, True])
def test_netcdf_round_trip_is_exact(uneven, tmp_path, bare):
    data = IncomeData(counts_table(["NA", "01"])) if bare else uneven
    for name, dataset in data.to_datasets().items():
        dataset.to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    again = IncomeData.from_datasets(
        {path.stem: xr.load_dataset(path, engine="h5netcdf") for path in tmp_path.iterdir()}
    )
    assert (again.fingerprint(), repr(again)) == (data.fingerprint(), repr(data))
    assert again.names.equals(data.names)
    for table in ["counts"] if bare else ["counts", "covariates", "known_means"]:
        pd.testing.assert_frame_equal(getattr(again, table), getattr(data, table), check_exact=True)


def test_it_is_immutable_and_leaves_its_input_alone():
    tables = uneven_tables()
    before = copy.deepcopy(tables)
    data = IncomeData(**tables)
    digest = data.fingerprint()
    for role, table in tables.items():
        pd.testing.assert_frame_equal(table, before[role])
    with pytest.raises(AttributeError, match="immutable"):
        data.base_period = 2010
    with pytest.raises(ValueError, match="read-only"):
        data.cells.counts[0, 0] = 1
    for table in (tables["covariates"], data.covariates):
        table.loc[0, "x"] = 99
    assert pickle.loads(pickle.dumps(data)).fingerprint() == digest


def test_without_keeps_areas_and_prices(uneven):
    early = uneven.without(rounds=[2013.5], areas=["a"])
    assert (list(early.areas), list(early.rounds), early.base_period) == (list("abcd"), [2010], 2013.5)
    assert early.cells.edges.tolist() == [[0, 12.5, 25, INF]]
    assert rows(early.known_means, "group", "area") == [[0, "b"]]
    assert uneven.without(rounds=[2010]).known_means is None
    for held_out, message in [
        ({"areas": ["z"]}, "no area z"),
        ({"rounds": [1]}, "no round 1"),
        ({"areas": list("abc")}, "No counts"),
    ]:
        with pytest.raises(InputError, match=message):
            uneven.without(**held_out)


def test_sample_sizes_scale_each_area():
    sizes = pd.DataFrame({"area": ["b", "a"], "period": 2010, "sample_size": [10, 50]})
    counts = counts_table("ab", [2010])
    for data in (IncomeData(counts, sample_size=sizes), IncomeData(counts.merge(sizes))):
        np.testing.assert_allclose(data.cells.counts, [[15, 25, 10], [3, 5, 2]])
    with pytest.raises(InputError, match="no sample_size for area a in 2010"):
        IncomeData(counts, sample_size=sizes[:1])
    with pytest.raises(InputError, match=r"positive.*b in 2010"):
        IncomeData(counts, sample_size=sizes.assign(sample_size=[0, 5]))
    with pytest.warns(StmixWarning, match="above the number of households for area a"):
        IncomeData(counts.assign(count=7), sample_size=sizes.assign(sample_size=[5, 5000]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling_fraction": 5}, "at most 1"),
        ({"sampling_fraction": np.nan}, "at most 1"),
        ({"sampling_fraction": 0.1, "sample_size": "x.csv"}, "not both"),
        ({"sample_size": 100}, "must be a table"),
        ({"base_period": 2010}, "without prices"),
        ({"prices": {2020: 100}}, "no index for period 2010"),
        ({"prices": {2010: np.nan, 2020: 100}}, "no index for period 2010"),
        ({"prices": {2010: 0, 2020: 100}}, "period 2010 must be positive"),
        ({"prices": {2010: 1, 2020: 2}, "base_period": 2030}, "no index for period 2030"),
        ({"covariates": 3}, "DataFrame or the path"),
        ({"neighbors": edge_list(("x", "y"))}, "neighbors matches no area"),
        ({"neighbors": edge_list(("x", "y")), "covariates": covariates_table()}, "neighbors matches no area"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        IncomeData(counts_table(), **options)


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("count", 4, -3, r"row 4 \(area b\).*negative"),
        ("count", 4, INF, r"area b.*finite"),
        ("count", 4, np.nan, "area b in 2010 has no count"),
        ("upper", 4, 25, r"area b in 2010.*\[10, 25\) and \[20, inf\) overlap"),
        ("upper", 4, 19, r"area b in 2010.*gap between the classes \[10, 19\) and \[20, inf\)"),
        ("upper", 4, 10, "area b in 2010.*empty or reversed"),
        ("lower", 3, 2, "area b in 2010.*must start at 0"),
        ("upper", 5, 50, "area b in 2010.*must be open"),
        ("period", 4, np.nan, "area b.*a period must be a number"),
        ("area", 4, None, "row 4.*keep_default_na"),
    ],
)
def test_bad_counts_are_refused_with_their_place(column, row, value, message):
    counts = counts_table().astype({"period": float})
    counts.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        IncomeData(counts)


def test_repeated_rows_are_refused():
    counts, covariates = counts_table(), covariates_table()
    with pytest.raises(InputError, match=r"area c in 2020: the class \[20, inf\) is repeated"):
        IncomeData(pd.concat([counts, counts[-1:]]))
    with pytest.raises(InputError, match="repeats area c and period 2020"):
        IncomeData(counts, covariates=pd.concat([covariates, covariates[-1:]]))
    with pytest.raises(InputError, match="repeats period 2010"):
        IncomeData(counts, prices=pd.DataFrame({"period": [2010, 2010, 2020], "index": [1, 2, 3]}))


def test_a_single_class_is_refused():
    with pytest.raises(InputError, match="only class"):
        IncomeData(counts_table(edges=(0, INF), counts=[5]))


def test_all_zero_is_unobserved_but_one_full_class_is_not():
    counts = pd.concat(
        [
            counts_table("a", [1], counts=(0, 0, 0)),
            counts_table("b", [1], counts=(0, 9, 0)),
            counts_table("b", [2], counts=(0, 0, 0)),
        ]
    )
    data = IncomeData(counts)
    assert (list(data.areas), list(data.rounds), data.observed.tolist()) == (
        ["a", "b"],
        [1],
        [[False], [True]],
    )
    assert data.cells.counts.tolist() == [[0, 9, 0]]
    assert "a in 1" in repr(data)
    with pytest.raises(InputError, match="All counts are zero"):
        IncomeData(counts_table(counts=(0, 0, 0)))


def test_rounds_in_different_units_are_doubted():
    counts = pd.concat([counts_table(periods=[1]), counts_table(periods=[2], edges=(0, 1e4, 2e4, INF))])
    with pytest.warns(StmixWarning, match="near 14 in 1 but near 14,000 in 2"):
        IncomeData(counts)


@pytest.mark.parametrize(
    ("limit", "what"),
    [("MAX_AREAS", "Areas"), ("MAX_ROUNDS", "Rounds"), ("MAX_CLASSES", "Classes"), ("MAX_COUNTS", "Counts")],
)
def test_limits(monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"{what}.*above the limit of 1"):
        IncomeData(counts_table())


@pytest.mark.slow
def test_no_jax_is_imported():
    code = "import sys, stmix_jax as s; s.simulate(areas=9, observed=5); print('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.slow
def test_a_table_of_all_us_tracts_fits_the_limits():
    areas, edges = np.arange(85_000), np.append(np.arange(16.0), INF)
    index = pd.MultiIndex.from_product([[1, 2, 3], areas, edges[:-1]], names=["period", "area", "lower"])
    counts = pd.DataFrame({"upper": np.tile(edges[1:], 3 * len(areas)), "count": 7}, index=index)
    data = IncomeData(counts, neighbors=pd.DataFrame({"area": areas[1:], "neighbor": areas[:-1]}))
    assert (data.cells.counts.shape, data.adjacency.nnz) == ((255_000, 16), 2 * 84_999)
