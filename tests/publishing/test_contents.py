"""The numbers and words of the report and the workbook, without a browser."""

import re
from base64 import b64decode
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from matplotlib.transforms import Bbox
from scipy import stats

import stmix_jax as stmix
from stmix_jax.cli import main
from stmix_jax.cli.console import reworded
from stmix_jax.measures.names import resolve
from stmix_jax.messages import Message, templates
from stmix_jax.model.options import PRESETS
from stmix_jax.plots.geometry import MapGeometry
from stmix_jax.publishing import extras, opening, page, payload
from stmix_jax.publishing.contents import IN_WINDOW, WITHOUT_COUNTS, Contents, Grid, chosen_periods
from stmix_jax.publishing.own_figures import own_figures
from stmix_jax.publishing.wording import tail_sentence
from stmix_jax.publishing.workbook import write_workbook
from tests.assessment import windows
from tests.posterior.made_up import AREAS, HOUSEHOLDS, made_up_data, made_up_fit
from tests.publishing.counties import COUNTIES, census_fit

# The page takes its other numbers in silence, since the table has given the warnings.
pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")


def contents_of(fit, table=None, households=None):
    measures = resolve(["median", "gini"] if table is None else table["measure"])
    contents = Contents(fit=fit, measures=measures, households=households, unit="euros")
    if table is not None:
        contents.table = table
    return contents


@pytest.fixture(scope="module")
def contents():
    return contents_of(made_up_fit(draws=250), households=HOUSEHOLDS)


def words(markup):
    return re.sub(r"<[^>]+>", "", markup)


def test_the_whole_map_is_the_pool_of_the_areas_that_have_weights(contents):
    whole = extras.whole_map(contents, Grid(contents))
    pooled = {"regions": dict.fromkeys(AREAS, "all"), "households": HOUSEHOLDS}
    expected = stmix.summarize(contents.fit, ["median", "gini"], periods=2005, **pooled)
    np.testing.assert_allclose(np.hstack(whole.levels[1]), expected[["estimate", "low", "high"]])
    moved = stmix.change(contents.fit, "gini", 2000, 2005, **pooled)
    np.testing.assert_allclose(np.hstack(whole.changes[0, 1])[1:], moved[["estimate", "low", "high"]])

    unweighted = contents_of(made_up_fit())
    grid = Grid(unweighted)
    text = words(opening.summary(unweighted, grid, extras.whole_map(unweighted, grid)))
    assert "The 5 areas with counts together, 2005" in text


def test_changes_and_ranks_from_few_draws_agree_with_those_from_all(contents, monkeypatch):
    monkeypatch.setattr("stmix_jax.publishing.contents._KEPT_VALUES", 0)
    contents = replace(contents)
    assert contents.scores.shape[1] == 100
    compared = extras.comparisons(contents, Grid(contents))
    for position, measure in enumerate(["median", "gini"]):
        full = stmix.change(contents.fit, measure, 2000, 2005, relative=measure == "median")
        # A limit has a Monte Carlo error of 0.14 sd from 100 draws and 0.12 sd from 500. Allow four.
        for end in ("low", "high"):
            gap = getattr(compared.changes[0, 1], end)[position] - full[end]
            assert np.all(np.abs(gap) < 4 * np.hypot(0.14, 0.12) * full["sd"])
        ranks = stmix.rank(contents.fit, measure, periods=2005)
        np.testing.assert_allclose(compared.ranks[:, position, 1].T, ranks[["low", "high"]], atol=1)


