"""The options that say how to read the tables."""

import numpy as np
import pytest

from tests.data.samples import rows, write

FIT = "fit --measures mean --out out"
COUNTS = "area;period;alle 5;yli 5;muu\n" + "".join(
    f"{area};{period};1.200;{top};0\n" for area, top in [("a", 800), ("b", 600)] for period in (2015, 2020)
)
CLASSES = "--classes 'alle 5=0:5' 'yli 5=5:inf' muu=none"


def test_classes_fractions_decimal_and_encoding_reach_every_table(run, fitted, tmp_path):
    write(tmp_path, COUNTS, "counts.csv")
    write(tmp_path, "area;tax;rate\na;1,250;7\nb;2,500;8\n", "covariates.csv")
    write(tmp_path, "area,name\na,Тверь\nb,Омск\n", "names.csv", "cp1251")
    write(tmp_path, "period,index\n2015,100\n2020,125.000\n", "prices.csv")
    tables = "--covariates covariates.csv --formula 1 --names names.csv --prices prices.csv"
    options = f"{tables} {CLASSES} --decimal , --encoding cp1251 --unit euros"
    status, lines = run(f"{FIT} --sampling-fraction 2015=0.1 2020=0.5 counts.csv {options}")
    assert status == 0, lines
    data = fitted[0]
    assert data.cells.counts.tolist() == [[120, 80], [120, 60], [600, 400], [600, 300]]
    assert (list(data.covariates["tax"][:2]), data.price_factor(2015)) == ([1.25, 2.5], 1.25)
    assert (list(data.names), data.unit) == (["Тверь", "Омск"], "euros")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", '--classes "alle 5=LOWER:UPPER"'),
        ("--classes low=5 high=6", "is not of the form"),
        (CLASSES, "--decimal . or --decimal ,."),
        (f"{CLASSES} --decimal , --known-means", "no published means"),
        (
            f"{CLASSES} --decimal , --sampling-fraction 2015=0.1",
            "--sampling-fraction has no fraction for period 2020",
        ),
    ],
)
def test_remedies_are_worded_as_flags(run, fitted, tmp_path, options, message):
    write(tmp_path, COUNTS, "counts.csv")
    status, lines = run(f"{FIT} counts.csv {options}")
    assert status == 1 and message in lines[-1]


def census_export(folder, year, elm="500"):
    codes = [f"S1901_C01_{line:03}{kind}" for line in (*range(1, 12), 13) for kind in "EM"]
    figures = ",".join(["10,2"] * 10)
    lines = [f"GEO_ID,{','.join(codes)}", f"0400000US01,9000,9,{figures},80000,100"]
    lines += [f"0500000US01001,2000,9,{figures},90000,1645", f"0500000US01003,{elm},9,{figures},95000,3290"]
    return write(folder, "\n".join(lines), f"ACSST5Y{year}.S1901-Data.csv")


@pytest.mark.parametrize(("means", "periods"), [("", [2015, 2020]), ("ACSST5Y2020.S1901-Data.csv", [2020])])
def test_an_export_gives_its_own_means(run, fitted, tmp_path, means, periods):
    for year in (2015, 2020):
        census_export(tmp_path, year)
    status, lines = run(f"{FIT} ACS*.csv --prices 2015=1 2020=1 --known-means {means}")
    assert status == 0, lines
    expected = [[period, *mean] for period in periods for mean in ([90000, 1000], [95000, 2000])]
    np.testing.assert_allclose(rows(fitted[0].known_means, "period", "mean", "se"), expected)


def test_only_doubts_about_the_areas_of_the_fit_are_warnings(run, fitted, tmp_path):
    census_export(tmp_path, 2020, elm="N")
    write(tmp_path, "area,neighbor\n01001,01005\n", "neighbors.csv")
    for number, (areas, warned) in enumerate(
        [(["01001", "01005"], []), (["01001", "01003", "01005"], [True])]
    ):
        write(tmp_path, "area,period\n" + "".join(f"{area},2020\n" for area in areas), "areas.csv")
        _, lines = run(
            f"fit ACS*.csv --neighbors neighbors.csv --covariates areas.csv --measures mean --out {number}"
        )
        before = lines[: lines.index("Fitting")]
        assert ["01003" in line for line in before if line.startswith("warning")] == warned
        assert sum("01003 in 2016-2020" in line for line in before) == len(warned)
        assert any("note" in line and "another level" in line for line in before)


def test_check_shows_what_was_read_and_fits_nothing(run, fitted, tmp_path):
    write(tmp_path, COUNTS, "counts.csv")
    write(tmp_path, "area,neighbor\na,b\nb,far\n", "map.csv")
    given = f"counts.csv {CLASSES} --decimal , --neighbors map.csv --sampling-fraction 0.5"
    status, lines = run(f"check {given} --prices 2015=1.25 2020=1 --model extended --out out")
    assert (status, fitted, (tmp_path / "out").exists()) == (0, [], False)
    text = " ".join(" ".join(lines).split())
    assert "multiplied by 0.8, 1." in text
    assert "a 2015.0 0.0 5.0 600.0 a 2015.0 5.0 inf 400.0 Nothing" in text
    assert all(words in text for words in ("--no-surveyed-only", "1 / factor", "2 warnings"))
    assert run(f"check {given} --no-surveyed-only --quiet") == (0, [])
    assert run(f"check {given} --formula tax")[0] == run(f"check {given} --crosswalk-steps one")[0] == 1


def test_a_crosswalk_for_stated_rounds(run, fitted, tmp_path):
    write(tmp_path, COUNTS, "counts.csv")
    command = f"{FIT} counts.csv {CLASSES} --decimal , --crosswalk a=b b=a"
    assert any("--crosswalk-periods 2015" in line for line in run(command)[1])
    run(f"{command} --crosswalk-periods 2015 --overwrite")
    assert list(fitted[1].cells.counts[:, 1]) == [600, 800, 800, 600]
