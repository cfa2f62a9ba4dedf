import numpy as np
import pandas as pd
import pytest

from stmix_jax import StmixWarning, read_counts

CLASSES = ["Under 10,000", "10,000 to 29,999", "30,000 to 59,999", "60,000 or more"]


def parts(seed, size=14):
    return pd.DataFrame(np.random.default_rng(seed).integers(200, 3000, (size, 4)), columns=CLASSES).rename(
        str
    )


def read(table):
    return read_counts(table.rename_axis("area"), period=2020)


def test_a_total_that_was_rounded_or_perturbed_by_itself():
    table = parts(0)
    table.loc["city"] = (table.sum() * [1.004, 0.992, 1.001, 1.01]).round()
    table.loc["metro"] = table.loc["city"] * [3, 2, 4, 3]
    with pytest.warns(StmixWarning, match=r"city has about as many households.*Larger still.*metro"):
        read(table)


@pytest.mark.parametrize("classes", [1, 4])
def test_a_total_beside_withheld_areas(classes):
    table = parts(1)
    table.loc["state"] = table.sum()
    table = table.astype(object)
    table.iloc[[2, 9], :classes] = "N"
    with pytest.warns(StmixWarning, match="state has about as many households"):
        read(table)


def test_a_city_as_large_as_the_rest_is_no_total():
    for seed in range(5):
        table = parts(seed)
        table.loc["city"] = (table.sum() * [1.1, 1, 0.95, 0.95]).round()
        assert read(table)["area"].nunique() == 15
