import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import stmix_jax as stmix
from stmix_jax.io.report import Report
from stmix_jax.plots.geometry import lay_out, read_shapes
from stmix_jax.plots.scales import quantile_breaks

IDS = ["01", "02", "03", "04"]


def squares(corners, ids=IDS, crs="EPSG:3857"):
    boxes = [shapely.box(x, y, x + 1, y + 1) for x, y in corners]
    return geopandas.GeoDataFrame({"area": ids}, geometry=boxes, crs=crs)


ROW = squares([(0, 0), (1, 0), (2, 0), (3, 0)])
POINTS = pd.DataFrame({"area": IDS, "x": [0.5, 1.5, 2.5, 3.5], "y": [0.5, 0.2, 0.8, 0.5]})
TABLE = pd.DataFrame(
    {
        "area": IDS * 2,
        "period": [2015] * 4 + [2020] * 4,
        "measure": "median",
        "estimate": [10.0, 20, 30, 40, 50, 60, 70, 80],
        "sd": [1.0, 1, 3, 8, 5, 6, 7, 8],
        "status": ["observed", "interpolated", "observed", "observed"] + ["forecast"] * 4,
    }
)


def color_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y)).astype(int)
    return pixels[len(pixels) - row, column] / 255


def color_bar(axes):
    return axes[0].figure.axes[-1]


@pytest.mark.parametrize("boundaries", [ROW, POINTS], ids=["polygons", "points"])
def test_areas_get_their_own_color_on_one_scale_whatever_the_order_and_spelling(boundaries):
    shuffled = boundaries.assign(area=[1, 2, 3, 4]).iloc[[2, 0, 3, 1]]
    axes = stmix.plot.maps(TABLE.sample(frac=1, random_state=0), shuffled, unit="US$", mark_unobserved=False)
    assert [ax.get_title() for ax in axes] == ["2015", "2020 (forecast)"]
    assert axes[0].figure.get_suptitle() == "Median income"
    assert color_bar(axes).get_xlabel() == r"Median income (US\$)"
    for ax, values in zip(axes, TABLE["estimate"].to_numpy().reshape(2, 4), strict=True):
        for x, y, value in zip(POINTS["x"], POINTS["y"], values, strict=True):
            expected = pyplot.get_cmap("viridis")((value - 10) / 70)
            np.testing.assert_allclose(color_at(ax, x, y), expected, atol=0.01)


def test_only_the_unobserved_among_observed_areas_are_marked():
    mixed, forecast = stmix.plot.maps(TABLE, ROW)
    np.testing.assert_allclose(mixed.lines[0].get_xydata(), [[1.5, 0.5]])
    assert not forecast.lines


def test_an_enclave_is_not_painted_over():
    inner = shapely.box(1, 1, 2, 2)
    ring = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [inner.exterior])
    shapes = geopandas.GeoDataFrame({"area": IDS[:2]}, geometry=[inner, ring], crs="EPSG:3857")
    (ax,) = stmix.plot.maps(TABLE[:2], shapes, mark_unobserved=False)
    np.testing.assert_allclose(color_at(ax, 1.5, 1.5), pyplot.get_cmap("viridis")(0.0), atol=0.01)


@pytest.mark.parametrize(
    ("table", "column", "limits", "label"),
    [
        (TABLE, "sd", (1, 8), "Posterior SD of median income (yen)"),
        (TABLE, "relative_sd", (5, 20), "Posterior SD of median income (% of the estimate)"),
        (TABLE.assign(measure="gini"), None, (10, 40), "Gini index"),
        (TABLE.assign(probability=0.4), None, (0, 1), "Probability that median income exceeds the threshold"),
        (
            TABLE[:4].drop(columns="period").assign(start=1, end=2),
            None,
            (-40, 40),
            "Change in median income (yen)",
        ),
        (TABLE[["area", "period"]].assign(tax_base=range(8)), "tax_base", (0, 3), "Tax base (yen)"),
    ],
)
def test_scale_and_label_suit_the_quantity(table, column, limits, label):
    bar = color_bar(stmix.plot.maps(table, ROW, column=column, periods=2015, unit="yen"))
    assert (bar.get_xlim(), bar.get_xlabel()) == (limits, label)


def test_areas_without_a_value_are_gray_and_those_without_a_shape_are_named():
    table = TABLE[:4].assign(area=["01", "99", "03", "04"])
    with pytest.warns(stmix.StmixWarning, match="leaves out 1 area .*: 99"):
        axes = stmix.plot.maps(table, ROW)
    np.testing.assert_allclose(color_at(axes[0], 1.5, 0.5)[:3], 0xDD / 255, atol=0.01)
    assert [text.get_text() for text in color_bar(axes).get_legend().texts] == ["No value"]


def test_classes_share_a_color_whatever_the_distance_between_values():
    (ax,) = stmix.plot.maps(
        TABLE[:4].assign(estimate=[1.0, 2, 3, 1000]), ROW, classes=2, mark_unobserved=False
    )
    first, second, third, fourth = (tuple(color_at(ax, x, 0.5)) for x in POINTS["x"])
    assert first == second != third == fourth and list(color_bar([ax]).get_xticks()) == [2.5]


@given(st.integers(0, 1000), st.integers(2, 12), st.integers(-6, 8))
def test_classes_hold_about_equally_many(seed, classes, exponent):
    values = np.random.default_rng(seed).lognormal(size=1200) * 10.0**exponent
    sizes = np.bincount(np.digitize(values, quantile_breaks(np.r_[values, np.nan], classes)))
    assert len(sizes) == classes and np.all(np.abs(sizes - 1200 / classes) <= 400 / classes + 2)


