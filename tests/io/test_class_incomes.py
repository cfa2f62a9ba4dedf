import numpy as np
import pandas as pd
import pytest

from stmix_jax import IncomeData, InputError, StmixWarning, merge_areas, read_counts
from tests.data.samples import counts_table, notes, write

NAN = np.nan


def table(means=(6, 14, 50), counts=(31, 50, 19), **options):
    rows = counts_table(counts=counts, **options)
    return rows.assign(class_income=rows["count"] * np.resize(means, len(rows)))


def test_class_means_are_in_base_prices_whatever_the_sample_scale():
    counts = pd.concat([table((6, NAN, 50), periods=[2010]), counts_table(periods=[2020])])
    data = IncomeData(counts, sampling_fraction=0.5, prices={2010: 1, 2020: 2})
    np.testing.assert_allclose(data.class_means, [[12, NAN, 100]] * 3 + [[NAN] * 3] * 3)
    assert not data.class_means.flags.writeable
    for copy in (
        IncomeData(data.counts, prices={2010: 1, 2020: 2}),
        IncomeData.from_datasets(data.to_datasets()),
    ):
        np.testing.assert_array_equal(copy.class_means, data.class_means)
    np.testing.assert_array_equal(data.without(areas="a").class_means, data.class_means[[1, 2, 4, 5]])
    assert data.without(rounds=2010).class_means is None
    assert "class_income" not in data.without(rounds=2010).counts
    assert IncomeData(counts).fingerprint() != IncomeData(counts.drop(columns="class_income")).fingerprint()


def test_means_losses_and_files_without_totals():
    means = counts_table(["a"], [2020], counts=(30, 0, 20)).assign(class_mean=[-2, 15, 50])
    data = IncomeData([counts_table(["a"], [2010]), means])
    np.testing.assert_allclose(data.class_means, [[NAN] * 3, [-2, NAN, 50]])
    assert read_counts(means, unit=10)["class_income"].tolist() == [-6, 0, 100]


def test_merged_totals_add_up_unless_one_is_unknown():
    parts = [table(areas=["a"]), table((NAN, NAN, 30), (10, 0, 10), areas=["b"])]
    merged = merge_areas(pd.concat(parts), {"b": "a"})
    np.testing.assert_allclose(merged["class_income"][:3], [NAN, 700, 1250])


@pytest.mark.parametrize(
    ("means", "words"),
    [((0.006, 0.014, 0.05), r"row 1 \(area a\).* 0.014. .*in thousands:"), ((6, 24, 50), "same definition")],
)
def test_a_mean_outside_its_class_is_refused(means, words):
    with pytest.raises(InputError, match=words):
        IncomeData(table(means))


def test_rounding_makes_a_mean_unknown():
    data = IncomeData(table((6, 22, 50), (30, 30, 20)))
    np.testing.assert_allclose(data.class_means[0, :2], [6, NAN])
    assert "taken as unknown" in repr(data)


def test_one_folded_class_puts_every_zero_in_doubt():
    shown, hidden = table((6, 45, 0), (31, 52, 0), areas=["b"]), table((6, 19, 0), (31, 52, 0), areas=["c"])
    with pytest.warns(StmixWarning, match="incomes of b .* no zero"):
        counts = read_counts(pd.concat([table(areas=["a"]), shown, hidden]))
    assert set(counts.attrs["notes"][-1].facts["about"]["area"]) == {"b", "c"}
    assert set(counts["area"][counts["class_income"].isna()]) == {"b"}
    assert not read_counts(hidden).attrs["notes"]


@pytest.mark.parametrize(
    ("heading", "figures"),
    [
        ("A00100", (-100, 1300, 2800, 9000)),
        ("Adjusted gross income (AGI) [3]", (-100, 1300, 2800, 9000)),
        ("Revenu fiscal de référence des foyers fiscaux", (-100, 1300, 2800, 9000)),
        ("所得金額（百万円）", (-0.1, 1.3, 2.8, 9)),
        ("Average income", (-5000, 13000, 35000, 150000)),
        ("mean", (-5000, 13000, 35000, 150000)),
    ],
)
def test_readers_find_the_column_and_its_unit(tmp_path, heading, figures):
    rows = ["Loss,20", "1 under 25000,100", "25000 under 50000,80", "50000 or more,60"]
    lines = [f"06001,{row},7,{figure}" for row, figure in zip(rows, figures, strict=True)]
    path = write(tmp_path, "\n".join([f"zipcode,class,N1,Taxable income,{heading}", *lines]))
    counts = read_counts(path, period=2020)
    assert counts["class_income"].tolist() == pytest.approx([1.2e6, 2.8e6, 9e6])
    assert "not taken for the incomes of the classes: 'Taxable income'" in notes(counts)


def test_amounts_that_do_not_fit_the_classes_are_not_their_incomes():
    assert "class_income" not in read_counts(table((1, 3, 15)).rename(columns={"class_income": "amount"}))
