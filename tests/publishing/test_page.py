"""The page in a browser."""

import math

import numpy as np
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.cli import main
from stmix_jax.publishing import contents, extras, payload, technical
from tests.posterior.made_up import made_up_fit
from tests.publishing.browser import chromium
from tests.publishing.counties import COUNTIES, census_fit, county_shapes


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def page(browser):
    browser.resize(1280, 900)
    yield browser
    assert not browser.seen("Runtime.exceptionThrown", "Log.entryAdded")


@pytest.fixture(scope="module")
def table(demo):
    return pd.read_csv(demo / "estimates.csv")


def row_of(table, area, measure="median", period=21):
    return table.set_index(["area", "measure", "period"]).loc[area, measure, period]


def rounded(row):
    """The demo's figures, to the first digit of a quarter of the interval."""
    most = 3 if row.name[1] == "gini" else 2
    digits = min(-math.floor(math.log10((row["high"] - row["low"]) / 4)), most)
    return [f"{row[column]:.{digits}f}" for column in ("estimate", "low", "high")]


def place(page, area):
    """Where an area is in the window."""
    page.evaluate("element('map').scrollIntoView()")
    page.settle()
    x, y = page.evaluate(f"map.toScreen(map.byArea.get(data.areas.indexOf({area!r})))")
    box = page.evaluate("element('map').getBoundingClientRect().toJSON()")
    return box["left"] + x, box["top"] + y


def color_of(page, area):
    page.settle()
    # Beside the center, which may hold a dot.
    x, y = page.evaluate(f"map.toScreen(map.byArea.get(data.areas.indexOf({area!r})))")
    copy = f"let to = make('canvas').getContext('2d'); to.drawImage(map.canvas, {-int(x) - 5}, {-int(y)});"
    pixel = page.evaluate(f"{{ {copy} [...to.getImageData(0, 0, 1, 1).data] }}")
    return "rgb({}, {}, {})".format(*pixel)


def legend(page):
    steps = "[...document.querySelectorAll('.ramp div')]"
    ticks = page.evaluate(f"{steps}.slice(1).map(step => step.textContent)")
    colors = page.evaluate(f"{steps}.map(step => getComputedStyle(step).backgroundColor)")
    return [float(tick.replace("−", "-").rstrip("%")) for tick in ticks], colors


def test_the_page_stands_alone_and_opens_in_plain_words(page, demo):
    page.open(demo / "report.html")
    requests = [each["request"]["url"] for each in page.seen("Network.requestWillBeSent")]
    assert [url for url in requests if not url.startswith("data:")] == [(demo / "report.html").as_uri()]
    assert page.evaluate("document.images[0].naturalWidth") > 500
    opening = "".join(page.text(part) for part in ("header", "#summary", "#changes", "#trust"))
    assert not any(word in opening for word in ("ESS", "R-hat", "posterior", "too narrow"))
    assert "40 of the 60 areas have counts" in opening and "All 60 areas together" in opening
    assert "200 of 300 area-rounds" in page.text("#read")


def test_each_area_has_the_color_of_its_class_in_every_view(page, demo, table):
    page.open(demo / "report.html")
    page.choose("#map-measure", 2)
    page.choose("#map-period", 1)
    rows = table.query("measure == 'gini' and period == 6")[::5]
    for view, values in {
        "estimate": rows["estimate"],
        "uncertainty": 100 * rows["sd"] / rows["estimate"],
    }.items():
        page.choose("#map-view", view)
        breaks, colors = legend(page)
        assert [color_of(page, area) for area in rows["area"]] == [
            colors[at] for at in np.digitize(values, breaks)
        ]
    assert page.text("#map-title") == "Uncertainty of Gini index, period 6"

    page.choose("#map-measure", 0)
    page.choose("#map-view", "change")
    page.choose("#map-period", 4)
    page.choose("#map-since", 3)
    change = stmix.change(stmix.load(demo / "fit.nc"), "median", 16, 21, relative=True)
    breaks, colors = legend(page)
    clear, unclear = change.query("low > sd or high < -sd"), change.query("low < -sd and high > sd")
    assert len(clear) and len(unclear)
    for area in clear["area"][:6]:
        percent = 100 * (row_of(table, area)["estimate"] / row_of(table, area, period=16)["estimate"] - 1)
        assert color_of(page, area) == colors[np.digitize(percent, breaks)]
    assert {color_of(page, area) for area in unclear["area"][:6]} == {"rgb(226, 228, 231)"}