@pytest.mark.parametrize(
    ("overall", "sentence"),
    [
        ([-0.052, -0.0701, -0.0349], "Median income fell by 5.2% overall (−7.0% to −3.5%)"),
        ([0.01, -0.0195, 0.0395], "Median income shows no clear change overall: +1% (−2% to +4%)"),
        ([0.0562, 0.0561, 0.0563], "Median income rose by 5.6% overall (+5.6% to +5.7%)"),
    ],
)
def test_a_change_is_told_only_as_far_as_its_interval_allows(contents, overall, sentence):
    change = extras.Interval(*np.tile(overall, (2, 1, 1)).transpose(2, 0, 1))
    whole = extras.Whole(6, True, {}, {(0, 1): change})
    middle = np.tile([-3.0, -0.5, 0, 0.9, 2, 2], (2, 1))
    compared = extras.Comparisons({(0, 1): extras.Interval(middle, middle - 1, middle + 1)}, None)
    text = words(opening.changes(contents, Grid(contents), whole, compared))
    assert sentence in text and "Down in 1 area Unclear in 3 Up in 2" in text
    assert "Inflation has been taken out" in text and "no change of their own" in text


def test_doubts_stand_at_the_top_and_no_folder_is_named(named):
    page = (named / "report.html").read_text(encoding="utf-8")
    top = page.partition('<section id="summary"')[0]
    assert "Not ready to publish" in top and "intervals in this report are too narrow" in top
    assert "shapes.geojson" in page and str(named) not in page


def test_advice_stays_in_the_appendix_and_the_reader_gets_its_meaning():
    plain = [code.removesuffix(".plain") for code in templates() if code.endswith(".plain")]
    assert plain and templates().keys() >= set(plain)
    far = Message("far-periods", periods=[20], rounds=[2000])
    text = page.render(replace(contents_of(made_up_fit()), warnings=[far], worded=reworded))
    top, appendix = text.partition("</style>")[2].partition("<script")[0].split('<details id="appendix">')
    assert far.with_flags() in appendix and "beta[1, Intercept]" in appendix
    assert Message("far-periods.plain") in top and "--" not in top and "beta[" not in top


@given(estimate=st.floats(1e3, 1e7), margin=st.floats(1e-3, 0.5))
def test_an_amount_has_its_sign_and_only_the_digits_that_its_interval_supports(contents, estimate, margin):
    measure = contents.wording(contents.measures[0], np.array([estimate]))
    interval = estimate * (1 + margin * np.array([0, -1, 1]))
    shown = np.array([float(text.removeprefix("€").replace(",", "")) for text in measure.texts(interval)])
    width = interval[2] - interval[1]
    assert shown[1] <= shown[0] <= shown[2] and shown[1] < shown[2]
    assert np.abs(shown - interval).max() <= max(width / 8, 1) * 1.001
    unit = 10 ** np.floor(np.log10(width / 4.001))
    assert unit < 1 or not (shown % unit).any()


def test_own_figures_are_exact_for_log_normal_counts_and_missing_in_the_open_class():
    edges = np.array([0, 1, 2, 4, 8, np.inf])
    incomes = {"a": stats.lognorm(0.7, scale=3), "rich": stats.lognorm(0.7, scale=12)}
    counts = pd.concat(
        pd.DataFrame({"area": area, "period": 2000, "lower": edges[:-1], "upper": edges[1:]}).assign(
            count=400 * np.diff(own.cdf(edges))
        )
        for area, own in incomes.items()
    )
    means = pd.DataFrame({"area": ["a"], "period": 2000, "mean": 3.8, "se": 0.1})
    data = stmix.IncomeData(counts, known_means=means)
    median, share, mean, gini = (
        own_figures(data, each, 0.95) for each in resolve(["median", "share_below_5", "mean", "gini"])
    )
    assert list(median["area"]) == ["a"] and median["estimate"].item() == pytest.approx(3)
    # A sample median has the standard error 1 / (2 f sqrt(n)). Reading between edges adds a little.
    error = 1 / (2 * incomes["a"].pdf(3) * 20)
    assert 1 < (median["high"] - median["low"]).item() / (2 * 1.96 * error) < 1.1
    np.testing.assert_allclose(share["estimate"], [own.cdf(5) for own in incomes.values()])
    np.testing.assert_allclose(mean[["estimate", "low"]], [[3.8, 3.604]], atol=1e-4)
    assert gini is None


