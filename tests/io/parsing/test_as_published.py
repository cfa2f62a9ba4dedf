"""Withheld classes, margins, and the ways in which offices head, number and format their tables."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stmix_jax import (
    IncomeData,
    InputError,
    StmixWarning,
    effective_sample_size,
    merge_areas,
    read_census,
    read_counts,
)
from stmix_jax.io.formats import read_any
from stmix_jax.posterior.regions import Households
from tests.data.samples import counts_table, notes, rows, write

HEADER = "area,<10,10 to <20,20 to <30,30 to <40,40+,Total\nfull,11,22,33,44,55,165\n"


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_counts(write(tmp_path, text), period=2020, **options)


def classes(table, area="a"):
    return dict(rows(table[table["area"] == area], "lower", "count"))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("51,62,73,84,N,273", {0: 51, 10: 62, 20: 73, 30: 84, 40: 3}),
        ("51,62,73,x,x,193", {0: 51, 10: 62, 20: 73, 30: 7}),
        ("51,x,73,x,95,226", {0: 51, 10: 80, 40: 95}),
        # Nothing is left of the total, so the class beside it holds those households.
        ("51,62,73,** 84,**,270", {0: 51, 10: 62, 20: 73, 30: 84}),
        ("x,62,73,84,95,314", {0: 62, 20: 73, 30: 84, 40: 95}),
    ],
)
def test_withheld_classes_come_from_the_total(read, line, expected):
    table = read(f"{HEADER}a,{line}")
    assert classes(table) == expected
    assert "taken from the total" in notes(table)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a,x,62,73,84,x,230",
        HEADER + "a,51,62,73,84,x,200",
        HEADER + "a,51,62,73,84,x,",
        HEADER.replace("Total", "n").replace("165", "400") + "a,51,62,73,84,x,600",
    ],
)
def test_a_total_that_tells_nothing_leaves_the_area_unobserved(read, text):
    with pytest.warns(StmixWarning, match="unobserved, for withheld.*a in 2020"):
        assert set(read(text)["area"]) == {"full"}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 500), min_size=5, max_size=5), st.sets(st.integers(0, 3), min_size=1))
def test_every_class_that_is_kept_has_its_true_count(counts, hidden):
    table = counts_table(["a", "b"], [2020], [0, 10, 20, 30, 40, np.inf], counts).assign(total=sum(counts))
    table["count"] = table["count"].astype(object).mask(table.index.isin(hidden), "N")
    for lower, upper, count in rows(read_counts(table), "lower", "upper", "count"):
        assert count == sum(each for n, each in enumerate(counts) if lower <= 10 * n < upper)


def test_withheld_percentages_nil_incomes_and_merged_areas(read):
    percent = read("area,<10,10 to <20,20+,households\nb,20%,30%,50%,400\na,25%,N,60%,200")
    assert classes(percent) == pytest.approx({0: 50, 10: 30, 20: 120})
    nil = read("area,Nil,<10,10+,Not stated,Total\nb,1,2,3,0,6\na,x,20,30,0,54")
    assert classes(nil) == {0: 24, 10: 30}
    merged = merge_areas(read(HEADER + "a,51,62,73,x,x,193"), {"full": "a"})
    assert classes(merged) == {0: 62, 10: 84, 20: 106, 30: 106}


def test_merged_classes_keep_the_incomes_of_the_others(read):
    lines = ["<10,31,155", "10 to <20,x,x", "20 to <30,x,x", "30+,40,2000", "Total,80,"]
    table = read("area,class,count,class_income\n" + "\n".join(f"a,{line}" for line in lines))
    np.testing.assert_array_equal(IncomeData(table).class_means, [[5, np.nan, 50]])


def profile(first):
    figures = [550, *range(10, 101, 10), 40_000, 61_000]
    columns = {f"DP03_{first + line:04}E": figure for line, figure in enumerate(figures)}
    margins = {code[:-1] + "M": 25 for code in columns}
    return pd.DataFrame({"GEO_ID": ["0500000US01001"], **columns, **margins})


@pytest.mark.parametrize(("year", "first"), [(2005, 50), (2006, 50), (2008, 52), (2009, 52), (2010, 51)])
def test_a_profile_has_its_lines_by_year(year, first):
    table = read_census(profile(first), period=year)
    assert table["count"].tolist() == list(range(10, 101, 10))
    assert set(table["mean"]) == {61_000}


def test_a_profile_of_differently_numbered_years_is_refused():
    with pytest.raises(InputError, match="numbered differently"):
        read_census(pd.concat([profile(52).assign(year=2009), profile(51).assign(year=2014)]))


def test_the_level_of_margins_can_be_stated():
    ratio = stats.norm.ppf(0.975) / 1.645
    usual, wide = (read_census(profile(51), period=2020, margin_level=level) for level in (0.9, 0.95))
    assert wide["sample_size"][0] == pytest.approx(usual["sample_size"][0] * ratio**2)
    assert wide["moe_mean"][0] == pytest.approx(25 / ratio)
    counts = counts_table(["a"], [2020], (0, 10, np.inf), (5000, 5000))
    size = effective_sample_size(counts.assign(moe_95=500 * stats.norm.ppf(0.975)))
    assert size["sample_size"].item() == pytest.approx(100)
    means = pd.DataFrame({"area": ["a"], "mean": 12, "MOE (95%)": 1.96})
    data = IncomeData(counts, sample_size=size, known_means=means)
    assert data.known_means["se"].item() == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("heading", "margin"), [("moe", "4%"), ("MOE (%)", 4), ("se", "4%")])
def test_margins_in_percent_beside_counts_are_a_question(heading, margin):
    with pytest.raises(InputError, match="If they are relative"):
        effective_sample_size(counts_table().assign(**{heading: margin}))


def test_margins_belong_to_the_counts_beside_their_percentages():
    counts = counts_table(["a"], [2020], (0, 10, np.inf), (5000, 5000)).rename(columns={"count": "estimate"})
    counts = counts.assign(estimate=[2000, 8000], percent=[20, 80], total=10_000, se=400)
    assert effective_sample_size(counts)["sample_size"].item() == pytest.approx(100)


def test_percentages_are_no_households():
    sizes = pd.DataFrame({"area": ["a", "b", "c"], "sample_size": [40, 300, 900]})
    data = IncomeData(counts_table(periods=[2020]), sample_size=sizes)
    with pytest.warns(StmixWarning, match="households="):
        assert Households(data, None).values == pytest.approx([40, 300, 900])
    shares = pd.concat([counts_table(["a"]), counts_table(["b"], counts=(10.5, 60, 29.5))])
    with pytest.warns(StmixWarning, match="add up like percentages"):
        merge_areas(shares, {"b": "a"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("area,class,Value,Taxpayers\na,<10,160,32\na,10+,2100,71", {0: 32, 10: 71}),
        ("area,class,percent,households\na,<10,25,50\na,10+,75,150", {0: 50, 10: 150}),
        ("area,class,value,households\na,<10,50,200\na,10+,150,200", {0: 50, 10: 150}),
        ("area,Less than $2 mil,$2 mil+\na,7,3", {0: 7, 2e6: 3}),
        ("area,Menos de $2 mil,$2 mil o más\na,7,3", {0: 7, 2000: 3}),
        ("area,Under R500,R 500 or more\na,7,3", {0: 7, 500: 3}),
        ("area,Under kr. 500,500 DKK or more\na,7,3", {0: 7, 500: 3}),
        ("area,Under HK$500,RM500 or more\na,7,3", {0: 7, 500: 3}),
        (
            "area,unter 500 Tsd. Euro,500 Tsd. bis unter 1 Mio.,1 Mio. und mehr\na,7,3,1",
            {0: 7, 5e5: 3, 1e6: 1},
        ),
        ("area,0,1-9,10-19,20+\na,1,2,4,8", {0: 3, 10: 4, 20: 8}),
        ("GeoUID,v_CA16_12: Under $50,v_CA16_13: $50 and over,Dwellings\na,7,3,12", {0: 7, 50: 3}),
        ("id,Variable,a,b\n7,<10,7,1\n8,10+,3,2", {0: 7, 10: 3}),
        ("area,<10,10+\na,7,3\n,,\nFootnotes:,,\nNotes,,", {0: 7, 10: 3}),
        ("area,class,count\nb,Total,3\nb,<10,1\nb,10+,2\na,,10\na,<10,7\na,10+,3", {0: 7, 10: 3}),
        ("area,class,count,flag,rate,flag\na,<10,7,,70,\na,10+,3,,30,", {0: 7, 10: 3}),
        ("area,class,count,Pensions,\n,,,Number,Sum\na,<10,7,1,9\na,10+,3,2,8", {0: 7, 10: 3}),
        (
            "code,M_1_99_Tot,P_Neg_Nil_income_Tot,P_1_99_Tot,P_100_more_Tot,P_Tot_Tot\na,2,1,6,3,10",
            {0: 7, 100: 3},
        ),
    ],
)
def test_layouts_and_labels(read, text, expected):
    assert classes(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("area,<10,,10+,\ntype,Family,Other,Family,Other\na,1,2,3,4", "two rows of headings"),
        ("area,<10,10+,20+,30+\na,5,90,40,10", "are cumulative"),
        ("area,<10,<20,<30,30+\na,5,20,40,10", "are cumulative"),
        ("area,Loss,<10,10+\nb,1,2,3\na,,2,3", "no count for the class 'Loss'"),
    ],
)
def test_refusals_name_the_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_column_that_is_left_out_may_hold_losses(read):
    assert classes(read("area,Deficits,<10,10+\na,-70,7,3", classes={"Deficits": None})) == {0: 7, 10: 3}


def test_ids_that_recur_in_several_states(read):
    def areas(column, *places):
        lines = [f"{place},{n + 3},{n * n + 5}" for n, place in enumerate(places)]
        return set(read("\n".join([f"STATEFIPS,{column},<10,10+", *lines]), area=column)["area"])

    assert areas("county", "1,1", "6,1") == {"01001", "06001"}
    assert areas("zip", "01,99999", "06,99999", "06,90001") == {"01 99999", "06 99999", "90001"}


def test_census_codes_beside_labels_or_fips(tmp_path):
    figures = profile(51).drop(columns="GEO_ID")
    assert set(read_census(figures.assign(fips="01001"), period=2020)["area"]) == {"01001"}
    labels = ["Total", *(f"{n} to {n + 1}" for n in range(16))]
    tidy = pd.DataFrame(
        {"GEOID": "01001", "variable": [f"B19101_{n:03}" for n in range(1, 18)], "label": labels}
    )
    path = write(tmp_path, tidy.assign(estimate=[1600] + [100] * 16, moe=40).to_csv(index=False))
    table, kind = read_any([path], None, 2020, universe="families")
    assert kind == "census" and "families" in notes(table)


def workbook(path, lines, style):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    for row in book.active.iter_rows(min_row=2):
        row[0].number_format = "00000"
        for cell in row[1:3]:
            cell.number_format = style
    book.save(path)
    return path


@pytest.mark.parametrize("style", ["General", "0.0%", "0.0\\ %", '0.0"%"', "00", "0%;-0%"])
def test_a_workbook_has_one_value_under_every_format(tmp_path, style):
    lines = [["area", "x", "y"], [1001, 0.052, 5], [1003, 0.25, 7]]
    path = workbook(tmp_path / "x.xlsx", lines, style)
    covariates = IncomeData(counts_table(["01001", "01003"], [2020]), covariates=path).covariates
    assert rows(covariates, "x", "y") == [[0.052, 5], [0.25, 7]]
    lines = [["area", "<10", "10+", "total"], [1001, 0.25, 0.75, 400], [1003, 0.5, 0.5, 60]]
    counts = read_counts(workbook(tmp_path / "counts.xlsx", lines, style), period=2020)
    assert classes(counts, "01001") == pytest.approx({0: 100, 10: 300})