def test_pointing_gives_a_value_and_a_click_the_history_density_and_rank(page, demo, table):
    page.open(demo / "report.html")
    row, (x, y) = row_of(table, "A07"), place(page, "A07")
    page.mouse("Moved", x, y)
    assert page.text("#tip") == "{}: {} 95% interval {} to {}".format(row["name"], *rounded(row))

    for kind in ("Pressed", "Released"):
        page.mouse(kind, x, y, button="left", clickCount=1)
    medians = table.query("measure == 'median'")
    rank = (medians.query("period == 21")["estimate"] >= row["estimate"]).sum()
    assert page.text("#panel h3") == row["name"] and page.text(".rank strong") == f"Rank {rank} of 60"
    heights = page.evaluate(
        "[...document.querySelectorAll('.history circle')].map(dot => dot.cy.baseVal.value)"
    )
    assert np.corrcoef(heights, medians.query("area == 'A07'")["estimate"])[0, 1] < -0.9999

    boxes = "[...document.querySelectorAll('.counts')].map(bar => bar.getBBox().width * bar.getBBox().height)"
    surfaces = np.array(page.evaluate(boxes))
    counts = (
        pd.read_csv(demo / "inputs/counts.csv").query("area == 'A07' and period == 21")["count"].to_numpy()
    )
    whole = surfaces[:5].sum() * counts.sum() / counts[:5].sum()
    np.testing.assert_allclose(surfaces[:5] / whole, counts[:5] / counts.sum(), atol=1e-4)
    # The curve and the bars share one scale, so the curve encloses as much as all households would.
    line = "[...document.querySelector('.density .line').points].map(point => [point.x, point.y])"
    along, down = np.transpose(page.evaluate(line))
    assert np.trapezoid(down[0] - down, along) == pytest.approx(whole, rel=0.03)


def test_zooming_keeps_the_place_under_the_pointer_and_dragging_moves_it(page, demo):
    page.open(demo / "report.html")
    x, y = place(page, "A07")
    page.mouse("Wheel", x, y, deltaX=0, deltaY=-100, modifiers=2)
    page.settle()
    assert page.evaluate("map.zoom") > 1.4 and place(page, "A07") == pytest.approx((x, y), abs=1.5)
    page.mouse("Pressed", x, y, button="left")
    page.mouse("Moved", x + 20, y, button="left")
    page.mouse("Released", x + 20, y, button="left")
    assert place(page, "A07") == pytest.approx((x + 20, y), abs=1.5) and page.evaluate("state.area") is None
    page.click("#zoom-reset")
    assert place(page, "A07") == pytest.approx((x, y))


def test_the_map_works_by_keyboard_and_names_stay_text(page, named):
    page.open(named / "report.html")
    names = pd.read_csv(named / "names.csv", dtype=str, keep_default_na=False)["name"]
    for typed, position in {"ana dona": 0, "千代田": 3, "</script>": 1}.items():
        page.type("#find", typed)
        page.press("Enter")
        assert page.text("#panel h3") == names[position]
    page.press("Tab", "ArrowRight")
    assert page.text("#spoken").startswith("=1+1: ")
    page.press("ArrowRight", "ArrowRight", "Enter", "+")
    assert page.text("#panel h3") == "$5 and $6" and "without counts" in page.text("#panel")
    assert page.evaluate("[map.zoom, document.querySelectorAll('.counts').length]") == [2, 0]
    page.press("Escape")
    assert page.text("#panel h3") == "Income at percentile 99, 2005"

    assert [row[0] for row in page.rows()] == list(names) and page.rows()[0][2].startswith("†")
    assert page.evaluate("document.querySelectorAll('b, i').length") == 0
    assert "<i>euros</i>" in page.text("header") and "<i>euros</i>" in page.text("#map-subtitle")


def test_the_table_can_be_paged_filtered_sorted_and_searched(page, demo, table):
    page.open(demo / "report.html")
    page.click("#next")
    assert page.text("#count") == "Rows 21 to 40 of 60" and page.rows()[0][1] == "A21"
    page.choose("#measure", "Gini index")
    page.choose("#period", "All")
    page.choose("#status", "Forecast")
    for _ in range(2):
        page.click("#rows th:nth-child(5) button")
    top = table.query("measure == 'gini' and status == 'forecast'").nlargest(20, "estimate")
    assert [row[1] for row in page.rows()] == list(top["area"])

    page.type("#search", "a07")
    row = row_of(table, "A07", "gini", 26)
    (shown,) = page.rows()
    assert (
        shown[:7] == [row["name"], "A07", "26", *rounded(row), f"{row['cv']:.1%}"] and shown[-1] == "Forecast"
    )
    page.click("#rows td button")
    assert page.text("#panel h4") == "Gini index, period 26"
    page.type("#search", "nowhere")
    assert (page.rows(), page.text("#count")) == ([], "No rows match")


