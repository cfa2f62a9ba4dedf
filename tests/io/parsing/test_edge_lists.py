import json
from itertools import combinations, permutations

import pandas as pd
import pytest

from stmix_jax import IncomeData, StmixWarning, read_boundaries, read_neighbors
from tests.data.samples import counts_table, links, write

CHAIN = {("a", "b"), ("b", "c"), ("c", "d")}


@pytest.mark.parametrize("form", ["{}, {}", "{};{}", "{} {}", "{}|{}", "['{}', '{}']", 'c("{}", "{}")'])
def test_neighbors_listed_in_a_cell(form):
    cells = {"a": "b", "b": form.format("a", "c"), "c": form.format("b", "d"), "d": "c"}
    assert links(read_neighbors(cells)) == CHAIN
    assert links(read_neighbors(pd.DataFrame(cells.items(), columns=["area", "neighbors"]))) == CHAIN


@pytest.mark.parametrize("names", [("Ash, AL", "Elm, AL", "Oak, AL"), ("Ash", "Elm", "North Ash")])
def test_a_name_with_a_comma_or_a_space_is_no_list(names):
    pairs = {names[:2], names[1:]}
    assert links(read_neighbors(pd.DataFrame(list(pairs), columns=["area", "neighbor"]))) == pairs


@pytest.mark.parametrize(("heading", "kind"), [("value", int), ("Freq", float), ("touches", bool)])
def test_a_matrix_in_long_form(heading, kind):
    rows = [(*pair, kind(pair in CHAIN)) for pair in combinations("abcde", 2)]
    table = read_neighbors(pd.DataFrame(rows, columns=["from", "to", heading]))
    assert (links(table), list(table["area"])[-1]) == (CHAIN, "e")


def test_zero_weights_of_a_graph_are_no_links():
    from libpysal.graph import Graph

    rows = [(*pair, float(tuple(sorted(pair)) in CHAIN)) for pair in permutations("abcd", 2)]
    graph = Graph.from_adjacency(pd.DataFrame(rows, columns=["focal", "neighbor", "weight"]))
    assert links(read_neighbors(graph)) == CHAIN


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.csv", "area,neighbor,flag\na,b,1\nb,c,0\nc,d,1", "'flag' is 0 or false in 1 row"),
        ("n.csv", "area,neighbor,neighbor2\na,b,\nb,c,a\nc,d,b", "'neighbor2' seems to hold more neighbors"),
        ("n.gwt", "0 4 map id\na b 1\nb c 0\nc d 1", "1 pair with a weight of 0, such as b and c"),
    ],
)
def test_what_may_be_no_link_is_doubted(tmp_path, name, text, message):
    with pytest.warns(StmixWarning, match=message):
        assert links(read_neighbors(write(tmp_path, text, name))) == CHAIN


def test_distances_between_all_pairs_are_doubted():
    rows = [(*pair, 10 + number) for number, pair in enumerate(combinations("abcdef", 2))]
    with pytest.warns(StmixWarning, match="links every area to every other"):
        read_neighbors(pd.DataFrame(rows, columns=["from", "to", "km"]))


@pytest.mark.parametrize("slip", ["ASH", "Ash.", "Ásh"])
def test_a_name_in_two_spellings_is_doubted(slip):
    pairs = [("Ash", "Elm"), (slip, "Oak"), ("Elm", "Oak")]
    with pytest.warns(StmixWarning, match="differ only in spelling"):
        read_neighbors(pairs)
    with pytest.warns(StmixWarning, match="differ only in spelling"):
        IncomeData(counts_table(["Ash", "Elm", "Oak"], [1]), neighbors=pairs, surveyed_only=True)


def test_a_border_of_no_length_is_a_corner(tmp_path):
    assert links(read_neighbors(write(tmp_path, "area|neighbor|Length\na|b|512\nb|c|0\nc|d|77"))) == CHAIN


@pytest.mark.parametrize("ids", [[70, 20, 90, 40], [70, "20", 90, 40], [70, 20, 70, 40]])
@pytest.mark.parametrize("head", [{}, {"name": "features"}, {"about": "x" * 20_000}])
def test_features_keep_their_own_ids_in_any_order(tmp_path, ids, head):
    def square(x):
        return {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]}

    features = [{"type": "Feature", "id": each, "geometry": square(x)} for x, each in enumerate(ids)]
    text = json.dumps(head | {"type": "FeatureCollection", "features": features})
    shapes = read_boundaries(write(tmp_path, text, "map.geojson"))
    expected = {str(each): ids.index(each) for each in ids}
    assert dict(zip(shapes["area"], shapes.bounds["minx"], strict=True)) == expected
