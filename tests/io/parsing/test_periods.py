import datetime

import numpy as np
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning, read_counts
from tests.data.samples import counts_table, covariates_table, write


@pytest.mark.parametrize(
    ("written", "years"),
    [
        (["2011-2015", "2016–20"], [2015, 2020]),
        (["2006-10", "2011-15"], [2010, 2015]),
        (["1999/00", "2010-11", "2015/16", "FY2016-17"], [2000, 2011, 2016, 2017]),
        (["2006-10", "2023"], [2010, 2023]),
        (["2008-10", "2011-13"], [2010, 2013]),
        (["2008-10", "2013-10"], [2008, 2013]),
        (["2010-11", "2012-06"], [2010, 2012]),
        (["2015-12-31", "31.12.2016", "6/30/2017", "Jun 2018", "2019Q2", "令和2年"], range(2015, 2021)),
        ([datetime.date(2015, 6, 1), datetime.date(2016, 6, 1)], [2015, 2016]),
        (list(pd.to_datetime(["2015-06-01", "2016-06-01"])), [2015, 2016]),
        (list(pd.period_range("2015", "2016", freq="Y")), [2015, 2016]),
    ],
)
def test_periods_are_read_alike_in_every_table(written, years):
    data = IncomeData(counts_table(periods=written), covariates=covariates_table(periods=written))
    assert list(data.rounds) == list(data.covariates["period"].unique()) == list(years)


def test_spans_that_overlap_and_dates_within_a_year():
    with pytest.warns(StmixWarning, match="2019, 2020 overlap"):
        read_counts(counts_table(periods=["2010-2014", "2015-2019", "2016-2020"]))
    with pytest.raises(InputError, match="that year has several dates"):
        read_counts(counts_table(periods=["2020-03-01", "2020-09-01"]))


def test_two_digits_that_may_be_a_month_or_a_year():
    assert set(read_counts(counts_table(periods=[0]).drop(columns="period"), period="2007-11")["period"]) == {
        2011
    }
    with pytest.warns(StmixWarning, match="2009-11 was taken for a month"):
        read_counts(counts_table(periods=["2009-11"]))


@pytest.mark.parametrize(
    ("stated", "doubted"),
    [
        ({"t2020.csv": 2015, "t2015.csv": 2020}, ["t2020.csv", "t2015.csv"]),
        ({"t2020.csv": 2019, "t2019.csv": 2020}, ["t2020.csv", "t2019.csv"]),
        ({"t2015.csv": 2015, "t2010.csv": 2020}, ["t2015.csv", "t2010.csv"]),
        ({"t2012.csv": 2017}, ["t2012.csv"]),
        ({"t2019.csv": 2018, "t2020.csv": 2019}, []),
        ({"t2016-20.csv": 2020, "t2006.csv": "2006-2010", "t_2024-03-09.csv": 2015, "B19001.csv": 2005}, []),
    ],
)
def test_stated_periods_are_held_against_the_files_names(tmp_path, recwarn, stated, doubted):
    text = counts_table(periods=[0]).drop(columns="period").to_csv(index=False)
    notes = read_counts([write(tmp_path, text, name) for name in stated], period=stated.values()).attrs[
        "notes"
    ]
    assert [note.facts["source"] for note in notes if note.code == "period-against-name"] == doubted
    assert len(recwarn) == bool(doubted)


MONTHS = [(year, month, 100 + 12 * (year - 2019) + month) for year in (2019, 2020) for month in range(1, 13)]
NAMES = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def by_month(header, row):
    return "\n".join(
        [header, *(row.format(y=y, m=m, v=v, name=NAMES.split(",")[m - 1]) for y, m, v in MONTHS)]
    )


@pytest.mark.parametrize(
    "text",
    [
        by_month("DATE,CPIAUCSL", "{y}-{m:02}-01,{v}"),
        by_month("REF_DATE,GEO,VALUE", "{y}-{m:02},Canada,{v}"),
        by_month("month,cpi", "{y}{m:02},{v}"),
        by_month("period,index", "{y}M{m:02},{v}"),
        by_month("date,index", "{y} {name},{v}"),
        by_month("year,month,cpi", "{y},{m},{v}"),
        by_month("Series ID,Year,Period,Value", "CU,{y},M{m:02},{v}") + "\nCU,2019,M13,106.5",
        f"Year,{NAMES},HALF1\n"
        + "\n".join(
            f"{y}," + ",".join(str(v) for its, _, v in MONTHS if its == y) + ",1" for y in (2019, 2020)
        ),
    ],
)
def test_monthly_prices_are_averaged_to_years(tmp_path, text):
    data = IncomeData(counts_table(periods=(2019, 2020)), prices=write(tmp_path, text))
    assert data.price_factor(2019) == pytest.approx(118.5 / 106.5)


def test_an_incomplete_year_of_prices_matters_only_if_it_is_used():
    prices = pd.Series(np.arange(101.0, 128), pd.date_range("2019-01-01", periods=27, freq="MS"))
    assert IncomeData(counts_table(periods=(2019, 2020)), prices=prices).price_factor(2019) == 118.5 / 106.5
    with pytest.warns(StmixWarning, match="only a part of 2021"):
        IncomeData(counts_table(periods=(2019, 2021)), prices=prices.to_frame("cpi"))
