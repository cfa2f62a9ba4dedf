import pytest

from stmix_jax import IncomeData, InputError, StmixWarning
from tests.data.samples import counts_table, write


def factor(folder, text):
    return IncomeData(counts_table(periods=(2015, 2020)), prices=write(folder, text)).price_factor(2015)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Average,Annual\n2015,150.0,0.4\n2020,180.0,1.2",
        "Year,Annual Average CPI,Annual Percent Change\n2015,150,0.1%\n2020,180,1.2%",
        "year,inflation,cpi\n2015,0.1,150\n2020,1.2,180",
        "year,inflation index\n2015,1.1\n2020,1.32",
        "year,inflation\n2015,1\n2020,1.2",
        'Year,Index2\n2015,150\n2020,180\n"2Figures are revised every year.",',
        "Product,2010,2015,2020\nAll items,140,150,180\n",
        "Country,Code,2015,2020\nUtopia,UTO,150,180\nSee the notes,,,",
        "2015,150\n2020,180",
        "Jahrgang,VPI\n2015,150\n2020,180",
        '"Prices, all",""\n"","All groups"\n"1914Q2",0\n2015Q1,149\n2015Q2,151\n2020Q1,179\n2020Q2,181',
        "year,index,base\n2010,120,2000\n2015,150,2011\n2020,180,2011",
    ],
)
def test_layouts(tmp_path, text):
    assert factor(tmp_path, text) == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,inflation_rate\n2015,1.2\n2020,1.4", "'inflation_rate' holds rates of change"),
        ("year,CPI (annual %)\n2015,1.0\n2016,0.5\n2020,1.4", "holds rates of change"),
        ("year,cpi\n2015,1.2%\n2020,1.4%", "holds rates of change"),
        ('Series,2015,2020\n"Inflation, consumer prices",1.2,1.4', "holds rates of change"),
        ("year,cpi\n2014,-0.3\n2015,1.2\n2020,1.4", "not its change"),
        ("year,cpi\n2015,0\n2020,110", "period 2015 must be positive"),
        ("Product,2015,2020\nAll items,150,180\nFood,140,190", r"several series \(All items, Food\)"),
        ("year,cpi\n2015,150\nlast year,170\n2020,180", "'last year', but a period must be"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        factor(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,index,base year\n2015,101,2010\n2020,104,2017", r"several bases \(2010, 2017\)"),
        ("year,CPI (preceding year=100)\n2015,101.4\n2020,102.5", "compare each period with the one before"),
    ],
)
def test_what_only_the_headings_tell(tmp_path, text, message):
    with pytest.warns(StmixWarning, match=message):
        factor(tmp_path, text)
