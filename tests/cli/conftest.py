import shlex
import sys

import geopandas
import pandas as pd
import pytest
import shapely

import stmix_jax as stmix
from stmix_jax.cli import commands, main
from tests.posterior.made_up import AREAS, made_up_fit

NAMES = ["Doña Ana", "<b>Bold</b> & </script>", "=1+1", "千代田区", "$5 and $6", "NA"]


@pytest.fixture(scope="package")
def demo(tmp_path_factory):
    """A small demo, run as if the geo extra were not installed."""
    folder = tmp_path_factory.mktemp("cli") / "new" / "demo"
    with pytest.MonkeyPatch.context() as patch:
        for package in ("geopandas", "shapely", "pyproj", "pyogrio", "libpysal"):
            patch.setitem(sys.modules, package, None)
        assert main(["demo", "--out", str(folder), "--areas", "60", "--draws", "100"]) == 0
    return folder


@pytest.fixture(scope="package")
def named(tmp_path_factory):
    """The results of a saved fit with polygons and awkward names, beside those inputs."""
    folder = tmp_path_factory.mktemp("named")
    stmix.save(made_up_fit(), folder / "saved.nc")
    boxes = [shapely.box(x, 40, x + 1, 41) for x in range(6)]
    geopandas.GeoDataFrame({"GEOID": AREAS}, geometry=boxes, crs=4326).to_file(folder / "shapes.geojson")
    pd.DataFrame({"area": AREAS, "name": NAMES}).to_csv(folder / "names.csv", index=False)
    command = "summarize saved.nc --boundaries shapes.geojson --names names.csv --measures p99 --out ."
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main([*command.split(), "--unit", "<i>euros</i>"]) == 0
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns its exit status and the lines on standard error."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        capsys.readouterr()
        return main(shlex.split(command)), capsys.readouterr().err.splitlines()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(commands, "render", lambda contents: f"unit: {contents.unit}")


@pytest.fixture
def fitted(monkeypatch, no_figures):
    """Replaces the sampler by made-up draws, and lists the data that it was called with."""
    calls = []

    def fit(data, design, **options):
        calls.append(data)
        return made_up_fit(data, design.formula, draws=4)

    monkeypatch.setattr(commands.fitting, "fit", fit)
    return calls
