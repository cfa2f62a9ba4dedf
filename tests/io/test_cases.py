"""Files in the layouts that users have, each with its right value. Places and numbers are invented."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stmix_jax import (
    IncomeData,
    InputError,
    StmixWarning,
    read_boundaries,
    read_census,
    read_counts,
    read_estat,
)
from tests.data.samples import counts_table, notes, rows

CASES = Path(__file__).parent / "cases"
SIXTEEN = [60, 40, 45, 50, 55, 50, 45, 40, 35, 70, 90, 120, 80, 50, 70, 100]


def by_cell(table, column="count"):
    return {key: list(cell[column]) for key, cell in table.groupby(["area", "period"])}


@pytest.mark.parametrize(
    ("file", "counts", "edges", "note"),
    [
        (
            "nil_income.csv",
            {("Quoll Bay", 2021): [150, 150, 200], ("Wren Hill", 2021): [65, 140, 95]},
            [0, 500, 1000],
            "joined the lowest class (15.6%",
        ),
        ("tax_labels.csv", {("00901", 2020): [310, 420, 170]}, [0, 25e3, 75e3], ""),
        ("weekly_and_yearly_labels.csv", {("a", 2021): [10, 20, 30]}, [0, 150, 300], "two units"),
        ("korean_labels.csv", {("a", 2020): [31, 42, 17]}, [0, 1e6, 3e6], ""),
        ("subtotal_class.csv", {("Eastgate", 2020): [400, 350, 160, 90]}, [0, 5e4, 1e5, 15e4], "subtotals"),
        (
            "top_class_by_round.csv",
            {("a", 1990): [600, 350, 50], ("a", 2000): [500, 400, 60, 40]},
            [0, 5e4, 15e4, 2e5],
            "",
        ),
        ("negative_class.csv", {("a", 2020): [25, 30]}, [0, 100], "joined the lowest class (9.1%"),
        ("period_range.csv", {("a", 2020): [5, 5, 5]}, [0, 100, 200], "2016-2020 as 2020"),
    ],
)
def test_plain_tables(file, counts, edges, note):
    table = read_counts(CASES / file)
    assert by_cell(table) == counts
    assert sorted(set(table["lower"])) == edges
    assert note in notes(table)


def test_a_city_beside_its_parts():
    with pytest.warns(StmixWarning, match=r"Marlow \(whole city\) is the sum of 3 other areas"):
        table = read_counts(CASES / "parent_among_areas.csv", period=2020)
    assert "Marlow" in repr(IncomeData(table, sampling_fraction=1))


def test_thousands_points_are_asked_about():
    with pytest.raises(InputError, match=r"4\.447.*decimal="):
        read_counts(CASES / "thousands_points.csv")
    assert by_cell(read_counts(CASES / "thousands_points.csv", decimal=","))["01001", 2015] == [
        4447,
        9362,
        6568,
    ]


def test_withheld_marks():
    with pytest.warns(StmixWarning, match="withheld.*a in 2018"):
        assert by_cell(read_counts(CASES / "withheld_marks.csv")) == {("b", 2018): [42, 60, 33]}


def test_a_long_table_sorted_by_class():
    areas = [f"Z{number:04}" for number in range(2000)]
    table = pd.DataFrame({"area": areas, "period": 2020, "Under 100": 10, "100 or more": 20})
    melted = table.melt(["area", "period"], var_name="class", value_name="count")
    assert by_cell(read_counts(melted)) == {(area, 2020): [10, 20] for area in areas}


@pytest.mark.parametrize(
    ("file", "options", "key", "counts", "margins"),
    [
        (
            "family_income.csv",
            {"period": 2020, "universe": "families"},
            ("98001", 2020),
            [100, 500, 300],
            [30, 55, 45],
        ),
        ("acs_15_19_b19001.csv", {}, ("98001", 2019), SIXTEEN, range(20, 36)),
        ("s1901_2018_labels.csv", {}, ("98001", 2018), [200, 1000, 800], [40, 70, 68]),
        (
            "s1901_2018_labels.csv",
            {"universe": "families"},
            ("98001", 2018),
            [60, 540, 600],
            [22.8, 52.8, 54],
        ),
        *(
            (file, {"period": 2020}, ("98001", 2020), SIXTEEN, range(20, 36))
            for file in (
                "tidycensus_long.csv",
                "tidycensus_wide.csv",
                "api_name_twice.json",
                "summary_file.dat",
            )
        ),
        ("nhgis.csv", {"universe": "B19001"}, ("98001", 2018), [100, 500, 300], [30, 55, 45]),
        (
            "ACS_16_5YR_S1901.csv",
            {},
            ("98001", 2016),
            [100, 100, 200, 200, 300, 400, 300, 200, 100, 100],
            [40] * 10,
        ),
        ("dp03.csv", {"period": 2020}, ("98001", 2020), [100, 500, 300], [30, 55, 45]),
        ("dp03.csv", {"period": 2020, "universe": "families"}, ("98001", 2020), [80, 220, 100], [25, 38, 27]),
        *(
            ("api_school_districts.json", {"period": 2020}, (area, 2020), SIXTEEN, range(20, 36))
            for area in ("9800010", "9800020")
        ),
    ],
)
def test_census_exports(file, options, key, counts, margins):
    table = read_census(CASES / file, **options)
    assert by_cell(table)[key] == counts
    np.testing.assert_allclose(by_cell(table, "moe")[key], list(margins))
    assert f"incomes of {'families' if 'families' in options.values() else 'households'}" in notes(table)
    with pytest.raises(InputError, match="read_census"):
        read_counts(CASES / file, period=2020)


def test_the_sample_size_with_the_labels_of_2018():
    assert read_census(CASES / "s1901_2018_labels.csv")["sample_size"][0] == pytest.approx(561.8, abs=0.05)


def test_a_file_that_does_not_name_its_table_is_doubted():
    with pytest.warns(StmixWarning, match="does not say which table"):
        assert list(read_census(CASES / "nhgis.csv")["count"]) == [100, 500, 300]


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (["home_values.csv"], {}, "is table B25075"),
        (["family_income.csv"], {}, r"families \(table B19101\), not of households"),
        (["all_households.csv", "one_race_group.csv"], {}, r"table B19001\).*Black.*table B19001B\)"),
        (["negative_margin.csv"], {}, "'B19001_001M' is '-661938534'.*margin of error of area 98005"),
    ],
)
def test_census_exports_that_are_refused(files, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_census([CASES / file for file in files], period=[2015, 2020][: len(files)], **options)
    assert "read_counts" not in str(refusal.value)


def test_estat_exports():
    assert by_cell(read_estat(CASES / "estat_top_class_by_year.csv")) == {
        ("48201", 2008): [4000, 5700, 200, 100],
        ("48201", 2013): [4200, 5500, 300],
    }
    for file in ("estat_named_count.csv", "estat_download.xlsx"):
        table = read_estat(CASES / file)
        assert rows(table[:3], "area", "period", "lower", "count", "name") == [
            ["48201", 2023, lower, count, "甲野市"] for lower, count in [(0, 3000), (3, 4500), (7, 1500)]
        ]
        with pytest.raises(InputError, match="read_estat"):
            read_counts(CASES / file)


@pytest.mark.parametrize("file", ["dated_prices.csv", "prices_semicolons.csv"])
def test_prices(file):
    data = IncomeData(counts_table(periods=(2015, 2020)), prices=CASES / file)
    assert (data._parts.prices[2015], data._parts.prices[2020]) == (237.017, 258.811)


def test_boundaries_whose_id_is_their_key(tmp_path):
    import pyogrio

    for options in ({}, {"area": "id"}):
        shapes = read_boundaries(CASES / "numeric_ids.geojson", **options)
        assert list(shapes["area"]) == ["1001", "1003", "1005"]
    keyed = shapes.assign(county=[1001, 1003, 1005]).drop(columns="area").set_crs(4326, allow_override=True)
    pyogrio.write_dataframe(keyed, tmp_path / "keyed.gpkg", layer="counties", FID="county")
    pyogrio.write_dataframe(pd.DataFrame({"id": range(9)}), tmp_path / "keyed.gpkg", layer="plain")
    assert list(read_boundaries(tmp_path / "keyed.gpkg")["area"]) == ["1001", "1003", "1005"]
    pyogrio.write_dataframe(keyed.drop(columns="county"), tmp_path / "numbered.gpkg")
    with pytest.raises(InputError, match="cannot tell which column"):
        read_boundaries(tmp_path / "numbered.gpkg")
