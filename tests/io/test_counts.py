import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning, read_counts
from stmix_jax.io import limits
from tests.data.samples import counts_table, notes, rows, write

INF = np.inf
CLEAN = """area,period,lower,upper,count
01001,2020,0,10000,1321.5
01001,2020,10000,inf,987
Doña Ana,2020,0,10000,12000
Doña Ana,2020,10000,,0
"""
EXPECTED = [
    ["01001", 2020, 0, 1e4, 1321.5],
    ["01001", 2020, 1e4, INF, 987],
    ["Doña Ana", 2020, 0, 1e4, 12000],
    ["Doña Ana", 2020, 1e4, INF, 0],
]
SEMICOLONS = CLEAN.replace(",", ";")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    assert rows(read_counts(write(tmp_path, CLEAN, encoding=encoding))) == EXPECTED


@pytest.mark.parametrize("encoding", ["cp932", "euc_jp"])
def test_japanese_encodings(tmp_path, encoding):
    path = write(tmp_path, "地域,年,300万円未満,300万円以上\n中央区,2018年,5,7\n", encoding=encoding)
    assert rows(read_counts(path, unit=1e6)) == [["中央区", 2018, 0, 3, 5], ["中央区", 2018, 3, INF, 7]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Тверь", "cp1251"), ("Вону Зевини", "cp1251"), ("哈尔滨", "gbk"), ("종로구", "cp949")],
)
def test_another_encoding_can_be_stated(tmp_path, name, encoding):
    path = write(tmp_path, CLEAN.replace("Doña Ana", name), encoding=encoding)
    with pytest.raises(InputError, match=r"row 4.*encoding="):
        read_counts(path)
    assert set(read_counts(path, encoding=encoding)["area"]) == {"01001", name}


SPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal comma": SEMICOLONS.replace("1321.5", "1321,5"),
    "thousands points": SEMICOLONS.replace("1321.5", "1.321,5")
    .replace("000;", ".000;")
    .replace("12000", "12.000"),
    "thousands commas": CLEAN.replace("1321.5", '"1,321.5"')
    .replace("10000", '"$10,000"')
    .replace("12000", '"12,000"'),
    "thousands spaces": SEMICOLONS.replace("1321.5", "1\u202f321,5").replace("12000", "12\xa0000"),
    "wide digits": CLEAN.replace("987", "９８７").replace("12000", "1.2E+4"),
    "case and spaces": CLEAN.replace("area,period", "AREA , Year").replace(",", ", ").replace("inf", "Inf"),
    "titles": "Household income\nYear:,2020\n\n" + CLEAN,
    "footnotes": CLEAN + "\nSource: a survey, of course, with, many, commas, in it\n",
    "blank rows": CLEAN.replace("\nDoña", "\n\n,,,,\n  \nDoña"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "repeated header": CLEAN.replace("987\n", "987\narea,period,lower,upper,count\n"),
    "protected zeros": CLEAN.replace("01001", '="01001"'),
    "split accents": CLEAN.replace("ñ", "n\u0303", 1),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_other_spellings_give_the_same(tmp_path, text):
    assert rows(read_counts(write(tmp_path, text))) == EXPECTED


def test_other_formats_give_the_same(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=["area", "period", "lower", "upper", "count"])
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1)
    frame.set_index("area").to_parquet(tmp_path / "t.parquet")
    frame.to_csv(tmp_path / "indexed.csv")
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.encode(), mtime=0))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
        archive.writestr("README.txt", "About")
    for source in [
        *tmp_path.iterdir(),
        frame.astype({"area": "string", "period": "Int64", "upper": "Float64"}),
        frame.astype(str),
        frame.astype("category"),
    ]:
        assert rows(read_counts(source)) == EXPECTED


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(folder / "book.xlsx")
    return book, folder / "book.xlsx"


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book, path = workbook(
        tmp_path, about=[["Notes"]], data=[["area", "total", "<5", "5+"], [1001, 200, 0.25, 0.75]]
    )
    for cell, style in [("A2", "00000"), ("C2", "0%"), ("D2", "0.0%")]:
        book["data"][cell].number_format = style
    book.save(path)
    assert rows(read_counts(path, period=1), "area", "count") == [["01001", 50], ["01001", 150]]


