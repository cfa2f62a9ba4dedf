import os
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.chains import driver
from stmix_jax.cli import commands, main
from stmix_jax.cli.arguments import build_parser
from stmix_jax.cli.inputs import parse_measures
from stmix_jax.data.island import island
from tests.posterior.made_up import AREAS, made_up_fit

TABLES = "counts.csv --neighbors neighbors.csv --covariates covariates.csv"


def read(path):
    return pd.read_csv(path, dtype={"area": str}, keep_default_na=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def inputs(demo, tmp_path):
    shutil.copytree(demo / "inputs", tmp_path, dirs_exist_ok=True)


def test_the_demo_writes_the_summary_of_its_saved_fit_and_is_near_the_truth(demo):
    table = read(demo / "estimates.csv").drop(columns="name")
    expected = stmix.summarize(stmix.load(demo / "fit.nc"), periods=[1, 6, 11, 16, 21, 26])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-12)
    assert set(table["status"]) == {"observed", "interpolated", "forecast"}
    medians = table.query("measure == 'median'").merge(island(60, 40)[0].truth.astype({"period": int}))
    assert len(medians) == 360 and medians.eval("low < value < high").mean() > 0.8


def test_an_interrupted_fit_resumes_and_gives_the_demos_numbers(demo, inputs, run, no_figures, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = f"fit {TABLES} --formula 'x1 + x2' --names names.csv --periods 1:26:5 --draws 100 --out out"
    with monkeypatch.context() as patch:
        patch.setattr(driver, "draw_chunk", interrupt)
        status, lines = run(command)
    assert (status, lines[-1]) == (130, "stmix: interrupted. Repeat the command to resume.")
    assert list(contents("out")) == ["checkpoint.npz"]

    status, lines = run(f"{command} --seed 1")
    assert status == 1 and "other seed" in lines[-1] and "--overwrite" in lines[-1]

    monkeypatch.setattr(driver, "start_run", None)
    status, lines = run(command)
    assert status == 0 and any(line.startswith("Resuming") for line in lines)
    assert any("NOT converged" in line and "more --draws" in line for line in lines)
    assert contents("out")["estimates.csv"] == (demo / "estimates.csv").read_bytes()


def test_overwrite_drops_a_checkpoint_only_when_it_is_at_fault(inputs, run, no_figures, monkeypatch):
    checkpoint = Path("out/checkpoint.npz")
    checkpoint.parent.mkdir()
    checkpoint.write_text("mine")

    def fit(data, design, **_):
        if checkpoint.exists():
            raise error
        return made_up_fit(data, design.formula, draws=4)

    monkeypatch.setattr(commands.fitting, "fit", fit)
    command = f"fit {TABLES} --formula x1 --measures mean --overwrite --out out"
    error = stmix.InputError(f"{checkpoint} is named first, in a fault of another kind.")
    assert run(command)[0] == 1 and checkpoint.exists()
    error = stmix.InputError.of("checkpoint-damaged", path=checkpoint, kind="BadZipFile")
    assert run(command)[0] == 0 and not checkpoint.exists()


def test_nothing_is_replaced_unasked_and_nothing_stale_is_left(inputs, run, fitted):
    Path("out").mkdir()
    for name in ("estimates.gpkg", "notes.txt"):
        Path("out", name).write_text("mine")
    before, command = contents("out"), f"fit {TABLES} --formula x1 --measures mean --out out"
    for refused in (command, "demo --out out", "summarize fit.nc --out out"):
        status, (line,) = run(refused)
        assert status == 1 and "already holds estimates.gpkg" in line and "--overwrite" in line
    status, (line,) = run(f"{command} --overwrite --boundaries out/estimates.gpkg")
    assert status == 1 and "would be replaced" in line
    assert contents("out") == before and not fitted

    assert run(f"{command} --overwrite --quiet") == (0, [])
    assert set(contents("out")) == {"estimates.csv", "estimates.xlsx", "fit.nc", "report.html", "notes.txt"}


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("fit absent.csv", 1, "absent.csv"),
        ("fit neighbors.csv", 1, "has no income classes"),
        (f"fit {TABLES}", 1, 'covariates (x1, x2), as in --formula "x1"'),
        (f"fit {TABLES} --formula x3", 1, "cannot be evaluated"),
        (f"fit {TABLES} --formula x1 --periods 40", 1, "no covariates for period 40"),
        (f"fit {TABLES} --formula x1 --periods 2 --model spatial_only", 1, "only the rounds"),
        (f"fit {TABLES} --formula x1 --households locations.csv", 1, "households"),
        (
            f"fit {TABLES} --formula x1 --sampling-fraction 0.5 --measures share_below_0.6_median",
            1,
            "have no counts in any round. Pass --households",
        ),
        (f"fit {TABLES} --measures average", 1, "Unknown measure 'average'"),
        (f"fit {TABLES} --boundaries counts.csv", 1, "neither polygons nor"),
        (f"fit {TABLES} --prices 1=100 6", 1, "'6' is not of the form"),
        (f"fit {TABLES} --prices 1=100 6=high", 1, "--prices takes a file, or numbers"),
        (f"fit {TABLES} --geography county", 1, "--geography does not apply"),
        (f"fit {TABLES} --sampling-fraction 5", 1, "--sampling-fraction must be"),
        (f"fit {TABLES} --periods 2020:2010", 2, "neither a number nor a range"),
        (f"fit {TABLES} --level 95", 2, "not between 0 and 1"),
        ("fit", 2, "required: COUNTS"),
        ("summarize counts.csv", 1, "not a saved fit"),
        ("summarize .", 1, "no file fit.nc"),
        ("demo --areas 2", 1, "--areas 2 is not usable"),
    ],
)
def test_bad_input_is_one_line_before_any_work(inputs, run, fitted, command, status, message):
    found, lines = run(f"{command} --quiet --out out")
    assert found == status and len(lines) == 1
    assert lines[0].startswith("stmix: error: ") and message in lines[0]
    assert not fitted and not Path("out").exists()


