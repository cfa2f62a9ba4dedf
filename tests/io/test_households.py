"""No households vanish or count twice, in a long table or a wide one."""

import numpy as np
import pandas as pd
import pytest

from stmix_jax import InputError, StmixWarning, read_counts
from tests.data.samples import counts_table, notes, rows, write


@pytest.fixture(params=["wide", "long", "areas in columns"])
def laid_out(request):
    def lay_out(labels, **areas):
        wide = pd.DataFrame(areas, index=pd.Index(labels, name="class"), dtype=object).reset_index()
        long = wide.melt("class", var_name="area", value_name="count")
        by_area = wide.set_index("class").T.rename_axis("area").reset_index()
        return {"areas in columns": wide, "long": long, "wide": by_area}[request.param].assign(period=1)

    return lay_out


def test_nil_and_negative_incomes_join_the_lowest_class(laid_out):
    labels = ["Negative income", "Nil income", "$1-$149", "$150 or more", "Median income", "Total"]
    table = read_counts(laid_out(labels, a=[2, 8, 30, 60, 170.5, 100]))
    assert rows(table, "lower", "count") == [[0, 40], [150, 60]]
    assert "10.0% of households" in notes(table)


def test_margins_of_joined_classes_add_in_squares():
    table = counts_table("a", [1], edges=(-np.inf, 0, 10, np.inf)).assign(moe=[3, 4, 7])
    assert rows(read_counts(table), "count", "moe") == [[80, 5], [20, 7]]


def test_a_withheld_nil_class_is_no_zero(laid_out):
    with pytest.warns(StmixWarning, match="withheld.*b in 1"):
        table = read_counts(laid_out(["No income", "<5", "5+"], a=[1, 2, 3], b=["x", 2, 3]))
    assert rows(table, "area", "count") == [["a", 3], ["a", 3]]


def test_counts_that_are_not_understood_are_refused_until_they_are_explained(laid_out):
    table = laid_out(["<5", "5+", "Köyhät"], a=[10, 20, 70])
    with pytest.raises(InputError, match=r"'Köyhät' has counts.*classes=\{'Köyhät'"):
        read_counts(table)
    assert list(read_counts(table, classes={"köyhät": (0, 0)})["count"]) == [80, 20]
    with pytest.warns(StmixWarning, match="70.0% of households"):
        assert list(read_counts(table, classes={"Köyhät": None})["count"]) == [10, 20]


def test_any_labels_can_be_given_edges(laid_out, tmp_path):
    table = laid_out(["alle 5", "yli 5", "yhteensä"], a=[10, 20, 30])
    with pytest.raises(InputError, match=r"'alle 5'.*classes="):
        read_counts(table)
    classes = {"alle 5": (0, 5), "yli 5": (5, None), "yhteensä": "total"}
    assert rows(read_counts(table, classes=classes), "upper", "count") == [[5, 10], [np.inf, 20]]
    with pytest.raises(InputError, match="'yli 5' has"):
        read_counts(table, classes=classes | {"yli 5": (5, 2)})


def test_numbered_classes_of_the_tax_statistics(tmp_path):
    path = write(
        tmp_path,
        "STATEFIPS,zipcode,agi_stub,N1,A00100\n01,35004,1,150,1900\n"
        "02,99501,1,70,900\n01,35004,2,90,-3\n02,99501,2,30,5\n",
    )
    classes = write(tmp_path, "label,lower,upper\n1,0,25000\n2,25000,\n", "classes.csv")
    table = read_counts(path, period=2020, classes=classes)
    assert rows(table[:2], "area", "lower", "count") == [["35004", 0, 150], ["35004", 25000, 90]]


def test_an_australian_data_pack(tmp_path):
    stems = ["Negative_Nil_income", "HI_1_149", "HI_150_more", "Partial_income_stated", "Tot"]
    header = ",".join(f"{stem}_{kind}" for stem in stems for kind in ("fam_hh", "Tot"))
    with pytest.warns(StmixWarning, match="Partial_income_stated.*10.0%"):
        table = read_counts(
            write(tmp_path, f"SA2_CODE_2021,{header}\n101,1,5,2,25,3,60,4,10,10,100\n"), period=2021
        )
    assert rows(table, "area", "lower", "count") == [["101", 0, 30], ["101", 150, 60]]


def test_years_in_columns(tmp_path):
    text = "Provincia;Tramo;2015;2020\nSoria;Hasta 499 euros;1;2\nSoria;500 o más euros;3;4\n"
    assert rows(read_counts(write(tmp_path, text)), "period", "count") == [
        [2015, 1],
        [2015, 3],
        [2020, 2],
        [2020, 4],
    ]


def test_the_classes_must_account_for_the_total(laid_out):
    labels = ["Total", "<5", "5+"]
    with pytest.raises(InputError, match=r"total 'Total' for b in 1.*300 against 400"):
        read_counts(laid_out(labels, a=[301, 100, 200], b=[400, 100, 200]))
    with pytest.warns(StmixWarning, match="do not add up to the total 'Total' for b in 1"):
        read_counts(laid_out(labels, a=[301, 100, 200], b=[310, 100, 200]))


def test_a_column_outside_the_total_is_left_out():
    table = pd.DataFrame({"area": ["a"], "period": 1, "Total": 30, "<5": 10, "5+": 20, "cars": 55, "lat": 50})
    with pytest.warns(StmixWarning, match="'cars', which is not understood and is no part of the total"):
        assert list(read_counts(table)["count"]) == [10, 20]


TOP = ["Under 100", "100 and over", "100 to 149", "150 and over"]