def test_lines_are_drawn_between_regions_and_nowhere_else():
    (ax,) = stmix.plot.maps(TABLE[:4], ROW, regions={1: "W", 2: "W", 3: "W", 4: "E"})
    assert [sorted(line.tolist()) for line in ax.collections[-1].get_segments()] == [[[3, 0], [3, 1]]]
    with pytest.warns(stmix.StmixWarning, match="No line between regions"):
        stmix.plot.maps(TABLE[:4], POINTS, regions={1: "W", 4: "E"})


def test_a_map_of_change_hatches_what_is_unclear_and_shows_ratios_in_percent():
    change = np.array([-0.2, 0.01, 0.1, 0.2])
    columns = {"estimate": change, "low": change - 0.05, "high": change + 0.05}
    table = pd.DataFrame({"area": IDS, "start": 2015, "end": 2020, "measure": "median"} | columns)
    table.attrs["relative"] = True
    (ax,) = stmix.plot.maps(table, ROW, unit="yen")
    assert ax.get_title() == "Change in median income, 2015 to 2020"
    assert (color_bar([ax]).get_xlim(), color_bar([ax]).get_xlabel()[-3:]) == ((-20, 20), "(%)")
    assert ax.patches[0].get_path().get_extents().bounds == (1, 0, 1, 1)


def test_changes_know_whether_they_are_relative(fit):
    assert [
        stmix.change(fit, "median", 2000, 2005, relative=each).attrs["relative"] for each in (True, False)
    ] == [True, False]


def test_given_axes_are_used():
    figure, own = pyplot.subplots(1, 2)
    assert list(stmix.plot.maps(TABLE, ROW, highlight=[3], ax=own)) == list(own)
    assert own[1].get_title() == "Median income, 2020 (forecast)"
    assert pyplot.get_fignums() == [figure.number]
    assert [(text.get_text(), *text.xy) for text in own[0].texts] == [("03", 2.5, 0.5)]


def test_the_date_line_does_not_split_a_map_and_surfaces_are_true():
    corners = [(178, 51), (179, 51), (-180, 51), (-179, 60)]
    layout = lay_out(read_shapes(squares(corners, crs=None), IDS, Report()), IDS, insets=True)
    assert np.all(np.diff(layout.centers[:3, 0]) > 0) and layout.bounds.width < 400
    south = np.radians([51, 51, 51, 60])
    on_a_sphere = 6371**2 * np.radians(1) * (np.sin(south + np.radians(1)) - np.sin(south))
    drawn = [shapely.Polygon(outline.vertices).area for outline in layout.outlines]
    np.testing.assert_allclose(drawn, on_a_sphere, rtol=0.01)


@pytest.mark.parametrize(
    ("file", "insets"),
    [
        ("us_counties/counties.topojson", ["Alaska", "Hawaii", "Puerto Rico", "Guam,\nMarianas", "Samoa"]),
        ("japan_2018/municipalities.topojson", ["Nansei Islands", "Ogasawara"]),
    ],
)
def test_whole_countries_get_insets_that_cover_nothing_and_lose_no_area(real_data, file, insets):
    shapes = read_shapes(real_data / file, [], Report())
    layout = lay_out(shapes, shapes["area"], insets=True)
    assert [name for name, _ in layout.insets] == insets
    assert set(layout.areas) == set(shapes["area"][shapely.area(shapes.geometry.to_numpy()) > 0])
    for _, box in layout.insets:
        assert sum(box.overlaps(other) for _, other in layout.insets) == 1
        states = {area[:2] for area in layout.areas[[box.contains(*center) for center in layout.centers]]}
        assert states <= {"02", "15", "72", "78", "66", "69", "60", "46", "47", "13"} and 0 < len(states) <= 2
    one_state = shapes["area"][shapes["area"].str.startswith("08")]
    part = lay_out(shapes, one_state, insets=True)
    assert not part.insets and part.bounds.width < layout.bounds.width / 5


@pytest.mark.parametrize(
    ("table", "boundaries", "options", "message"),
    [
        (pd.concat([TABLE, TABLE.assign(measure="gini")]), ROW, {}, "Say which measure.*'median', 'gini'"),
        (TABLE, ROW, {"measure": "mean"}, "no measure 'mean'"),
        (TABLE, ROW, {"periods": 2016}, "periods 2015, 2020, not 2016"),
        (TABLE, ROW, {"column": "status"}, "no numbers in a column status"),
        (TABLE, ROW, {"limits": (2, 1)}, "limits must be"),
        (TABLE, ROW, {"classes": 1}, "classes must be"),
        (TABLE, ROW, {"classes": 3, "limits": (1, 2)}, "Drop one"),
        (
            TABLE,
            ROW,
            {"regions": pd.DataFrame({"area": "01", "region": ["a", "b"]})},
            "01 in several regions",
        ),
        (TABLE, ROW, {"ax": []}, "2 panels"),
        (pd.concat([TABLE, TABLE]), ROW, {}, "several rows for area 01"),
        (TABLE, ROW.assign(area=list("abcd")), {}, "match none of the areas"),
        (TABLE, POINTS[["area", "x"]], {}, "neither polygons nor the columns x and y"),
        (TABLE, POINTS.assign(x=[0, 1, np.inf, 2]), {}, "area 03.*no coordinate"),
        (TABLE[:0], ROW, {}, "no rows"),
        ("fit", ROW, {}, "not from a str.*stmix.summarize"),
    ],
)
def test_what_cannot_be_mapped_is_explained(table, boundaries, options, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.plot.maps(table, boundaries, **options)