def test_a_phone_needs_no_sideways_scrolling_and_print_has_no_controls(page, demo):
    page.resize(360, 740)
    page.open(demo / "report.html")
    page.click("#panel li button")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("element('map').clientWidth") > 300
    assert page.evaluate("element('map').getBoundingClientRect().top + scrollY") < 740 - 100
    page.call("Emulation.setEmulatedMedia", media="print")
    shown = page.evaluate(
        "['#map', '#legend', '#find', 'nav'].map(each => document.querySelector(each).checkVisibility())"
    )
    page.call("Emulation.setEmulatedMedia", media="")
    assert shown == [True, True, False, False]


def test_a_large_map_falls_back_to_dots_and_fewer_periods(page, named, tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "MOST_ROWS", 6)
    monkeypatch.setattr(payload, "MOST_POLYGONS", 5)
    monkeypatch.setattr(extras, "MOST_CURVES", 5)
    command = f"summarize {named}/saved.nc --boundaries {named}/shapes.geojson --out {tmp_path}"
    assert main(command.split()) == 0
    page.open(tmp_path / "report.html")
    assert "1 measure in 1 period. estimates.csv has all 36 rows" in page.text("#cut")
    assert "is a dot" in page.text("#legend") and page.text("#map-title") == "Median income, 2005"
    x, y = place(page, "03")
    for kind in ("Pressed", "Released"):
        page.mouse(kind, x, y, button="left", clickCount=1)
    assert page.text("#panel h3") == "03"


def test_doubtful_estimates_are_marked(page, tmp_path):
    stmix.save(made_up_fit(), tmp_path / "saved.nc")
    options = f"--measures mean share_below_0.5 --periods 2005 --out {tmp_path}"
    assert main(f"summarize {tmp_path}/saved.nc {options}".split()) == 0
    table = pd.read_csv(tmp_path / "estimates.csv")
    page.open(tmp_path / "report.html")
    page.choose("#measure", "All")
    assert 0 < table["unreliable"].sum() < 12
    assert [row[2].startswith("*") for row in page.rows()] == list(table["unreliable"])
    assert [row[-2] for row in page.rows()[::2]] == [
        f"{share:.0%}" for share in table["open_class_share"][::2]
    ]
    assert f"quote alone: {table['unreliable'].sum()} of the 12" in page.text("#trust")


def test_one_region_without_a_map_can_be_opened(page, tmp_path):
    stmix.save(made_up_fit(), tmp_path / "saved.nc")
    (tmp_path / "regions.csv").write_text("area,region\n01,North\n02,North\n")
    options = f"--regions {tmp_path}/regions.csv --measures share_below_3 --periods 2008 --out {tmp_path}"
    assert main(f"summarize {tmp_path}/saved.nc {options}".split()) == 0
    page.open(tmp_path / "report.html")
    page.click("#panel li button")
    share = pd.read_csv(tmp_path / "estimates.csv")["estimate"].item()
    assert page.text("#panel .figure strong") == f"{share:.0%}"
    assert not page.evaluate("element('map').checkVisibility()")


def test_fingers_pinch_to_zoom_and_tap_to_open(page, demo):
    page.resize(390, 800)
    page.open(demo / "report.html")
    x, y = place(page, "A07")

    def touch(kind, *offsets):
        points = [{"id": finger, "x": x + offset, "y": y} for finger, offset in enumerate(offsets)]
        page.call("Input.dispatchTouchEvent", type=f"touch{kind}", touchPoints=points)
        page.settle()

    touch("Start", 0, -20)
    touch("Move", 0, -60)
    touch("End")
    assert page.evaluate("[map.zoom, state.area]") == [pytest.approx(3), None]
    x, y = place(page, "A07")
    touch("Start", 0)
    touch("End")
    assert page.evaluate("data.areas[state.area]") == "A07"


@pytest.fixture(scope="module")
def counties(tmp_path_factory):
    path = tmp_path_factory.mktemp("counties") / "report.html"
    with pytest.warns(stmix.StmixWarning):
        stmix.report(census_fit(), path, ["median", "mean", "share_below_25000"], boundaries=county_shapes())
    return path


def find(page, typed):
    page.type("#find", typed)
    page.press("Enter")
    return page.text("#panel h3")


