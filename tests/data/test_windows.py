from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stmix_jax import IncomeData, InputError, StmixWarning, baselines, merge_areas, read_census, read_counts
from stmix_jax.cli.arguments import build_parser
from stmix_jax.cli.inputs import read_data
from stmix_jax.io.counts.overlap import sharing_no_year
from tests.data.samples import counts_table, covariates_table, write

WINDOWS = counts_table(periods=["2010-2014", "2014-2018", "2015-2019"])
YEARS = pd.concat([counts_table(["a"], [2017, 2018, 2019]), counts_table(["b"], [2019])])


def used(data):
    return data.counts.groupby("area")["period"].unique().map(list).to_dict()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(2010, 2020), st.sampled_from([1, 3, 5])), min_size=1, max_size=8))
def test_the_choice_is_the_best_of_all_that_share_no_year(tables):
    tables = sorted(tables)

    def worth(some):
        years = [last - back for last, span in some for back in range(span)]
        return len(years) == len(set(years)), round(sum(span**0.5 for _, span in some), 6), some[::-1]

    best = max((some for size in range(9) for some in combinations(tables, size)), key=worth)
    chosen = sharing_no_year(pd.DataFrame(tables, columns=["period", "span"]).assign(area="a"))
    assert [table for table, is_chosen in zip(tables, chosen, strict=True) if is_chosen] == list(best)


def test_each_area_uses_tables_that_share_no_year():
    data = IncomeData([WINDOWS, YEARS], single_years=True, prices=dict.fromkeys([2014, 2017, 2018, 2019], 1))
    both = ["2010-2014", "2015-2019"]
    assert used(data) == {"a": ["2010-2014", "2017", "2018", "2019"], "b": both, "c": both}
    assert list(data.rounds) == list(range(2010, 2020))
    assert data.observed.sum(axis=1).tolist() == [8, 10, 10]
    assert "with those: 2014-2018 (3 areas), 2019 (1 area), 2015-2019 (1 area)." in repr(data)
    assert used(data.without(rounds=2018)) == {
        "a": ["2010-2014", "2017", "2019"],
        "b": both[:1],
        "c": both[:1],
    }
    whole = IncomeData(pd.concat([YEARS, WINDOWS]), single_years=True)
    assert IncomeData(data.counts, single_years=True).fingerprint() == whole.fingerprint()
    assert used(IncomeData.from_datasets(data.to_datasets())) == used(data)
    with pytest.raises(InputError, match="point in time"):
        baselines.crude(data)


def test_sizes_fractions_and_means_belong_to_their_own_tables():
    keys = [table[["area", "period"]].drop_duplicates() for table in (WINDOWS, YEARS)]
    data = IncomeData(
        [WINDOWS, YEARS],
        single_years=True,
        sample_size=[keys[0].assign(sample_size=50), keys[1].assign(sample_size=10)],
        known_means=[keys[0].assign(mean=15, se=1), keys[1].assign(mean=16, se=1)],
    )
    assert data.cells.counts.sum(axis=1) == pytest.approx(10 * data.spans)
    means = data.known_means
    assert len(means) == len(data.spans)
    assert means.loc[means["period"] == 2019, ["area", "span", "mean"]].to_numpy().tolist() == [
        ["a", 1, 16],
        ["b", 5, 15],
        ["c", 5, 15],
    ]
    assert set(data.without(rounds=2016).known_means.query("period == 2019")["area"]) == {"a"}
    fractions = {"2010-2014": 0.5, "2015-2019": 0.5, 2017: 0.1, "2018": 0.1, 2019: 0.1}
    by_fraction = IncomeData([WINDOWS, YEARS], single_years=True, sampling_fraction=fractions)
    assert by_fraction.cells.counts == pytest.approx(data.cells.counts)
    with pytest.raises(InputError, match="no sample_size for area a in 2010-2014"):
        IncomeData([WINDOWS, YEARS], single_years=True, sample_size=keys[1].assign(sample_size=10))


def test_what_windows_need_and_what_is_no_window():
    with pytest.raises(InputError, match="no rows for period 2010, 2011"):
        IncomeData(WINDOWS, single_years=True, covariates=covariates_table(periods=range(2012, 2020)))
    with pytest.raises(InputError, match=r"a in 2019, a in 2015-2019.*single_years=True"):
        IncomeData([counts_table(periods=["2015-2019"]), YEARS])
    with pytest.raises(InputError, match="whole year"):
        IncomeData([WINDOWS, counts_table(periods=[2016.5])], single_years=True)
    with pytest.warns(StmixWarning, match="No table covers several years"):
        assert list(IncomeData(counts_table(periods=["2015/16"]), single_years=True).rounds) == [2016]
    pairs = IncomeData(counts_table(periods=[2016]).assign(span=2), single_years=True)
    assert list(IncomeData(pairs.counts, single_years=True).rounds) == [2015, 2016]


def test_readers_and_crosswalks_pass_the_spans_on(tmp_path):
    counts = read_counts(counts_table(periods=[2019]), period="2015-2019")
    assert list(counts) == ["area", "period", "lower", "upper", "count"]
    merged = merge_areas(counts, {"b": "a"})
    assert used(IncomeData(merged, single_years=True)) == {"a": ["2015-2019"], "c": ["2015-2019"]}
    sizes = pd.DataFrame({"area": ["a", "b", "c"], "period": "2015-2019", "sample_size": 20})
    data = IncomeData(merged, single_years=True, sample_size=merge_areas(sizes, {"b": "a"}))
    assert data.cells.counts.sum(axis=1) == pytest.approx([40, 20])
    header = "GEO_ID," + ",".join(f"B19001_{line:03}E" for line in range(1, 18))
    files = [
        write(tmp_path, f"{header}\n0500000US01001,32000" + ",2000" * 16, f"ACSDT{name}.B19001-Data.csv")
        for name in ("5Y2019", "1Y2019", "3Y2013")
    ]
    with pytest.warns(StmixWarning, match="single_years=True"):
        census = read_census(files)
    data = IncomeData(census, single_years=True, sampling_fraction=0.01, prices={2013: 1, 2019: 1})
    assert used(data) == {"01001": ["2011-2013", "2015-2019"]}
    assert "overlap" not in repr(data)


def test_the_command_takes_a_span_for_each_file(tmp_path):
    table = counts_table(periods=[0]).drop(columns="period").to_csv(index=False)
    files = [str(write(tmp_path, table, name)) for name in ("one.csv", "other.csv")]
    words = ["fit", *files, "--out", "x", "--single-years", "--count-periods", "2014", "2015-2019"]
    data, _ = read_data(build_parser().parse_args(words))
    assert np.unique(data.counts["period"]).tolist() == ["2014", "2015-2019"]
