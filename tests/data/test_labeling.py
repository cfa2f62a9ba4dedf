"""The unit and the names that data remember, and the tables that may differ by round."""

import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, merge_areas, read_estat
from tests.data.samples import counts_table, covariates_table, rows, write

ESTAT = (
    "地域 コード,地域,時間軸,300万円未満,300万円以上\n01202,函館市,2018年,10,20\n01203,小樽市,2018年,10,20\n"
)


def test_unit_and_names_are_stored_and_leave_the_fingerprint():
    counts = counts_table(["01", "02", "03"]).assign(name=lambda table: "Old " + table["area"])
    data = IncomeData(counts, unit="2020 euros", names={1: "Ash", 9: "Elsewhere", 2: ""})
    again = IncomeData.from_datasets(data.without(areas=["02"]).to_datasets())
    assert (again.unit, list(again.names)) == ("2020 euros", ["Ash", "Old 02", "Old 03"])
    plain = IncomeData(counts)
    assert IncomeData.from_datasets(plain.to_datasets()).unit is None
    assert plain.fingerprint() == data.fingerprint()
    with pytest.raises(InputError, match="names none of the areas"):
        IncomeData(counts, names={"x": "Ash"})
    with pytest.raises(InputError, match="unit is a label"):
        IncomeData(counts, unit=1000)


def test_a_readers_unit_lasts_until_the_edges_are_converted(tmp_path):
    counts = merge_areas(read_estat(write(tmp_path, ESTAT)), {"01203": "01202"})
    assert IncomeData(counts).unit == "million yen"
    assert IncomeData(counts, prices={2018: 1, 2020: 2}, base_period=2020).unit == "million yen, 2020 prices"
    counts[["lower", "upper"]] *= 100
    assert IncomeData(counts).unit is None


def test_polygons_name_the_areas_that_have_no_name():
    import geopandas
    import shapely

    boxes = [shapely.box(x, 0, x + 1, 1) for x in range(3)]
    shapes = geopandas.GeoDataFrame({"id": list("abc"), "NAME": ["Ash", "Box", None]}, geometry=boxes)
    data = IncomeData(counts_table(), neighbors=shapes, names={"b": "Beech"})
    assert list(data.names) == ["Ash", "Beech", "c"]


def test_covariates_can_be_replaced():
    data = IncomeData(counts_table(), covariates=covariates_table(), unit="euros")
    longer = covariates_table(periods=(2010, 2020, 2021))
    changed = data._with_covariates(longer[::-1].astype({"period": float}))
    assert changed.fingerprint() == IncomeData(counts_table(), covariates=longer).fingerprint()
    assert (changed.unit, len(data.covariates)) == ("euros", 6)


def test_a_sampling_fraction_for_each_round(tmp_path):
    table = pd.DataFrame({"year": [2020, 2010, 2000], "fraction": [0.5, 0.1, 1]})
    percent = write(tmp_path, "period,sampling fraction\n2010,10%\n2020,50%\n")
    for fractions in ({2010: 0.1, 2020: 0.5}, table, percent, str(percent)):
        data = IncomeData(counts_table("a"), sampling_fraction=fractions)
        assert rows(data.counts, "count") == [[3], [5], [2], [15], [25], [10]]
    for fractions, message in [({2010: 0.1}, "no fraction for period 2020"), ({2010: 5}, "at most 1")]:
        with pytest.raises(InputError, match=message):
            IncomeData(counts_table("a"), sampling_fraction=fractions)