def test_a_year_within_a_window_is_not_said_to_lack_counts():
    counts = made_up_fit().data.counts.query("area in ['01', '04']")
    windows = counts.assign(period=counts["period"].map({2000: "1998-2000", 2005: "2001-2003"}))
    contents = contents_of(made_up_fit(stmix.IncomeData(windows, single_years=True), "1"))
    contents.table = contents.table.assign(status="interpolated")
    grid = Grid(contents)
    assert grid.status.T.tolist() == [[IN_WINDOW] * 6, [IN_WINDOW] * 3 + [WITHOUT_COUNTS] * 3]
    assert "In 2003, 1 of the 2 areas have counts" in words(opening.trust(contents, grid, None, 1))


def test_a_preview_is_called_one_in_the_page_and_the_workbook(tmp_path):
    fit = made_up_fit()
    stmix.save(replace(fit, settings=replace(fit.settings, sampler="variational")), tmp_path / "saved.nc")
    assert main(f"summarize {tmp_path}/saved.nc --measures median --out {tmp_path}".split()) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Approximate preview: do not publish" in page.partition('class="lead"')[0]
    book = openpyxl.load_workbook(tmp_path / "estimates.xlsx")
    assert book.active["B3"].value.startswith("Approximate preview")
    assert "approximate" in next(book["estimates"].values)


def test_a_long_series_keeps_the_rounds_and_both_ends():
    periods, rounds = np.arange(2008, 2024), np.array([2010, 2015, 2020])
    assert chosen_periods(periods, rounds, 6) == [2008, 2010, 2012, 2015, 2020, 2023]
    assert chosen_periods(periods, rounds, 1) == [2020]


def test_detailed_outlines_are_thinned_to_the_limit(monkeypatch):
    monkeypatch.setattr(payload, "MOST_CORNERS", 10_000)
    angles = np.linspace(0, 2 * np.pi, 50_000)
    circle = Outline(np.c_[np.cos(angles), np.sin(angles)], closed=True)
    layout = MapGeometry(pd.Index(["a"]), np.zeros((1, 2)), Bbox([[-1, -1], [1, 1]]), [circle])
    packed = payload._polygons(layout, np.array([0]), None)["corners"]["base64"]
    corners = np.frombuffer(b64decode(packed), "<u2").reshape(-1, 2) / 65535 * 2 - 1
    assert 5000 < len(corners) <= 10_000
    np.testing.assert_allclose(np.hypot(*corners.T), 1, atol=0.002)


def test_the_workbook_has_formats_widths_the_unit_and_the_warnings(named):
    book = openpyxl.load_workbook(named / "estimates.xlsx")
    sheet, notes = book["estimates"], [row for row in book["notes"].values if row[0]]
    assert book.sheetnames[0] == "estimates" and book.active.title == "notes"
    assert (sheet["D2"].number_format, sheet["A2"].number_format) == ("#,##0.0", "@")
    assert sheet.column_dimensions[sheet[1][-1].column_letter].width > len("<b>Bold</b> & </script>")
    assert ("Unit", "<i>euros</i>") in notes
    warnings = " ".join(text for term, text in notes if term == "Warning")
    assert "Not ready to publish" in warnings and "too narrow" in warnings
    assert set(pd.read_csv(named / "estimates.csv")) - dict(notes).keys() == {
        "area",
        "period",
        "measure",
        "name",
    }


