"""The files from Python, and the ranks and changes of the command line."""

from dataclasses import replace
from html import escape

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.cli import main
from stmix_jax.publishing import page, technical
from tests.posterior.made_up import AREAS, made_up_fit
from tests.publishing.counties import COUNTIES, census_fit, county_shapes

pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(technical, "_check_figure", lambda check: "")


def read(path):
    return pd.read_csv(path, dtype={"area": str}, keep_default_na=False)


def test_python_writes_what_the_command_writes_and_warns_at_the_callers_line(named, tmp_path):
    files = ["report.html", "estimates.xlsx", "estimates.gpkg", "estimates.csv"]
    given = {"boundaries": named / "shapes.geojson", "names": named / "names.csv", "unit": "<i>euros</i>"}
    with pytest.warns(stmix.StmixWarning) as caught:
        stmix.report(made_up_fit(), files, "p99", **given)
    assert (stmix.ConvergenceWarning, __file__) in {(each.category, each.filename) for each in caught}
    for name, opened in zip(files[1:], (pd.read_excel, read_layer, read), strict=True):
        pd.testing.assert_frame_equal(opened(name), opened(named / name))
    own, commands = ((folder / files[0]).read_text(encoding="utf-8") for folder in (tmp_path, named))
    for part in (lambda text: text.partition('id="appendix"')[0], lambda text: text.partition("<footer")[2]):
        assert part(own) == part(commands)
    assert "--model extended" in commands and "model=&#x27;extended&#x27;" in own


def read_layer(path, period=2005):
    return geopandas.read_file(path, layer=f"estimates_{period}")


def test_the_users_words_are_text_in_every_file(tmp_path):
    words = {"title": "=1+1 </title><b>$title", "source": "<i>Tax & Co</i>", "note": "<script>1</script>"}
    about = {"kind": "<u>Kreis/<u>Kreise", "universe": "<s>returns", "currency": '{} "<q>kr'}
    stmix.report(made_up_fit(), ["a.html", "a.xlsx"], "median", about=about, **words)
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(escape(each) in text for each in [*words.values(), "6 <u>Kreise", "of the <s>returns"])
    assert not any(each in text for each in ("<b>", "<i>", "<script>1", "<u>", "<s>", "<q>"))
    book = openpyxl.load_workbook("a.xlsx")
    assert (book["notes"]["A1"].value, book["notes"]["A1"].data_type) == (words["title"], "s")
    assert {("Source", words["source"]), ("Note", words["note"])} <= set(book["notes"].values)
    assert book["estimates"]["D2"].number_format == '#,##0.00" <q>kr"'


def test_the_geopackage_keeps_the_flags():
    fit = census_fit()
    fit, measures = replace(fit, settings=replace(fit.settings, sampler="variational")), ["p95", "p1"]
    stmix.report(fit, "a.gpkg", measures, boundaries=county_shapes())
    layer, table = read_layer("a.gpkg", 2020), stmix.summarize(fit, measures, periods=2020)
    assert layer["approximate"].all() and list(layer["area"][layer["ended"]]) == ["02261"]
    for flag in ("unreliable", "in_open_class"):
        flags = layer[[f"{name}_{flag}" for name in measures]].to_numpy().ravel()
        assert list(flags) == list(table[flag])
    assert table["in_open_class"].any() and not table["in_open_class"].all()


def test_new_covariates_add_their_period_and_regions_keep_their_own_kind(tmp_path):
    updated = stmix.with_covariates(made_up_fit(), pd.DataFrame({"area": AREAS, "period": 2009, "x": 0.1}))
    given = {"regions": {"01": "N", "02": "S"}, "about": {"kind": "province"}, "names": {"N": "North"}}
    stmix.report(updated, ["a.csv", "a.html"], "median", **given)
    assert read("a.csv")[["period", "name"]].to_numpy()[:3].tolist() == [
        [year, "North"] for year in (2000, 2005, 2009)
    ]
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "2 provinces" in text and "The 5 areas with counts together" in text


def test_an_area_whose_counts_stop_has_ended_only_if_the_data_say_so():
    stmix.report(made_up_fit(), "all.csv", "mean")
    stmix.report(made_up_fit(), "some.csv", "mean", about={"ended": ["01", "04"]}, periods=[2000, 2008])
    assert "ended" not in read("all.csv")
    assert read("some.csv").query("ended")[["area", "period"]].to_numpy().tolist() == [["04", 2008]]


@pytest.mark.parametrize(
    ("path", "options", "code"),
    [
        ("report.pdf", {}, "unknown-report-file"),
        (["a.html", "absent/a.xlsx"], {}, "output-folder-missing"),
        (["a.html", "a.gpkg"], {}, "geopackage-needs-polygons"),
        ("names.csv", {"names": "names.csv"}, "input-among-results"),
        ("a.html", {"about": {"sauce": "ACS"}}, "unusable-about"),
        ("a.html", {"about": {"ended": ["99"]}}, "no-such-areas"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, path, options, code):
    (tmp_path / "names.csv").write_text("area,name\n01,One\n")
    with pytest.raises(stmix.InputError) as caught:
        stmix.report(made_up_fit(), path, **options)
    assert caught.value.code == code and [each.name for each in tmp_path.iterdir()] == ["names.csv"]


def test_the_command_exports_the_ranks_and_changes_of_existing_areas(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render", lambda contents: f"{contents.heading}: {contents.credits}")
    stmix.save(fit := census_fit(), "fit.nc")
    command = "summarize fit.nc --measures median gini --out out --overwrite"
    assert main(f"{command} --ranks --changes 2015 2020 --title T --source S --note N".split()) == 0
    said = (tmp_path / "out/report.html").read_text()
    assert said == "T: {'Source': 'S', 'Unit': '2020 dollars', 'Note': 'N'}"
    existing, columns = sorted(set(COUNTIES) - {"02261"}), ["estimate", "low", "high"]
    ranks, changes = read("out/estimates_ranks.csv"), read("out/estimates_changes.csv")
    assert ranks.groupby("period")["area"].nunique().tolist() == [10, 9]
    expected = stmix.rank(fit, "gini", periods=2020, areas=existing)
    np.testing.assert_allclose(
        ranks.query("period == 2020 and measure == 'gini'")[columns], expected[columns]
    )
    for measure, relative in {"median": True, "gini": False}.items():
        rows = changes[(changes["measure"] == measure) & (changes["relative"] == relative)]
        expected = stmix.change(fit, measure, 2015, 2020, relative=relative, areas=existing)
        np.testing.assert_allclose(rows[columns], expected[columns])
        assert list(rows["name"]) == [COUNTIES[area] for area in existing]

    assert main(command.split()) == 0 and not list(tmp_path.glob("out/estimates_*"))
