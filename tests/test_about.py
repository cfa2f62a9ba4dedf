"""Data that know what they are."""

import pandas as pd
import pytest

import stmix_jax as stmix
from stmix_jax.about import currency_of
from stmix_jax.messages.phrases import noun_forms
from tests.posterior.made_up import made_up_data, made_up_fit
from tests.publishing.counties import census_fit, export, read

OHIO = [f"39{number:03d}" for number in range(1, 120, 2)]


def test_census_exports_say_what_they_are_and_a_saved_fit_keeps_it(tmp_path):
    stmix.save(census_fit(), tmp_path / "fit.nc")
    assert stmix.load(tmp_path / "fit.nc").data.about == stmix.About(
        source="US Census Bureau, American Community Survey",
        universe="households",
        kind="county",
        currency="$",
        span={2015: 5, 2020: 5},
        ended=["02261"],
    )


@pytest.mark.parametrize(
    ("before", "after", "withheld", "ended"),
    [
        (OHIO, OHIO[1:], (), OHIO[:1]),
        (OHIO, OHIO, OHIO[:1], []),
        (OHIO, OHIO[:30], (), []),
        ([*OHIO, "53033"], OHIO, (), []),
    ],
)
def test_an_area_has_not_ended_if_it_was_withheld_or_not_downloaded(before, after, withheld, ended):
    assert read(export(before), export(after, withheld)).attrs["about"]["ended"] == ended


def test_the_record_follows_a_crosswalk_a_conversion_and_the_users_word():
    def about(counts, **options):
        return stmix.IncomeData(counts, sampling_fraction=0.02, prices={2015: 90, 2020: 100}, **options).about

    counts = read(export(OHIO), export(OHIO[1:]))
    joined = about(stmix.merge_areas(counts, {OHIO[0]: OHIO[1]}), about={"source": "Mine"})
    assert (joined.source, joined.kind, joined.ended, joined.span[2020]) == ("Mine", "county", (), 5)
    assert about(stmix.merge_areas(counts, dict.fromkeys(OHIO[1:], "Ohio"))).kind == ""
    converted = about(counts.assign(lower=counts["lower"] / 1000, upper=counts["upper"] / 1000))
    assert (converted.currency, converted.kind) == ("", "county")


def test_it_is_outside_the_fingerprint_and_shows_with_the_data():
    counts = made_up_data().counts
    plain, told = (stmix.IncomeData(counts, about=each) for each in (None, stmix.About(source="<b>", span=3)))
    assert plain.fingerprint() == told.fingerprint() and made_up_fit(told, "1").data.about.span == 3
    html = told._repr_html_()
    assert "&lt;b&gt;</td>" in html and "IncomeData: 5 areas, 2 rounds" in html and "2000, 2005</td>" in html


def test_a_plain_table_of_windows_knows_its_spans():
    counts = made_up_data().counts
    counts = counts.assign(period=counts["period"].map({2000: "1998-2000", 2005: "2005"}))
    assert stmix.IncomeData(pd.DataFrame(counts)).about.span == {2000: 3, 2005: 1}


@pytest.mark.parametrize("about", [{"span": 2.5}, {"span": {"x": 5}}, "ACS", {"ended": ["zz"]}])
def test_an_unusable_record_is_refused(about):
    with pytest.raises(stmix.InputError):
        stmix.IncomeData(made_up_data().counts, about=about)


def test_signs_and_plurals():
    units = ["2020 dollars", "million yen, 2018 prices", "1000 euros", "100 euros", "dollars a week", None]
    assert [currency_of(each) for each in units] == ["$", "¥{} million", "", "", "", ""]
    kinds = ["county", "parish", "valley", "Kreis/Kreise"]
    assert [noun_forms(each)[1] for each in kinds] == ["counties", "parishes", "valleys", "Kreise"]


def test_an_estat_export_names_its_survey(real_data):
    with pytest.warns(stmix.StmixWarning, match="不詳"):
        counts = stmix.read_estat(real_data / "exports/FEH_00200522_210104144455.csv")
    about = stmix.IncomeData(counts, sampling_fraction=0.01).about
    assert (about.source, about.kind) == ("e-Stat, 住宅・土地統計調査", "municipality")