def test_a_sheet_is_not_guessed(tmp_path):
    header = ["area", "<5", "5+"]
    _, path = workbook(tmp_path, one=[header, ["a", 1, 2]], two=[header, ["a", 3, "1.234"]])
    with pytest.raises(InputError, match=r"one, two.*sheet="):
        read_counts(path, period=1)
    with pytest.raises(InputError, match=r"1\.234.*decimal"):
        read_counts(path, period=1, sheet="two")
    assert list(read_counts(path, period=1, sheet="two", decimal=",")["count"]) == [3, 1234]


@pytest.mark.parametrize(
    ("separator", "text"), [(";", "1.234"), (";", "1,234"), ("\t", "1,234"), (",", "1.234")]
)
def test_an_ambiguous_mark_is_not_guessed(tmp_path, separator, text):
    path = write(tmp_path, f"area|period|<5|5+\na|1|987|{text}\n".replace("|", separator))
    with pytest.raises(InputError, match=f"'5\\+' has numbers such as {text}.*decimal="):
        read_counts(path)
    assert {read_counts(path, decimal=mark)["count"][1] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"area,period,lower,upper,count\n", "has no rows"),
        (b"<!DOCTYPE html>\n<p>Sign in</p>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 cut short", "Cannot read"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
        (CLEAN.replace("12000", "12,000").encode(), "row 4 has more cells than the header"),
        (CLEAN.replace("987", '"987').encode(), "unclosed quotation mark"),
        (
            CLEAN.replace("987", "about 987").encode(),
            r"row 3 \(area 01001\).*'about 987', which is not a number",
        ),
        (CLEAN.replace("987", '"98,7"').encode(), "mixes decimal marks"),
        (CLEAN.replace("count", "size").encode(), "no column 'count'"),
        (CLEAN.replace("01001", "1.001E+10").encode(), "lost digits"),
        (CLEAN.encode().replace("ñ".encode(), b"\xf1", 1), "mixes encodings"),
        (CLEAN.encode()[:-3], "Doña Ana in 2020 has no count"),
        (b"area,period,x\na,1,2\n", "no income classes"),
        (b"area,<5,5+\na,1,2\n", "no column 'period'"),
        (b"area,period,<5,5+\na,lately,1,2\n", "a period must be a number"),
        (b"area,period,<5,5+\na,2.020,1,2\n", "looks like a year"),
        (b"area,period,<5,5+\na,1,10%,90%\n", "percentages but no totals"),
        (b"area,period,total,<5,5+\na,1,500,10%,60%\n", "area a in 1 add up to 70"),
        (b"area,period,class,count\na,1,<5,1\na,1,5+,1\na,1,rich,1\n", "row 4.*'rich'.*not understood"),
        (b"GEO_ID,B19001_001E\n0400000US01,5\n", "read_census"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_counts(tmp_path / "bad.csv")


def test_paths_that_are_no_file(tmp_path):
    for source, message in [
        (tmp_path, "a folder"),
        (tmp_path / "x.csv", "no file"),
        ([], "list of files is empty"),
    ]:
        with pytest.raises(InputError, match=message):
            read_counts(source)


def test_the_size_limit_holds_for_packed_files_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    text = CLEAN + "\n" * 1000
    (tmp_path / "t.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", text)
    for path in (write(tmp_path, text), tmp_path / "t.gz", tmp_path / "t.zip"):
        with pytest.raises(InputError, match="above the limit of 1,000"):
            read_counts(path)


LAYOUTS = {
    "wide": "county,Total,Under 5,5 or more,Not stated\na,200,40,140,20\nb,50,30,20,0\nTotal,250,70,160,20\n",
    "long": "area,class,count\na,Total,200\na,<5,40\na,5+,140\na,Not stated,20\nb,<5,30\nb,5+,20\n",
    "areas in columns": "Income,a,b\nTotal,200,50\n<5,40,30\n5+,140,20\nNot stated,20,0\n",
    "percent signs": "area,Total,<5,5+,Not stated\na,200,20%,70%,10%\nb,50,60%,40%,0%\n",
    "bare percentages": "area,Total,Households,<5,5+,Not stated\na,100,200,20,70,10\nb,100,50,60,40,0\n",
    "shares": "area,Total,<5,5+,Not stated\na,200,.2,.7,.1\nb,50,.6,.4,0\n",
    "long percentages": "area,class,percent,total\na,<5,20,200\na,5+,70,200\n"
    "a,Not stated,10,200\nb,<5,60,50\nb,5+,40,\n",
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_report_totals_and_not_stated(tmp_path, text):
    with pytest.warns(StmixWarning, match=r"'Not stated', which is no income class \(8.0%"):
        table = read_counts(write(tmp_path, text), period=7)
    assert "total" in notes(table)
    assert rows(table) == [
        ["a", 7, 0, 5, 40],
        ["a", 7, 5, INF, 140],
        ["b", 7, 0, 5, 30],
        ["b", 7, 5, INF, 20],
    ]


def test_income_data_takes_a_wide_table_with_changing_classes(tmp_path):
    path = write(tmp_path, "area,year,<5,5-9,5+,9+\na,1,1,,2,\na,2,3,4,,5\n")
    assert IncomeData(path).cells.edges.tolist() == [[0, 5, INF, INF], [0, 5, 9, INF]]
    with pytest.raises(InputError, match="row 3: area a in 2 has no count"):
        IncomeData(write(tmp_path, "area,year,<5,5+\na,1,1,2\na,2,3,\n"))


@pytest.mark.parametrize("symbol", ["-666666666", "-999999999.0", -666666666, "(X)", "N", "***", "X", "..."])
def test_a_withheld_figure_is_never_a_count(symbol):
    table = pd.DataFrame({"area": ["a", "b"], "period": 1, "<5": [10, 20], "5+": [30, symbol]})
    with pytest.warns(StmixWarning, match="withheld.*b in 1"):
        data = IncomeData(table)
    assert (data.observed.tolist(), data.cells.counts.tolist()) == ([[True], [False]], [[10, 30]])


def test_a_dash_needs_its_meaning():
    table = pd.DataFrame({"area": ["a", "b"], "period": 1, "<5": [10, 20], "5+": [30, "-"]})
    with pytest.raises(InputError, match=r"b in 1.*dash='zero'"):
        read_counts(table)
    assert list(read_counts(table, dash="zero")["count"]) == [10, 30, 20, 0]
    with pytest.warns(StmixWarning, match="b in 1"):
        assert list(read_counts(table, dash="missing")["count"]) == [10, 30]


def test_several_files(tmp_path):
    paths = [
        write(tmp_path, "area,<5,5+\n01,1,2\n", "a.csv"),
        write(tmp_path, "area,<2,2-4,4+\n1,3,4,5\n", "b.csv"),
    ]
    assert rows(read_counts(paths, period=[9, 8]), "area", "period", "count") == [
        *(["01", 8, count] for count in (3, 4, 5)),
        *(["01", 9, count] for count in (1, 2)),
    ]
    with pytest.raises(InputError, match=r"in both a\.csv and b\.csv"):
        read_counts(paths, period=9)
    with pytest.raises(InputError, match="period=9 was given"):
        read_counts(counts_table(), period=9)


def test_means_within_classes_do_no_harm():
    table = counts_table("a", [1])
    assert rows(read_counts(table.assign(mean=[5, 15, 40]))) == rows(table)


def test_inclusive_edges_in_numbers():
    table = counts_table("a", [1]).assign(lower=[np.nan, 10000, 15000], upper=[9999, 14999, np.nan])
    assert rows(read_counts(table), "lower", "upper") == [[0, 1e4], [1e4, 15e3], [15e3, INF]]
