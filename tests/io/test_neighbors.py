import json
import re
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from shapely import Point, box

from stmix_jax import IncomeData, InputError, StmixWarning, read_boundaries, read_neighbors
from tests.data.samples import counts_table, edge_list, links, write

# A chain of three areas, and an island.
IDS = ["01001", "01003", "01005", "02001"]
A, B, C, D = IDS
MATRIX = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
LABELED = pd.DataFrame(MATRIX, IDS, IDS)
MAPPING = {A: [B], B: [A, C], C: [B], D: []}


def polygons():
    shapes = [box(0, 0, 1, 1), box(1, 0.2, 2, 0.8), box(2, 0, 3, 1), box(9, 9, 10, 10)]
    return geopandas.GeoDataFrame({"AREA": [1.0, 0.6, 1.0, 1.0], "GEOID": IDS}, geometry=shapes, crs=4326)


def topojson():
    corners = [shape.exterior.coords[:] for shape in polygons().geometry]
    features = [{"type": "Polygon", "arcs": [[arc]], "id": area} for arc, area in enumerate(IDS)]
    layers = {"states": features[:1], "counties": features}
    objects = {name: {"type": "GeometryCollection", "geometries": found} for name, found in layers.items()}
    return json.dumps({"type": "Topology", "arcs": corners, "objects": objects})


def assert_is_the_chain(source):
    table = read_neighbors(source)
    assert links(table) == {(A, B), (B, C)}
    assert list(table.loc[table["neighbor"].isna(), "area"]) == [D]
    assert f"1 connected component, 1 island ({D})" in table.attrs["notes"][-1]
    for neighbors in (source, table):
        np.testing.assert_array_equal(
            IncomeData(counts_table([A]), neighbors=neighbors, surveyed_only=False).adjacency.toarray(),
            MATRIX,
        )


OBJECTS = {
    "edge list": edge_list((B, A), (B, C), (C, B), (D, D)),
    "other headings": pd.DataFrame({"one": [A, B, D], "two": [B, C, None]}),
    "lists in cells": pd.DataFrame({"area": IDS, "neighbors": list(MAPPING.values())}),
    "pairs": [(A, B), (C, B), (D, None)],
    "dict": MAPPING,
    "dict of weights": {A: {B: 0.5, C: 0}, C: {B: 1}, D: {}},
    "matrix": LABELED,
    "reordered weights": LABELED[[C, A, D, B]] / 2,
    "polygons": polygons(),
    "indexed polygons": polygons().set_index("GEOID").geometry,
}
FILES = {
    "edges.csv": f"Area;Neighbour\n{A};{B}\n{B};{C}\n{D};\n",
    "bare.txt": f"{A} {B}\n{B} {C}\n{D} {D}\n",
    "matrix.csv": LABELED.to_csv(),
    "dict.json": json.dumps(MAPPING),
    "w.gal": f"0 4 layer GEOID\n{A} 1\n{B}\n{D} 0\n\n{B} 2\n{A} {C}\n{C} 1\n{B}\n",
    "w.GWT": f"0 4 layer GEOID\n{A} {B}  0.5\n{C} {B} 2\n{D} {D} 0\n",
    "2010.txt": f'"Añ, AL"\t{A}\t"Añ, AL"\t{A}\n\t\t"B, AL"\t{B}\n'
    f'\t{C}\t"B, AL"\t{B}\n"D, AK"\t{D}\t"D, AK"\t{D}\n',
    "2023.txt": "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
    f"A, AL|{A}|B, AL|{B}|5\nB, AL|{B}|C, AL|{C}|0\nD, AK|{D}|||\n",
    "shapes.topojson": topojson(),
    "shapes.json": polygons().to_json(),
}


@pytest.mark.parametrize("form", OBJECTS)
def test_objects(form):
    assert_is_the_chain(OBJECTS[form])


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name):
    assert_is_the_chain(write(tmp_path, FILES[name], name, "latin-1"))