@pytest.mark.parametrize("absent", ["(X)", "..", "", "-", 0])
def test_each_area_has_its_own_top_class(laid_out, absent):
    table = laid_out(
        TOP, a=[5, 30, absent, absent], b=[6, absent, 10, 20], c=[7, 30, 10, 20], d=[8, 30, 10, "x"]
    )
    assert rows(read_counts(table), "area", "lower", "count") == [
        *(["a", 0, 5], ["a", 100, 30]),
        *(["b", 0, 6], ["b", 100, 10], ["b", 150, 20]),
        *(["c", 0, 7], ["c", 100, 10], ["c", 150, 20]),
        *(["d", 0, 8], ["d", 100, 30]),
    ]


@pytest.mark.parametrize("figures", [[5, "x", "-", "-"], [5, "-", 10, "x"], [5, 0, 10, "x"]])
def test_place_holders_do_not_stand_in_for_a_withheld_class(laid_out, figures):
    with pytest.warns(StmixWarning, match="withheld.*b in 1"):
        assert set(read_counts(laid_out(TOP, a=[5, 30, 10, 20], b=figures), dash="zero")["area"]) == {"a"}


@pytest.mark.parametrize(
    ("labels", "figures"),
    [(TOP, [5, 90, 10, 20]), (TOP, [5, 30, 70, "x"]), (["<10", "<20", "20+"], [5, 8, 3])],
)
def test_an_overlap_that_is_no_subtotal_is_refused(laid_out, labels, figures):
    with pytest.raises(InputError, match="overlap"):
        read_counts(laid_out(labels, a=figures))


def districts(size, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.gamma(5, 100, (size, 1)) * rng.dirichlet([20] * 6, size))
    labels = [*(f"[{edge},{edge + 1})" for edge in range(5)), "5+"]
    ids = [f"{number // 20 + 1:02}{number % 20 + 1:03}" for number in range(size)]
    return pd.DataFrame(counts, pd.Index(ids, name="area"), labels)


def test_parents_are_found_in_any_row_order_and_after_rounding():
    parts = districts(60)
    provinces = parts.groupby(parts.index.str[:2]).sum()
    table = pd.concat([parts, provinces, parts.sum().to_frame("Erewhon").T]).round(-1).rename_axis("area")
    with pytest.warns(StmixWarning, match="01 is the sum of 20.*02 is.*03 is.*Erewhon is the sum of 60"):
        read_counts(table.sample(frac=1, random_state=0), period=1)


@pytest.mark.parametrize("size", [5, 12, 3000])
def test_chance_makes_no_parents(size):
    assert all("sum of" not in notes(read_counts(districts(size, seed), period=1)) for seed in range(5))


def test_too_many_classes_are_refused_before_their_counts_are_read():
    labels = [f"[{edge},{edge + 1})" for edge in range(1500)]
    wide = pd.DataFrame([["a", 1, *["unreadable"] * 1500]], columns=["area", "period", *labels])
    for table in (wide, pd.DataFrame({"area": "a", "period": 1, "class": labels, "count": 1})):
        with pytest.raises(InputError, match="1,500 is above the limit"):
            read_counts(table)


def test_a_canadian_profile_with_random_rounding_and_flags(tmp_path):
    labels = [
        "Total - Total income groups in 2020 - 100% data",
        "Without total income",
        "With total income",
        "Under $10,000 (including loss)",
        "$10,000 and over",
        "$10,000 to $19,999",
        "$20,000 and over",
    ]
    figures = {"2021A01": [200, 10, 195, 130, 60, 35, 20], "2021A02": [""] * 7}
    lines = [
        f'2021,{area},Town,"  {label}",{figure},{"" if figure else "x"}'
        for area, own in figures.items()
        for label, figure in zip(labels, own, strict=True)
    ]
    path = write(
        tmp_path, "\n".join(["CENSUS_YEAR,DGUID,GEO_NAME,CHARACTERISTIC_NAME,C1_COUNT_TOTAL,SYMBOL", *lines])
    )
    with pytest.warns(StmixWarning, match="withheld.*2021A02"):
        assert rows(read_counts(path), "lower", "count") == [[0, 140], [1e4, 35], [2e4, 20]]


def test_row_numbers_are_no_households_without_income():
    table = pd.DataFrame({"No.": [1], "area": "a", "period": 1, "<5": 10, "5+": 20})
    assert list(read_counts(table)["count"]) == [10, 20]


def test_a_subtotal_of_nil_and_negative_counts_once(laid_out):
    labels = ["Negative income", "Nil income", "Nil or negative income", "$1 to $9,999", "$10,000+"]
    assert list(read_counts(laid_out(labels, a=[10, 20, 30, 300, 400]))["count"]) == [330, 400]


def test_a_withheld_count_of_incomes_not_stated_is_the_rest_of_the_total(laid_out):
    with pytest.warns(StmixWarning, match="'Ohne Angabe'.*25.0%"):
        read_counts(
            laid_out(["unter 900", "900 und mehr", "Ohne Angabe", "Insgesamt"], a=[100, 200, "/", 400])
        )


def test_french_tax_statistics_with_negative_amounts(tmp_path):
    lines = [
        "Commune;Revenu fiscal de référence par tranche (en euros);Nombre de foyers fiscaux;Impôt net",
        "01001;Total;400;5",
        "01004;0 à 10 000;1 900;-3",
        "01004;10 001 à 12 000;400;-4",
        "01004;+ de 12 000;5 000;n.c.",
        "01004;Total;7 300;9",
    ]
    with pytest.warns(StmixWarning, match="missing figures: 01001"):
        table = read_counts(write(tmp_path, "\n".join(lines)), period=2020, area="Commune")
    assert rows(table, "lower", "count") == [[0, 1900], [1e4, 400], [12e3, 5000]]