@given(
    name=st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), min_size=1),
    value=st.floats(-1e12, 1e12) | st.sampled_from([np.nan, np.inf]),
)
def test_any_name_and_number_survive_the_workbook(contents, tmp_path_factory, name, value):
    table = contents.table[:2].assign(name=name, estimate=value, measure=["share_below_3", "mean"])
    path = tmp_path_factory.getbasetemp() / "any.xlsx"
    write_workbook(contents_of(contents.fit, table=table), path)
    row = openpyxl.load_workbook(path)["estimates"][2]
    assert (row[-1].value, row[-1].data_type) == (name, "s") and row[3].number_format.endswith("%")
    assert row[3].value == (None if np.isnan(value) else "inf" if np.isinf(value) else value)


def test_the_files_give_single_years_and_name_the_tables(tmp_path):
    stmix.report(windows.true_fit(), [tmp_path / "a.html", tmp_path / "a.xlsx"], "median")
    text = words((tmp_path / "a.html").read_text(encoding="utf-8").partition('id="appendix"')[0])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    for said in (text, dict(book["notes"].values)["Tables"]):
        assert "2013 (1 area), 2010-2014 (2 areas), 2015 (1 area)" in said
    assert re.search(r"In 2015–2019, [\d.]+% of the households counted", text)
    rows = [row for row in book["estimates"].values if row[0] == "small"]
    assert [row[1] for row in rows] == list(windows.YEARS)
    np.testing.assert_allclose(
        [row[3] for row in rows], np.exp([*map(windows.location, windows.YEARS)]), 0.01
    )


def test_a_region_has_counts_in_a_window_if_its_own_members_do():
    regions = {"small": "south", "mixed": "north"}
    grid = Grid(Contents(fit=windows.true_fit(), measures=resolve("median"), regions=regions))
    assert grid.status[grid.periods == 2015].tolist() == [[WITHOUT_COUNTS, IN_WINDOW]]


@pytest.mark.parametrize("households", [None, dict.fromkeys(COUNTIES, 6000)])
def test_a_place_that_has_ended_leaves_its_region_and_the_whole_map(households):
    fit, alaska = census_fit(), ["02020", "02063", "02261"]
    regions = pd.DataFrame({"area": [*alaska, "02261"], "region": ["Alaska"] * 3 + ["Valdez"]})
    contents = Contents(fit=fit, measures=resolve("mean"), regions=regions, households=households)
    means = stmix.summarize(fit, "mean").pivot(index="area", columns="period", values="estimate")
    expected = [means.loc[alaska, 2015].mean(), means.loc[alaska[:2], 2020].mean(), *means.loc["02261"]]
    np.testing.assert_allclose(contents.table["estimate"], expected, rtol=1e-5)
    np.testing.assert_allclose(stmix.summarize(fit, "mean", regions=regions)["estimate"], expected, rtol=1e-5)
    assert contents.table["ended"].tolist() == [False, False, False, True]
    whole = extras.whole_map(contents, Grid(contents))
    assert whole.levels[1].estimate.item() == pytest.approx(means[2020].drop("02261").mean(), rel=1e-5)
    heading = f"All {len(COUNTIES) - 1} counties together, 2016–2020"
    assert heading in words(opening.summary(contents, Grid(contents), whole))


def test_the_words_on_the_top_class_say_what_its_income_rests_on():
    fit, counts = made_up_fit(), made_up_data().counts

    def said(data=fit.data, model="extended", tail=None):
        return tail_sentence(replace(fit, data=data, model=PRESETS[model]), tail)

    totals = counts.assign(class_income=counts["count"] * (1.1 * counts["lower"] + 0.5))
    lower = totals.assign(class_income=totals["class_income"].where(totals["upper"] < np.inf))
    totals, lower = (stmix.IncomeData(each, sampling_fraction=1) for each in (totals, lower))
    means = made_up_data((("a", "01", 2000, 1, 6.0, 0.1),))
    assert "total income is published" in said(totals) and "Published mean incomes" in said(means)
    assert "tax data" not in said(totals) + said(means)
    for alone in (said(), said(lower), said(totals, "standard")):
        assert "as in household surveys. In tax data" in alone
    assert "extrapolated" in said(means, tail="mixture")
