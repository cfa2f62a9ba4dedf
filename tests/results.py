"""Folders of results, which the tests of the commands and of the files share."""

import sys

import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.cli import main
from tests.posterior.made_up import AREAS, made_up_fit

NAMES = ["Doña Ana", "<b>Bold</b> & </script>", "=1+1", "千代田区", "$5 and $6", "NA"]


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A small demo, run as if the geo extra were not installed."""
    folder = tmp_path_factory.mktemp("cli") / "new" / "demo"
    with pytest.MonkeyPatch.context() as patch:
        for package in ("geopandas", "shapely", "pyproj", "pyogrio", "libpysal"):
            patch.setitem(sys.modules, package, None)
        assert main(["demo", "--out", str(folder), "--areas", "60", "--draws", "100"]) == 0
    return folder


@pytest.fixture(scope="session")
def named(tmp_path_factory):
    """The results of a saved fit with polygons and awkward names, beside those inputs."""
    import geopandas
    import shapely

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
