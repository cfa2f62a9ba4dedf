import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax import measures
from stmix_jax.posterior import batches
from tests.posterior.made_up import (
    AREAS,
    HOUSEHOLDS,
    PooledReference,
    made_up_data,
    made_up_fit,
    reference,
    with_certain_tail,
)

REGIONS = {"01": "north", "02": "north", "03": "north", "04": "south", "05": "south", "NA": "west"}


@pytest.fixture(scope="module")
def fit():
    return with_certain_tail(made_up_fit())


def pooled(fit, areas, period, found, weights=None, tail="burr"):
    members = [reference(fit, area, period, int(found.chain), int(found.draw), tail) for area in areas]
    return PooledReference(members, weights or [HOUSEHOLDS[area] for area in areas])


@pytest.mark.parametrize("tail", ["burr", "pareto", "mixture"])
@pytest.mark.filterwarnings("ignore:The mixture.s mean income")  # area 03 has a very low open class
def test_a_region_is_the_pooled_distribution_draw_by_draw(fit, tail):
    draws = stmix.measure_draws(fit, regions=REGIONS, households=HOUSEHOLDS, tail=tail)
    assert draws["area"].values.tolist() == ["north", "south", "west"]
    for sample in (0, 39):
        found = draws.sel(area="north", period=2005).isel(sample=sample)
        d = pooled(fit, ["01", "02", "03"], 2005, found, tail=tail)
        assert_allclose(found, [d.mean(), d.quantile(0.5), d.gini()], rtol=1e-6)
    assert_allclose(
        draws.sel(area="west"), stmix.measure_draws(fit, areas="NA", tail=tail)[:, :, 0], rtol=1e-6
    )
    assert draws["status"].sel(period=2000).values.tolist() == ["observed", "interpolated", "observed"]


def test_weights_default_to_the_published_totals_of_the_nearest_round(fit):
    found = stmix.measure_draws(fit, "mean", periods=2005, regions={"01": "r", "04": "r"})[0, 0, 0, 0]
    assert_allclose(found, pooled(fit, ["01", "04"], 2005, found, [2000, 3000]).mean(), rtol=1e-6)


def test_weights_by_period(fit):
    households = pd.DataFrame(
        {"area": ["01", "02"] * 2, "period": [1999] * 2 + [2006] * 2, "households": [1, 0, 0, 1]}
    )
    region = stmix.measure_draws(fit, "mean", regions={"01": "r", "02": "r"}, households=households)[0, :, 0]
    areas = stmix.measure_draws(fit, "mean")[0]
    assert_allclose(region, [areas.sel(area="01", period=2000), areas.sel(area="02", period=2005)])


def test_overlapping_regions_from_a_file_with_their_own_weights(fit, tmp_path):
    (tmp_path / "regions.csv").write_text("area,region,households\n05,01,1\n02,01,3\n05,02,2\nNA,02,2\n")
    regions = stmix.measure_draws(fit, "mean", regions=tmp_path / "regions.csv")
    area = stmix.measure_draws(fit, "mean").sel
    assert_allclose(regions.sel(area="01"), 0.25 * area(area="05") + 0.75 * area(area="02"))
    assert_allclose(regions.sel(area="02"), 0.5 * area(area="05") + 0.5 * area(area="NA"))


def test_a_relative_line_follows_the_national_median_draw_by_draw(fit):
    line = measures.of_national_median(0.6)
    asked = [measures.share_below(line), measures.poverty_gap(line)]
    found = stmix.measure_draws(fit, asked, areas="02", households=HOUSEHOLDS).sel(period=2000)[:, 0, 25]
    z = 0.6 * pooled(fit, AREAS, 2000, found).quantile(0.5)
    d = pooled(fit, ["02"], 2000, found)
    assert found["measure"].values.tolist() == ["share_below_0.6_median", "poverty_gap_0.6_median"]
    assert_allclose(found, [1 - d.sf(z), d.expect(lambda y: 1 - y / z, z)], rtol=1e-6)


def test_cutting_the_draws_into_batches_changes_nothing(fit, monkeypatch):
    asked = ["median", "gini", measures.share_below(measures.of_national_median(1))]
    options = {"regions": dict.fromkeys(AREAS, "nation"), "households": HOUSEHOLDS, "periods": 2008}
    whole = stmix.measure_draws(fit, asked, **options)
    assert_allclose(whole[2], 0.5)
    monkeypatch.setattr(batches, "BATCH", 1)
    monkeypatch.setattr(batches, "HELD", 6 * 19)
    assert_allclose(stmix.measure_draws(fit, asked, **options), whole, rtol=1e-6)


def test_two_spellings_of_a_region_are_questioned(fit):
    with pytest.warns(stmix.StmixWarning, match="'north' and 'North' as separate"):
        stmix.summarize(fit, "mean", regions={"01": "north", "02": "North"})


def test_sample_counts_as_weights_are_questioned():
    data = made_up_data()
    links = pd.DataFrame({"area": AREAS[:-1], "neighbor": AREAS[1:]})
    fit = made_up_fit(stmix.IncomeData(data.counts, neighbors=links, surveyed_only=False), "1")
    with pytest.warns(stmix.StmixWarning, match="sample counts.*households="):
        stmix.summarize(fit, "mean", regions={"01": "r", "02": "r"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regions": REGIONS}, "'05', have no counts.*households="),
        ({"measures": measures.share_below(measures.of_national_median(0.5))}, "'05', have no counts"),
        ({"regions": REGIONS, "households": {"01": 1}}, "'02', are missing from households"),
        ({"regions": REGIONS, "households": HOUSEHOLDS | {"03": -1}}, "'03'"),
        ({"regions": REGIONS, "households": HOUSEHOLDS | {"NA": 0}}, "'west' has no households"),
        ({"regions": REGIONS, "households": pd.Series([1, 2], ["01", "01"])}, "'01' twice"),
        ({"regions": {"77": "r"}}, "77"),
        ({"regions": {"01": "r", "02": None}}, "region"),
        ({"regions": pd.Series(["r", "r"], ["01", "01"])}, "'01' twice"),
        ({"regions": pd.DataFrame({"area": ["01"], "county": ["r"]})}, "region"),
        ({"regions": {"01": "r"}, "areas": "01"}, "names regions"),
        ({"households": HOUSEHOLDS}, "no effect"),
    ],
)
def test_bad_regions_are_refused(fit, arguments, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.summarize(fit, **arguments)


def test_the_order_of_rows_changes_nothing(fit):
    forward, backward = (
        stmix.measure_draws(fit, "median", regions=dict(list(REGIONS.items())[::step]), households=HOUSEHOLDS)
        for step in (1, -1)
    )
    assert np.array_equal(forward, backward)
