"""Census tables as other programs and other years hand them out. All figures are invented."""

import re
import zipfile

import pandas as pd
import pytest

from stmix_jax import InputError, StmixWarning, read_census, read_counts, read_estat
from tests.data.samples import notes, rows, write

CLASSES = ["Less than $10,000", "$10,000 to $49,999", "$50,000 or more"]


def figures(code="B19001_{line:03}{kind}", each=100):
    values = {"E": [16 * each, *[each] * 16], "M": [2 * round(each**0.5)] * 17}
    return {code.format(line=line + 1, kind=kind): values[kind][line] for line in range(17) for kind in "EM"}


def export(each=100, **places):
    return pd.DataFrame(places or {"GEO_ID": ["0500000US01001"]}).assign(**figures(each=each))


@pytest.mark.parametrize(
    ("places", "areas"),
    [
        ({"STATE": [1], "COUNTY": [1], "TRACT": [20100], "BLOCK_GROUP": [1]}, ["010010201001"]),
        ({"state": ["01"], "state legislative district (upper chamber)": ["005"]}, ["01005"]),
        ({"state": ["72"], "zip code tabulation area": [601]}, ["00601"]),
        ({"region": [1], "division": [2]}, ["2"]),
        ({"combined statistical area": [104]}, ["104"]),
        (
            {"GEOID": [1001, 48001, 1], "NAME": ["Ash County, Alabama", "Elm County, Texas", "Alabama"]},
            ["01001", "48001"],
        ),
        ({"GEOID": [1001020100, 48001950100]}, ["01001020100", "48001950100"]),
        ({"GEOID": ["48001950100", "480019501001"]}, ["480019501001"]),
        ({"GEOID": ["01001"], "GEO_ID": ["0500000US01001"]}, ["01001"]),
        ({"GISJOIN": ["G0100010020100"], "STATE": ["Alabama"]}, ["01001020100"]),
        ({"GISJOIN": ["G01000124"]}, ["0100124"]),
    ],
)
def test_ids_of_each_geography(places, areas):
    assert list(read_census(export(**places), period=2020)["area"].unique()) == areas


@pytest.mark.parametrize(
    "places",
    [
        {"county": ["001"]},
        {"state": ["01"], "voting district": ["000010"]},
        {"state": ["01"], "place": ["00124"], "county (or part)": ["067"]},
        {"state": ["Alabama"], "county": ["Ash"]},
    ],
)
def test_an_id_is_not_guessed(places):
    with pytest.raises(InputError, match="GEO_ID"):
        read_census(export(**places), period=2020)


@pytest.mark.parametrize(
    ("name", "year"),
    [
        ("acsdt5y2022-b19001.dat", 2022),
        ("income_2015-2019.csv", 2019),
        ("income_2015_19.csv", 2019),
        ("acs5_2019 (2024-05-01).csv", 2019),
        ("nhgis0007_ds215_20155_county.csv", 2015),
        ("ACS_12_3YR_B19001.csv", 2012),
        ("income_2024_05_01.csv", None),
        ("income May 2024.csv", None),
        ("income_2024-05.csv", None),
        ("acs2019_tracts2010.csv", None),
        ("tracts_13_17.csv", None),
        ("B19001.csv", None),
    ],
)
def test_the_year_is_taken_from_a_name_only_if_it_is_plain(tmp_path, name, year):
    path = write(tmp_path, export().to_csv(index=False), name)
    if year is None:
        with pytest.raises(InputError, match="Cannot tell the year"):
            read_census(path)
    else:
        assert set(read_census(path)["period"]) == {year}


def test_overlapping_rounds_are_noticed_without_a_name(tmp_path):
    with pytest.warns(StmixWarning, match="^The multi-year estimates of 2018, 2020 overlap"):
        read_census([export(), export()], period=[2018, 2020])
    with pytest.warns(StmixWarning, match="Unless these are one-year estimates"):
        table = read_census(pd.concat([export(5000).assign(year=year) for year in (2018, 2020)]))
    assert set(table["period"]) == {2018, 2020}
    yearly = [write(tmp_path, export(5000).to_csv(index=False), f"acs1_{year}.csv") for year in (2018, 2019)]
    assert "overlap" not in notes(read_census(yearly))


def test_one_table_is_chosen_among_several():
    others = figures("B19001I_{line:03}{kind}", 7) | figures("B19101_{line:03}{kind}", 60)
    table = export().join(pd.DataFrame([{"B19013_001E": 5, **others}]))
    for universe, count in [("households", 100), ("families", 60), ("B19001I", 7)]:
        found = read_census(table, period=2020, universe=universe)
        assert set(found["count"]) == {count}
    assert "Hispanic or Latino" in notes(found)


