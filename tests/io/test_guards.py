"""What is said, and not said, about maps, margins, thresholds and percentages. All figures are invented."""

import numpy as np
import pandas as pd
import pytest

from stmix_jax import (
    IncomeData,
    InputError,
    StmixWarning,
    effective_sample_size,
    merge_areas,
    read_census,
    read_counts,
    read_neighbors,
)
from tests.data.samples import counts_table, links, notes, write


def census(households, year, span=5):
    """An API response of B19001, in which each county has its households in equal classes."""
    columns = {"GEO_ID": [f"0500000US{area}" for area in households], "year": f"{year - span + 1}-{year}"}
    sizes = np.array(list(households.values()))
    for line in range(1, 18):
        columns |= {f"B19001_{line:03}E": sizes / (16 if line > 1 else 1), f"B19001_{line:03}M": 200}
    return pd.DataFrame(columns | ({"year": year} if span == 1 else {}))


@pytest.mark.parametrize(
    "text",
    [
        "area,neighbor\na,b\nb,c\nTotal,2\n",
        "area,neighbor,weight\na,b,1\nb,c,1\nTotal,,2\n",
        "area,a,b,c,Total\na,0,1,0,1\nb,1,0,1,2\nc,0,1,0,1\nTotal,1,2,1,4\n",
    ],
)
def test_a_total_is_no_neighbor(tmp_path, text):
    table = read_neighbors(write(tmp_path, text))
    assert links(table) == {("a", "b"), ("b", "c")} and len(table) == 2
    assert "left out the rows of 'Total'" in notes(table)


def test_an_assumed_level_of_margins_is_noted():
    table, assumed = census({"01001": 16_000}, 2020), "taken to be at the 90% level"
    assert assumed in notes(read_census(table))
    assert assumed not in notes(read_census(table, margin_level=0.9))
    counts = counts_table().assign(moe=12)
    assert assumed in notes(effective_sample_size(counts))
    assert assumed not in notes(effective_sample_size(counts, level=0.95))
    for heading in ("moe", "moe95", "se"):
        means = pd.DataFrame({"area": ["a"], "period": 2020, "mean": 15, heading: 1})
        assert (assumed in repr(IncomeData(counts_table(), known_means=means))) == (heading == "moe")


def test_counties_that_cross_the_threshold_of_single_years_are_no_change_of_codes():
    def rounds(size, span):
        large = {"01001": 160_000, "01003": 80_000}
        return [census(large | {area: size}, year, span) for area, year in [("01005", 2010), ("01007", 2015)]]

    counts = read_census(rounds(24_000, 1))
    assert "1 code ends (01005)" in repr(IncomeData(counts, prices={2010: 100, 2015: 108}))
    for size, span in [(64_000, 1), (24_000, 5)]:
        with pytest.warns(StmixWarning, match="If boundaries or codes changed"):
            read_census(rounds(size, span))


def test_a_list_of_tables_keeps_what_their_readers_recorded():
    five, one = (
        read_census(census({"01001": 32_000}, year, span), single_years=True)
        for year, span in [(2015, 5), (2016, 1)]
    )
    prices = {2015: 100, 2016: 101}
    data = IncomeData([five, one], single_years=True, prices=prices)
    assert (data.unit, data.about.kind, data.about.universe) == ("2016 dollars", "county", "households")
    assert "American Community Survey" in data.about.source and "table B19001" in repr(data)
    converted = one.assign(lower=one["lower"] * 1.1, upper=one["upper"] * 1.1)
    assert IncomeData([five, converted], single_years=True, prices=prices).unit is None


@pytest.mark.parametrize("heading", ["count", "percent"])
def test_percentages_do_not_weigh_the_areas_of_a_group(heading):
    shares = counts_table("ab", [2020]).assign(sample_size=np.repeat([200, 400], 3))
    shares = shares.rename(columns={"count": heading})
    means = pd.DataFrame({"area": ["a", "b"], "period": 2020, "group": "g", "mean": 15, "se": 1})
    for counts in (shares, read_counts(shares)):
        with pytest.raises(InputError, match=r"are percentages.*column 'weight'"):
            IncomeData(counts, known_means=means)
    data = IncomeData(shares, known_means=means.assign(weight=[900, 100]))
    assert data.known_means["weight"].tolist() == [0.9, 0.1]


def test_many_areas_without_neighbors_are_doubted_unless_that_is_meant():
    counts = counts_table([f"a{number}" for number in range(20)], [2020])
    with pytest.warns(StmixWarning, match="There are no neighbors"):
        IncomeData(counts)
    assert "no neighbors" not in repr(IncomeData(counts, neighbors=[]))


def test_an_area_whose_parts_are_joined_again_has_not_ended():
    rounds = [
        census({"02013": 8000, "02261": 4800}, 2015),
        census({"02013": 8000, "02063": 3200, "02066": 1600}, 2020),
    ]
    with pytest.warns(StmixWarning, match="1 code ends"):
        counts = read_census(rounds)
    assert counts.attrs["about"]["ended"] == ["02261"]
    joined = merge_areas(counts, {"02063": "02261", "02066": "02261"})
    assert IncomeData(joined, prices={2015: 100, 2020: 109}).about.ended == ()
