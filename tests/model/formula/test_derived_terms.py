import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from tests.model.dense import weight_matrix
from tests.model.world import AREAS, ROUNDS, data_of, tables


def design_of(data, formula, **options):
    return model_design(data, build_design(data, formula), stmix.Model(**options))


def test_only_terms_that_vary_both_ways_get_their_mean_over_the_rounds():
    table = tables()["covariates"].assign(fixed=lambda rows: rows["area"].map(ord) ** 2.0)
    design = design_of(
        data_of(covariates=table), "log(x) + fixed + period + pspline(z, df=4)", area_means=True
    )
    assert [term for term in design.terms if "area_mean" in term] == ["area_mean(log(x))"]
    expected = np.log(table[table["period"].isin(ROUNDS)].set_index("area")["x"]).groupby("area").mean()
    for period in (2000, 2016):
        np.testing.assert_allclose(design.at(period)[:, -1], expected[AREAS])


def test_nothing_is_added_to_an_intercept_or_in_one_round():
    assert design_of(data_of(), "1", area_means=True, neighbor_means=True).terms == ("Intercept",)
    assert design_of(data_of().without(rounds=ROUNDS[1:]), "x", area_means=True).terms == ("Intercept", "x")


@pytest.mark.parametrize("spatial", ["sar", "independent"])
@pytest.mark.parametrize("wide", [False, True])
def test_neighbor_means_follow_the_map_and_an_island_keeps_its_own_value(spatial, wide):
    design = design_of(data_of(), "x + period", neighbor_means=True, wide_neighbors=wide, spatial=spatial)
    assert design.terms == ("Intercept", "x", "period", "neighbor_mean(x)")
    weights = weight_matrix(wide)
    weights[-1, -1] = 1
    for period in (2000, 2016):
        np.testing.assert_allclose(design.at(period)[:, 3], weights @ design.at(period)[:, 1])


def test_a_gap_is_blamed_on_its_own_area_and_not_on_the_neighbors():
    table = tables()["covariates"].copy()
    table.loc[(table["area"] == "e") & (table["period"] == 2016), "x"] = np.nan
    design = design_of(data_of(covariates=table), "x", neighbor_means=True)
    with pytest.raises(stmix.InputError, match=r"term x is missing .* area e .*\(1 area in all"):
        design.at(2016)


def test_the_design_of_a_fit_can_be_used_again():
    data, model = data_of(), stmix.Model(area_means=True, neighbor_means=True)
    design = model_design(data, build_design(data, "x"), model)
    assert design.terms[2:] == ("area_mean(x)", "neighbor_mean(x)", "neighbor_mean(area_mean(x))")
    assert model_design(data, design, model).terms == design.terms