def test_a_folder_that_cannot_be_made_stops_the_command_before_the_fit(inputs, run, fitted):
    status, (line,) = run(f"fit {TABLES} --formula x1 --quiet --out counts.csv/out")
    assert status == 1 and "counts.csv" in line and not fitted


def test_polygons_without_the_geo_extra_say_how_to_get_it(named, run, monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    status, lines = run(f"summarize {named}/saved.nc --boundaries {named}/shapes.geojson --out out")
    assert status == 1 and "[geo]" in lines[-1]


def test_ids_and_names_stay_text_in_every_file(named):
    names = list(read(named / "names.csv")["name"])
    expected = stmix.summarize(made_up_fit(), "p99", periods=2005)
    # The last area's name is its id.
    csv = read(named / "estimates.csv").query("period == 2005")
    assert list(csv["area"]) == AREAS and list(csv["name"]) == [*names[:2], "'=1+1", *names[3:5], ""]

    rows = list(openpyxl.load_workbook(named / "estimates.xlsx")["estimates"].iter_rows(min_row=2))[1::2]
    assert [(row[0].value, row[-1].value) for row in rows[:5]] == list(zip(AREAS[:5], names, strict=False))
    assert {row[column].data_type for row in rows[:5] for column in (0, -1)} == {"s"}
    np.testing.assert_allclose([row[3].value for row in rows], expected["estimate"])

    layer = geopandas.read_file(named / "estimates.gpkg", layer="estimates_2005")
    assert list(layer["area"]) == AREAS and list(layer["name"][:5]) == names[:5] and layer.crs == 4326
    np.testing.assert_allclose(layer[["p99", "p99_high"]], expected[["estimate", "high"]])
    assert list(layer.bounds["minx"]) == list(range(6))


def test_summarize_pools_regions_with_the_options_given(named, run, no_figures):
    regions = pd.DataFrame({"area": AREAS[:4], "region": ["N", "N", "S", "S"]})
    regions.to_csv("regions.csv", index=False)
    options = "--regions regions.csv --areas S --measures gini --periods 2002 --level 0.5"
    status, lines = run(f"summarize {named}/saved.nc {options} --out out")
    assert status == 0 and "NOT converged" in lines[0]
    expected = stmix.summarize(made_up_fit(), "gini", regions=regions, areas="S", periods=2002, level=0.5)
    pd.testing.assert_frame_equal(read("out/estimates.csv"), expected, check_dtype=False)


def test_new_covariates_add_their_period_and_a_scenario_is_called_one(named, run):
    table = pd.DataFrame({"area": AREAS, "period": 2009, "x": np.linspace(-0.3, 0.4, 6)})
    table.to_csv("new.csv", index=False)
    assert run(f"summarize {named}/saved.nc --covariates new.csv --measures mean --out out")[0] == 0
    expected = stmix.summarize(
        stmix.with_covariates(made_up_fit(), table), "mean", periods=[2000, 2005, 2009]
    )
    np.testing.assert_allclose(read("out/estimates.csv")["estimate"], expected["estimate"])
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "together, 2009 (forecast)" in page and "A scenario" not in page

    table.assign(period=2005).to_csv("other.csv", index=False)
    assert run(f"summarize {named}/saved.nc --covariates other.csv --measures mean --out other")[0] == 0
    top = Path("other/report.html").read_text(encoding="utf-8").partition('id="changes"')[0]
    assert "A scenario, not an estimate" in top and "too narrow" not in top
    status, lines = run(f"summarize {named}/saved.nc --formula x --out none")
    assert status == 1 and "--formula only serves --covariates" in lines[-1]


def test_the_stop_rule_reaches_the_fit(inputs, run, monkeypatch):
    def refuse(*_, until, **__):
        raise stmix.InputError(f"until {until}")

    monkeypatch.setattr(commands.fitting, "fit", refuse)
    assert run(f"fit {TABLES} --formula x1 --until estimates --out out")[1][-1].endswith("until estimates")


def test_a_saved_fit_keeps_its_unit_and_names(demo, run, no_figures):
    assert run(f"summarize {demo} --measures mean --periods 21 --out out")[0] == 0
    assert list(read("out/estimates.csv")["name"]) == list(read(demo / "inputs/names.csv")["name"])
    assert Path("out/report.html").read_text() == "unit: simulated units"


def test_census_exports_and_polygons_are_enough(named, run, fitted):
    ids = ["01001", "01003", "01005", "01007", "01009", "01011"]
    geopandas.read_file(named / "shapes.geojson").assign(GEOID=ids).to_file("counties.geojson")
    classes = ["Less than $25,000", "$25,000 to $74,999", "$75,000 or more"]
    labels = ["Estimate!!Total:", *(f"Estimate!!Total:!!{each}" for each in classes)]
    for year, codes in {2015: ["01001", "01999"], 2020: ["01001", "01003"]}.items():
        rows = [["Geography", "Geographic Area Name", *labels]]
        rows += [[f"0500000US{code}", f"County {code}", 6000, 1000, 3000, 2000] for code in codes]
        columns = ["GEO_ID", "NAME", *(f"B19001_00{number}E" for number in range(1, 5))]
        pd.DataFrame(rows, columns=columns).to_csv(f"ACSDT5Y{year}.B19001-Data.csv", index=False)
    command = "fit ACSDT5Y*.csv --boundaries counties.geojson --sampling-fraction 0.01 --measures mean"

    status, lines = run(f"{command} --out plain")
    assert status == 0 and list(fitted[0].areas) == [*ids, "01999"]
    for option in ("--prices", "--crosswalk", "--surveyed-only"):
        assert any(line.startswith("warning") and option in line for line in lines)

    status, lines = run(
        f"{command} --prices 2015=80 2020=100 --crosswalk 01999=01003 --surveyed-only --out all"
    )
    assert status == 0 and not any("--crosswalk" in line for line in lines)
    data = fitted[1]
    assert list(data.areas) == ids[:2] and data.observed.all() and data.adjacency.nnz == 2
    np.testing.assert_allclose(data.cells.edges[0], [0, 31_250, 93_750, np.inf])
    assert Path("all/report.html").read_text() == "unit: 2020 dollars"


@pytest.mark.parametrize(
    ("file", "options", "areas", "unit"),
    [
        ("FEH_00200522_210104144455.csv", "--sampling-fraction 0.01", 1241, "million yen"),
        ("ACSST5Y2020.S1901-Data.csv", "--geography state", 1, "2020 dollars"),
    ],
)
def test_real_exports_are_recognized(real_data, run, fitted, file, options, areas, unit):
    assert run(f"fit '{real_data / 'exports' / file}' {options} --measures mean --out out")[0] == 0
    assert len(fitted[0].areas) == areas and Path("out/report.html").read_text() == f"unit: {unit}"


def test_periods_and_measures_are_read_as_typed():
    words = ["summarize", "f", "--out", "o", "--periods", "1,3", "2010-2012", "0:0.3:0.1"]
    assert build_parser().parse_args(words).periods == [1, 3, 2010, 2011, 2012, 0, 0.1, 0.2, 0.3]
    names = ["p90/p10", "poverty_gap_0.6_median", "atkinson_2", "income_share_p90_p100"]
    parsed = [each.name for each in parse_measures([*names, "Mean,gini", "share_below_25,000", "mean"])]
    assert parsed == [*names, "mean", "gini", "share_below_25000"]


def test_help_needs_no_jax(capsys):
    code = (
        "import sys; from stmix_jax.cli import main; main(['fit', '--help']); sys.exit('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert main([]) == 0 and "summarize" in capsys.readouterr().out


@pytest.mark.slow
def test_a_second_run_finds_the_compiled_code_and_gives_the_same_estimates(tmp_path):
    variables = {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "JAX_LOG_COMPILES": "1",
    }
    hits, tables = [], []
    for name in ("first", "second"):
        command = [sys.executable, "-m", "stmix_jax.cli", "demo", "--areas", "12", "--draws", "20"]
        done = subprocess.run(
            [*command, "--out", tmp_path / name],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=True,
        )
        hits.append("cache hit for 'jit_recorded_chunk'" in done.stderr)
        tables.append((tmp_path / name / "estimates.csv").read_text())
    assert hits == [False, True]
    assert tables[0] == tables[1]
