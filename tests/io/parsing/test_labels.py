import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import InputError, read_counts
from stmix_jax.io.parsing.labels import parse_labels

INF = np.inf
NIL = (
    "Nil income", "Negative income", "Negative/Nil income", "Nil or negative income", "Neg_Nil_inc",
    "No income", "None", "Zero", "$0", "Loss", "Without income", "Without total income",
    "No adjusted gross income", "Zero or negative", "Less than $0", "<= 0", "$0 or less", "-$5,000 to -$1",
    "Less than -5,000", "(-inf, 0]", "[-100,0)", "No income or loss", "Sans revenu", "Sin ingresos",
    "Ohne Einkommen", "Kein Einkommen", "収入なし", "01: Negative income", "Nil income ($0)",
)  # fmt: skip


def edges_of(labels):
    table = read_counts(pd.DataFrame({"area": "a", "period": 1, "class": labels, "count": 5}))
    assert list(table["lower"][1:]) == list(table["upper"][:-1])
    return [*table["lower"], table["upper"].iloc[-1]]


@pytest.mark.parametrize(
    ("labels", "inner"),
    [
        (
            ["Less than $10,000", "$10,000 to $14,999", "$15,000 to $199,999", "$200,000 or more"],
            [1e4, 15e3, 2e5],
        ),
        (["LESS THAN $10,000", " $10,000  TO $14,999 ", "$15,000 AND OVER"], [1e4, 15e3]),
        (["[0,2)", "[2,3)", "[3, 15)", "15+"], [2, 3, 15]),
        (["(-0.001, 1.125]", "(1.125, 2.5]", "(2.5, inf]"], [1.125, 2.5]),
        (["[0,100)", "[100,200)", "[200,1e+04)", "[1e+04,Inf)"], [100, 200, 1e4]),
        (["[0, 10,000)", "[10,000, 15,000)", "[15,000, ∞)"], [1e4, 15e3]),
        (["[0; 1,5[", "[1,5; 3[", "≥ 3"], [1.5, 3]),
        (["300万円未満", "300～500万円未満", "500〜1,500万円未満", "1500万円以上"], [3e6, 5e6, 15e6]),
        (
            ["５００万円未満", "500万円以上1億円未満", "1億円～1億5000万円未満", "1億5000万円以上"],
            [5e6, 1e8, 1.5e8],
        ),
        (["～299万円", "300～499万円", "500万円～"], [3e6, 5e6]),
        (["<10k", "10–25k", "25k-1.5m", ">1.5 million"], [1e4, 25e3, 1.5e6]),
        (["Up to £10,000", "£10,001 - £20,000", "£20,001 or more"], [1e4, 2e4]),
        (["$1 to $9,999.99", "$10,000 to under $20,000", "Over $20,000"], [1e4, 2e4]),
        (["unter 1.500 €", "1.500 bis unter 2.000 €", "2 000 € und mehr"], [1500, 2000]),
        (["$1 under $25,000", "$25,000 under $75,000", "$75,000 or more"], [25e3, 75e3]),
        (["Under $1", "$1 under $10,000", "$10,000 or more"], [1e4]),
        (["Under 1", "1 to under 2", "2 or more"], [1, 2]),
        (["Under $10,000 (including loss)", "$10,000 to $19,999", "$20,000 and over"], [1e4, 2e4]),
        (["$1 to $9,999 or loss", "$10,000 or more"], [1e4]),
        (["-$500 to $999", "$1,000 - $1,999", "$2,000 -"], [1e3, 2e3]),
        (["03: $1-$149 ($1-$7,799)", "04: $150 or more ($7,800 or more)"], [150]),
        (["0 à 10 000", "10 001 à 12 000", "+ de 12 000"], [1e4, 12e3]),
        (["Moins de 1 000 €", "De 1 000 à moins de 1 500 €", "1 500 € ou plus"], [1000, 1500]),
        (["Moins de 5 000 $", "5 000 $ à 9 999 $", "10 000 $ et plus"], [5e3, 1e4]),
        (
            ["Hasta 499 euros", "De 500 a 999 euros", "De 1.000 a 1.499 euros", "1.500 o más euros"],
            [500, 1000, 1500],
        ),
        (["Menos de 9.000 €", "Entre 9.000 y 14.000 €", "Más de 14.000 €"], [9e3, 14e3]),
        (
            ["bis unter 900 EUR", "900 - 1 300 EUR", "von 1 300 bis unter 1 500 Euro", "1 500 EUR oder mehr"],
            [900, 1300, 1500],
        ),
        (["100만원 미만", "100~300만원 미만", "300만원 이상"], [1e6, 3e6]),
        (["0-9k", "10k-14k", "15k+"], [1e4, 15e3]),
        (["0-9", "10-14", "15-19", "20+"], [10, 15, 20]),
        (["under 1.125", "1.125-2.5", "2.5+"], [1.125, 2.5]),
    ],
)
def test_labels_give_edges(labels, inner):
    assert edges_of(labels) == [0, *inner, INF]


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        *((text, "total") for text in ["Total", "TOTAL:", "All households", "Total households", "総数"]),
        *((text, "aside") for text in ["Median income (dollars)", "With total income", "Subtotal"]),
        *((text, "nil") for text in NIL),
        *(
            (text, "not stated")
            for text in [
                "Not stated",
                "Income not reported",
                "Unknown",
                "不詳",
                "Partial income stated",
                "Ohne Angabe",
                "No consta",
                "Non déclaré",
            ]
        ),
        *((text, "other") for text in ["2020", "Total income", "5 to 9 years", "x1", "#-#", "[a,b)"]),
    ],
)
def test_what_is_no_class(label, kind):
    assert parse_labels([label])[0].kind == kind


@pytest.mark.parametrize(
    "labels",
    [
        ["Less than $10,000", "$10,000 to $14,999", "$25,000 or more"],
        ["0-1", "1-2", "3-4", "4+"],
        ["[0,1)", "[2,3)", "4+"],
    ],
)
def test_a_lost_class_is_not_bridged(labels):
    with pytest.raises(InputError, match="gap"):
        edges_of(labels)


@settings(max_examples=10)
@given(st.sets(st.integers(1, 5000), min_size=1, max_size=8))
def test_census_style_labels_round_trip(thousands):
    edges = [1000 * each for each in sorted(thousands)]
    middle = [f"${edges[i]:,} to ${edges[i + 1] - 1:,}" for i in range(len(edges) - 1)]
    assert edges_of([f"${edges[-1]:,} or more", *middle, f"Less than ${edges[0]:,}"]) == [0, *edges, INF]


@given(st.text("0123456789.,[]()-+<>ekm万億 ~$to", max_size=14))
def test_any_text_is_parsed_or_passed_over(text):
    label = parse_labels([text])[0]
    assert label.kind != "class" or label.lower >= 0