def test_census_exports_alone_tell_the_reader_what_the_page_is_of(page, counties):
    page.open(counties)
    text = page.evaluate("document.body.innerText")
    for words in ("American Community Survey", "2016–2020", "10 counties", "households below $25,000"):
        assert words in text
    assert not any(word in text for word in ("poverty rate", "--", "beta[", " areas", "posterior"))
    find(page, "King County")
    assert page.text("#panel .figure strong").startswith("$")
    page.choose("#map-measure", 1)
    assert "do not tell incomes above $100,000 apart" in page.text("#panel")


def test_search_knows_states_short_forms_and_whole_words(page, counties):
    page.open(counties)
    wanted = {"Fulton GA": "13121", "St Louis": "29189", "saint louis, mo": "29189", "Kansas": "20001"}
    for typed, code in (wanted | {"Washington DC": "11001", "washington, D.C.": "11001"}).items():
        assert find(page, typed) == COUNTIES[code]
    page.type("#search", "Kansas")
    assert [row[1] for row in page.rows()] == ["20001", "05001", "05049"]


def test_a_place_that_no_longer_exists_has_no_current_figure_and_no_rank(page, counties):
    page.open(counties)
    find(page, "Valdez")
    assert "no longer exists" in page.text("#panel") and "Valdez-Cordova" in page.text("#trust")
    assert page.evaluate("document.querySelectorAll('#panel :is(.rank, .figure)').length") == 0
    (row,) = [row for row in page.rows() if row[1] == "02261"]
    assert row[2:5] == ["–"] * 3 and row[-1] == "No longer exists"
    page.choose("#map-period", 0)
    assert page.text(".rank strong").endswith("of 10")
    page.choose("#map-period", 1)
    find(page, "King")
    assert page.text(".rank strong").endswith("of 9")


def test_an_area_has_a_link_of_its_own(page, counties):
    page.open(counties)
    find(page, "Fulton GA")
    page.choose("#map-measure", 2)
    page.choose("#map-period", 0)
    link, panel = page.evaluate("document.querySelector('#panel a').href"), page.text("#panel")
    assert link == page.evaluate("location.href") and "#area=13121" in link
    page.call("Page.navigate", url="about:blank")
    page.open(counties, link.partition("#")[2])
    assert page.text("#panel") == panel and page.evaluate("scrollY") > 0


def test_the_legend_has_its_ends_and_clear_changes_share_its_colors(page, demo, table):
    page.open(demo / "report.html")
    least, *_, most = map(
        float, page.evaluate("[...document.querySelectorAll('.ramp span')].map(a => a.innerText)")
    )
    medians = table.query("measure == 'median'")["estimate"]
    assert 0.9 * medians.min() < least <= medians.min() and medians.max() <= most < 1.1 * medians.max()
    page.choose("#map-view", "change")
    steps = "scale.all.map(change => scale.classOf(Math.abs(change)))"
    sizes = pd.Series(page.evaluate(steps)).value_counts(normalize=True)
    assert len(sizes) == 4 and sizes.max() < 0.4


@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
def test_a_history_has_the_own_figures_with_windows_as_bars_and_tells_a_departure(
    page, tmp_path, monkeypatch
):
    edges = np.array([0, 1, 2, 4, 8, np.inf])
    tables = [("a", "2011-2015", 30), ("a", "2016", 30), ("b", "2011-2015", 30), ("b", "2016", 9000)]
    # Half of each table is below 2, far under what the made-up draws give.
    counts = pd.concat(
        pd.DataFrame({"area": area, "period": period, "lower": edges[:-1], "upper": edges[1:]}).assign(
            count=size * np.array([0.2, 0.3, 0.2, 0.2, 0.1])
        )
        for area, period, size in tables
    )
    fit = made_up_fit(stmix.IncomeData(counts, single_years=True), "1", locations=(0.8, 0.9, 1.0))
    monkeypatch.setattr(technical, "model_check", lambda fit: ("", 1.0))
    stmix.report(fit, tmp_path / "report.html", "median")
    page.open(tmp_path / "report.html")
    assert page.evaluate("data.periodLabels") == [str(year) for year in range(2011, 2017)]
    find(page, "a")
    marks = page.evaluate("[...document.querySelectorAll('.surveyed')].map(mark => mark.textContent)")
    assert marks == ["Own figure, 2011–2015: 2.0", "Own figure, 2016: 2.0"]
    start, width = page.evaluate(
        "{ const box = document.querySelector('.window').getBBox(); [box.x, box.width] }"
    )
    years = page.evaluate(
        "[...document.querySelectorAll('.history circle')].map(dot => dot.cx.baseVal.value)"
    )
    assert [start < x < start + width for x in years] == [True] * 5 + [False]
    assert "The estimate is" not in page.text("#panel")
    find(page, "b")
    assert "above this area’s own figure for 2016 (2.00) by more" in page.text(".departure")
