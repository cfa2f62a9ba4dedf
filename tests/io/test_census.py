import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning, read_census
from tests.data.samples import notes, rows, write

EDGES = [0, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 75, 100, 125, 150, 200]
CLASSES = ["Less than $10,000", "$10,000 to $199,999", "$200,000 or more"]
# Invented figures: estimate and margin of the total, three percentages and the mean.
FIGURES = {
    "0400000US01": ("Alabama", ["9000", "5", "10.0", "0.1", "80.0", "0.1", "10.0", "0.1", "70000", "9"]),
    "0500000US01001": (
        "Ash County, Alabama",
        ["2000", "50", "20.0", "3.29", "70.0", "3.29", "10.0", "3.29", "60000", "900"],
    ),
    "0500000US01003": ("Elm County, Alabama", ["0", "12", "-", "**", "-", "**", "-", "**", "N", "N"]),
}
ITEMS = ["Total", *CLASSES, "Mean income (dollars)"]
STATISTICS = ["Estimate", "Margin of Error"]


def data_file(label, first=("GEO_ID", "NAME")):
    labels = [
        label.format(universe=universe, statistic=statistic, item=item)
        for universe in ("Households", "Families")
        for item in ITEMS
        for statistic in STATISTICS
    ]
    lines = [["Geography", "Geographic Area Name", *labels]]
    lines += [[code, name, *figures, "1000", *figures[1:]] for code, (name, figures) in FIGURES.items()]
    return pd.DataFrame(lines, columns=[*first, *(f"V{number}" for number in range(len(labels)))]).to_csv(
        index=False
    )


def table_view():
    lines = {
        f"{name}!!Households!!{statistic}": [
            mark + figure if figure[0].isdigit() else figure for figure in figures[start::2]
        ]
        for name, figures in FIGURES.values()
        for start, (statistic, mark) in enumerate(zip(STATISTICS, ["", "±"], strict=True))
    }
    return pd.DataFrame(lines, index=pd.Index([f"\xa0\xa0{item}" for item in ITEMS], name="Label (Grouping)"))


def nested_view():
    lines = []
    for name, figures in FIGURES.values():
        lines += [
            [name],
            ["  Households"],
            ["    Estimate", *figures[::2]],
            ["    Margin of Error", *figures[1::2]],
        ]
    padded = [line + [""] * (6 - len(line)) for line in lines]
    return pd.DataFrame(padded, columns=["Label (Grouping)", *ITEMS]).to_csv(index=False)


LAYOUTS = {
    "2010": data_file("{universe}!!{statistic}!!{item}"),
    "2020": data_file("{statistic}!!{universe}!!Total!!{item}"),
    "factfinder": data_file("{universe}; {statistic}; {item}", ("GEO.id", "GEO.display-label")),
    "view": table_view().to_csv(),
    "transposed view": table_view().T.to_csv(),
    "nested view": nested_view(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_s1901_layouts(tmp_path, layout):
    path = write(tmp_path, LAYOUTS[layout], "ACSST5Y2020.S1901-2023-11-28T011511.csv")
    table = read_census(path)
    assert re.search(
        r"(?s)of households.*another level: .*Alabama.*no households: .*Elm County", notes(table)
    )
    area = "Ash County, Alabama" if "view" in layout else "01001"
    assert rows(table) == [
        [area, 2020, 0, 1e4, 400],
        [area, 2020, 1e4, 2e5, 1400],
        [area, 2020, 2e5, np.inf, 200],
    ]
    # The classes are worth 400, 525 and 225 households at a standard error of 2 points.
    np.testing.assert_allclose(rows(table, "sample_size", "mean", "moe_mean"), [[400, 60000, 900]] * 3)
    data = IncomeData(table, known_means=table)
    np.testing.assert_allclose(data.cells.counts, [[80, 280, 40]])
    np.testing.assert_allclose(rows(data.known_means, "mean", "se"), [[60000, 900 / 1.645]])
    assert data.names[area] == "Ash County, Alabama"


@pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")
def test_options_and_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for member in ("Data.csv", "Column-Metadata.csv", "Table-Notes.txt"):
            archive.writestr(f"ACSST5Y2015.S1901-{member}", LAYOUTS["2020"] if member == "Data.csv" else "x")
    table = read_census(tmp_path / "download.zip", level="state", universe="families")
    assert rows(table, "area", "period", "count") == [["01", 2015, 100], ["01", 2015, 800], ["01", 2015, 100]]
    with pytest.raises(InputError, match="no rows of level 'tract'"):
        read_census(tmp_path / "download.zip", level="tract")


def api_response(*geographies, columns=("state", "county"), withheld="5"):
    header = [f"B19001_{number:03}{kind}" for number in range(1, 18) for kind in "EM"]
    figures = ["1600", "-555555555", *["100", "32.9"] * 16]
    lines = [[*figures, *geography] for geography in geographies]
    if withheld != "5":
        lines[-1][2:34:2] = [withheld] * 16
    return [[*header, *columns], *lines]


@pytest.mark.parametrize("withheld", ["-666666666", -999999999, "N", "(X)", "-"])
def test_api_json(tmp_path, withheld):
    response = api_response(("01", "001"), ("01", "003"), withheld=withheld)
    for source in (response, write(tmp_path, json.dumps(response), "api.json")):
        with pytest.warns(StmixWarning, match="withheld.*01003 in 2019"):
            table = read_census(source, period=2019)
        assert rows(table, "area", "lower", "count") == [["01001", 1000 * edge, 100] for edge in EDGES]
        np.testing.assert_allclose(table["sample_size"], (1 / 16) * (15 / 16) / (20 / 1600) ** 2)


def test_overlapping_geographies_need_a_choice():
    response = api_response(["0500000US01001"], ["1600000US0100124"], ["0400043US01"], columns=["GEO_ID"])
    with pytest.raises(InputError, match=r"'county', 'place'.*level="):
        read_census(response, period=2020)
    table = read_census(response, period=2020, level="place")
    assert set(table["area"]) == {"0100124"} and "2 rows of another level" in notes(table)


def test_changed_codes_and_overlapping_windows_are_reported(tmp_path):
    paths = [
        write(tmp_path, json.dumps(api_response(("09", county))), f"ACSDT5Y{year}.B19001.json")
        for year, county in [(2020, "001"), (2022, "110")]
    ]
    with pytest.warns(StmixWarning, match=r"(?s)ends \(09001\).*begins \(09110\).*2020, 2022 overlap"):
        read_census(paths)


def test_what_cannot_be_read(tmp_path):
    for text, name, message in [
        (LAYOUTS["2020"], "download-2024-05-01.csv", "Cannot tell the year"),
        ("GEO_ID,B01001_001E\n0400000US01,5\n", "2020.csv", "is table B01001"),
        (LAYOUTS["transposed view"].replace("Estimate", "Estimated", 1), "2020.csv", "neither Estimate nor"),
    ]:
        with pytest.raises(InputError, match=message):
            read_census(write(tmp_path, text, name))
