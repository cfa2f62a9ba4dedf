import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import stmix_jax as stmix
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.formula.transforms import pspline
from tests.model.world import AREAS, PRICES, data_of, tables


def covariates_with(column, area, period, value, **added):
    table = tables()["covariates"].assign(**added)
    table.loc[(table["area"] == area) & (table["period"] == period), column] = value
    return table


def test_terms_are_matched_by_area_and_period():
    table = tables()["covariates"]
    design = build_design(data_of(covariates=table.sample(frac=1, random_state=0)), "log(x) + I(z**2) + x:z")
    assert design.terms == ("Intercept", "log(x)", "I(z ** 2)", "x:z")
    for period in PRICES:
        x, z = table[table["period"] == period].set_index("area").loc[AREAS, ["x", "z"]].to_numpy().T
        np.testing.assert_allclose(design.at(period), np.column_stack([np.ones(7), np.log(x), z**2, x * z]))


def test_stateful_transforms_are_the_same_in_every_period():
    design, table = build_design(data_of(), "center(x)"), tables()["covariates"]
    shifts = [
        design.at(period)[:, 1] - table.loc[table["period"] == period, "x"].to_numpy() for period in PRICES
    ]
    assert np.ptp(shifts) < 1e-12


def test_an_intercept_alone_serves_any_period():
    np.testing.assert_array_equal(build_design(data_of(covariates=None), "1").at(2050.5), np.ones((7, 1)))


def test_spline_coefficients_are_the_steps_between_b_spline_coefficients():
    x, steps = np.linspace(3, 10, 50), np.random.default_rng(0).standard_normal(7)
    knots = 3 + 7 / 5 * np.arange(-3, 9)
    found = np.column_stack(list(pspline(x, df=8).values())) @ steps
    np.testing.assert_allclose(found, BSpline(knots, np.cumsum([0, *steps]), 3)(x), atol=1e-12)


def test_each_spline_has_its_own_penalty():
    design = build_design(data_of(), "pspline(x, df=4) + period + pspline(z, df=5)")
    assert design.spline.tolist() == [-1, 0, 0, 0, -1, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + tax", r"`tax`.*covariates are: x, z"),
        ("x +", "cannot be evaluated"),
        ("x[:3]", "cannot be evaluated"),
        ("I('a')", "cannot be evaluated"),
        ("I(1j * x)", "not a real number"),
        ("pspline(x, df=3)", "df of 4 or more"),
        ("count ~ x", "right-hand side"),
        ("x - 1", "no intercept"),
        (["x"], "must be text"),
        ("x + z + I(2 * x - z)", r"I\(2 \* x - z\) is constant or collinear with Intercept, x, z"),
        ("I(0 * x)", r"I\(0 \* x\) is constant"),
        ("I(area == 'd')", "Over the observed areas"),
    ],
)
def test_formulas_that_cannot_be_used(formula, message):
    with pytest.raises(stmix.InputError, match=message):
        build_design(data_of(), formula)


def test_a_covariate_is_asked_for_and_there_are_none():
    with pytest.raises(stmix.InputError, match="covariates are: none"):
        build_design(data_of(covariates=None), "x")


@pytest.mark.parametrize(
    ("value", "formula", "term"),
    [
        (np.nan, "x + z", "z"),
        (np.nan, "x + I(z > 0.5)", r"I\(z > 0.5\)"),
        (0.0, "x + log(z)", r"log\(z\)"),
        (0.0, "x + pspline(log(z))", r"pspline\(log\(z\)\)\[1\]"),
    ],
)
def test_an_unusable_value_names_the_term_the_area_and_the_period(value, formula, term):
    with pytest.raises(
        stmix.InputError, match=f"term {term} is missing or not finite for area d in period 2002"
    ):
        build_design(data_of(covariates=covariates_with("z", "d", 2002, value)), formula)


@pytest.mark.parametrize(
    ("column", "formula"),
    [
        ("kind", "C(kind)"),
        ("center", "x + center"),
        ("land use", "`land use`"),
        ("land use", "Q('land use')"),
    ],
)
def test_a_missing_category_is_not_taken_for_the_first(column, formula):
    table = covariates_with(column, "c", 2002, None, **{column: ["town", "rural"] * 28})
    with pytest.raises(stmix.InputError, match="area c in period 2002"):
        build_design(data_of(covariates=table), formula)


def test_gaps_matter_only_where_they_are_used():
    data = data_of(covariates=covariates_with("z", "c", 2010, np.nan).rename(columns={"x": "z score"}))
    assert np.isfinite(build_design(data, "`z score`").at(2010)).all()
    design = build_design(data, "`z score` + scale(z)")
    assert np.isfinite(design.at(2016)).all()
    with pytest.raises(stmix.InputError, match=r"scale\(z\).*area c in period 2010"):
        design.at(2010)


def test_a_period_without_covariates_is_named():
    table = tables()["covariates"]
    design = build_design(data_of(covariates=pd.concat([table, table[:1].assign(period=2020)])), "x")
    with pytest.raises(stmix.InputError, match=r"no covariates for period 2011, only for 1997, 2000"):
        design.at(2011)
    with pytest.raises(stmix.InputError, match=r"area b in period 2020 \(6 areas in all\)"):
        design.at(2020)