@pytest.mark.parametrize("name", ["s.shp", "s.geojson", "s.gpkg", "s.shp.zip"])
def test_gis_files(tmp_path, name):
    polygons().to_file(tmp_path / name)
    assert_is_the_chain(tmp_path / name)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_libpysal():
    import libpysal

    weights = libpysal.weights.W(MAPPING, silence_warnings=True)
    assert_is_the_chain(weights)
    assert_is_the_chain(libpysal.graph.Graph.from_W(weights))


def test_numbered_sources_take_their_ids(tmp_path):
    gal = write(tmp_path, "4\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n", "w.gal")
    for source in (MATRIX, sparse.csr_array(MATRIX), gal):
        assert_is_the_chain(read_neighbors(source, ids=IDS))
    with pytest.raises(InputError, match="not the record numbers"):
        read_neighbors(gal, ids=IDS[:3])


def test_contiguity_and_tolerance():
    shapes = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(2, 1, 3, 2), box(3.01, 1, 4, 2)]
    frame = geopandas.GeoDataFrame({"area": list("abcd")}, geometry=shapes)
    assert links(read_neighbors(frame, contiguity="rook")) == {("a", "b")}
    assert links(read_neighbors(frame)) == {("a", "b"), ("b", "c")}
    assert links(read_neighbors(frame, tolerance=0.02)) == {("a", "b"), ("b", "c"), ("c", "d")}


def test_boundaries_join_parts_and_skip_polygons_without_id():
    shapes = read_boundaries(polygons().assign(key=["x", "y", "x", None]), area="key")
    assert (list(shapes.columns), list(shapes["area"]), shapes.crs) == (
        ["area", "geometry"],
        ["x", "y"],
        "EPSG:4326",
    )
    assert shapes.geometry[0].area == 2
    assert "1 polygon without an id" in shapes.attrs["notes"][0]


def test_the_id_column_is_found_by_the_counts():
    shapes = polygons().rename(columns={"GEOID": "KEY"})
    assert IncomeData(counts_table([1001]), neighbors=shapes, surveyed_only=False).adjacency.nnz == 4
    with pytest.raises(InputError, match=r"KEY.*area="):
        read_neighbors(shapes)


def test_doubtful_sources(tmp_path):
    with pytest.warns(StmixWarning, match="distances"):
        read_neighbors(pd.DataFrame(1 - np.eye(6), list("abcdef"), list("abcdef")))
    with pytest.warns(StmixWarning, match=f"without a polygon.*{D}"):
        read_neighbors(polygons().set_geometry([*polygons().geometry[:3], None]))
    with pytest.warns(StmixWarning, match="1 feature could not be read"):
        read_neighbors(
            write(tmp_path, FILES["shapes.json"].replace('"Feature"', '"Faeture"', 1), "s.geojson")
        )
    broken = re.sub(r'("coordinates": \[+)[\d.]+', r"\1null", FILES["shapes.json"], count=1)
    with pytest.warns(StmixWarning, match="1 feature could not be read"):
        read_boundaries(write(tmp_path, broken, "s.geojson"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (MATRIX, "without ids"),
        (pd.DataFrame(MATRIX), "without ids"),
        (LABELED.rename(columns={D: "x"}), "only one has 02001, x"),
        (-LABELED, "negative"),
        (geopandas.GeoDataFrame({"area": ["a"]}, geometry=[Point(0, 0)]), "points or lines"),
        (("w.gal", "0 2 l id\na 2\nb\nb 1\na\n"), "row 2: area a announces 2 neighbors but lists 1"),
        (("w.gal", "0 3 l id\na 1\nb\nb 1\na\n"), "announces 3 areas but holds 2"),
        (("w.gwt", "0 2 l id\na b\n"), "row 2 must hold two area ids and a weight"),
        (("e.csv", "a,b\nc,d\n"), "a link or a header"),
        (("e.csv", "area,neighbor\n"), "has no rows"),
        (("s.geojson", '{"type": "FeatureColl'), "Cannot read polygons"),
    ],
)
def test_what_is_refused(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        read_neighbors(write(tmp_path, source[1], source[0]) if isinstance(source, tuple) else source)


def test_polygons_without_the_extra_say_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r"stmix-jax\[geo\]"):
        read_neighbors(write(tmp_path, topojson(), "s.topojson"))