def test_nhgis_with_its_codebook(tmp_path):
    table = pd.DataFrame({"GISJOIN": ["G0100010"], "YEAR": "2015-2019"})
    text = table.assign(**figures("ALW0{kind}{line:03}"), **figures("ALX4{kind}{line:03}", 60)).to_csv(
        index=False
    )
    book = "Source code: B19001\nNHGIS code:  ALW0\n\nSource code: B19101\n  NHGIS code:  ALX4\n"
    path = write(tmp_path, text, "extract.csv")
    with pytest.raises(InputError, match="codebook"):
        read_census(path)
    write(tmp_path, book, "extract_codebook.txt")
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.writestr("nhgis0001_csv/extract.csv", text)
        archive.writestr("nhgis0001_csv/extract_codebook.txt", book)
    for source in (path, tmp_path / "packed.zip"):
        assert rows(read_census(source)[:1], "area", "period", "count") == [["01001", 2019, 100]]
        assert set(read_census(source, universe="families")["count"]) == {60}


TOPIC = "INCOME AND BENEFITS (IN 2012 INFLATION-ADJUSTED DOLLARS)"
PROFILE = [
    *zip(
        ["Total households", *CLASSES, "Mean household income (dollars)"],
        [1000, 100, 600, 300, 45000],
        strict=True,
    ),
    ("Mean earnings (dollars)", 1),
    *zip(["Families", *CLASSES, "Mean family income (dollars)"], [500, 50, 200, 250, 60000], strict=True),
    ("Nonfamily households", 500),
]
STATISTICS = ["Estimate", "Margin of Error", "Percent", "Percent Margin of Error"]


def profile_file(label):
    columns = {"GEO.id": ["Id", "0400000US01"]}
    for line, (item, value) in enumerate(PROFILE):
        for block, (statistic, figure) in enumerate(zip(STATISTICS, [value, 30, 1.5, 0.1], strict=True), 1):
            columns[f"HC0{block}_VC{74 + line}"] = [label.format(statistic, TOPIC, item), figure]
    return pd.DataFrame(columns).to_csv(index=False)


def profile_view():
    lines = [
        ["EMPLOYMENT STATUS", "", "", "", ""],
        *([f"Line {line}", 5, "±1", "1%", "±1"] for line in range(60)),
    ]
    lines += [
        [TOPIC, "", "", "", ""],
        *([f"\xa0{item}", f"{value:,}", "±30", "1.5%", "±0.1"] for item, value in PROFILE),
    ]
    return pd.DataFrame(
        lines, columns=["Label (Grouping)", *(f"Alabama!!{each}" for each in STATISTICS)]
    ).to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    [profile_file("{}; {} - {}"), profile_file("{}!!{}!!{}"), profile_view()],
    ids=["factfinder", "2012", "view"],
)
def test_profiles_whose_labels_do_not_say_whose_classes_they_are(tmp_path, text):
    path = write(tmp_path, text)
    assert rows(read_census(path), "period", "count", "moe", "mean") == [
        [2012, count, 30, 45000] for count in (100, 600, 300)
    ]
    assert rows(read_census(path, universe="families"), "count", "mean") == [
        [count, 60000] for count in (50, 200, 250)
    ]


def test_a_profile_of_codes_and_percentages():
    table = pd.DataFrame({"state": ["01"], "DP03_0051E": 2000, "DP03_0063E": 50000})
    table = table.assign(
        **{f"DP03_00{line}P{kind}": value for line in range(52, 62) for kind, value in [("E", 10), ("M", 1)]}
    )
    assert rows(read_census(table, period=2020), "count", "moe", "mean") == [[200, 20, 50000]] * 10


def test_a_view_of_home_values_is_not_taken_for_incomes(tmp_path):
    text = 'Label (Grouping),Utah!!Estimate\nTotal:,3\n"Less than $500,000",1\n"$500,000 or more",2\n'
    with pytest.raises(InputError, match="does not have the income classes"):
        read_census(write(tmp_path, text), period=2020)


@pytest.mark.parametrize(
    "text",
    [
        "GEO_ID,B01001_001E\n0400000US01,5\n",
        "GEO.id,HC01_VC74\n0400000US01,5\n",
        "Label (Grouping),Utah!!Estimate\nMen,3\n",
        "x,<5,5+\nUtah!!Count,1,2\n",
        "時間軸,地域,300万円未満,300万円以上\n2018年,中央区,1,2\n",
        "area,period,x\na,1,2\n",
        "GEOID,variable,estimate\n01,rent,5\n",
    ],
)
def test_no_reader_sends_a_file_to_one_that_sends_it_back(tmp_path, text):
    readers, sent_to = {"table": read_counts, "census": read_census, "estat": read_estat}, {}
    for kind, reader in readers.items():
        with pytest.raises(InputError) as refusal:
            reader(write(tmp_path, text), period=2020)
        named = re.search(r"--format (\w+)", refusal.value.message.with_flags())
        sent_to[kind] = named and named[1]
    assert not any(sent_to.get(target) for target in sent_to.values())
