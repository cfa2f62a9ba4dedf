import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import stmix_jax as stmix
from stmix_jax.model.formula.derived_terms import model_design
from stmix_jax.model.formula.design import build_design
from tests.chains import tiny
from tests.model.formula.test_formula import yearly
from tests.model.world import AREAS, data_of
from tests.posterior.made_up import made_up_fit
from tests.result.saved_formats import MODELS, load_sample

WHOLE = yearly(range(1997, 2013))
EARLY, LATE = WHOLE[WHOLE["period"] <= 2010], WHOLE[WHOLE["period"] > 2010]
NEXT = LATE[LATE["period"] == 2011]
DERIVED = stmix.Model(area_means=True, neighbor_means=True)


@cache
def fit_of(formula="x + z", model=None):
    fit = made_up_fit(data_of(covariates=EARLY), formula, draws=4)
    return (
        fit if model is None else replace(fit, model=model, design=model_design(fit.data, fit.design, model))
    )


def reloaded(fit, folder):
    stmix.save(fit, folder / "fit.nc")
    return stmix.load(folder / "fit.nc")


def rows(period, areas=AREAS):
    return WHOLE[WHOLE["period"].isin(np.ravel(period)) & WHOLE["area"].isin(areas)]


def test_an_update_gives_the_estimates_of_a_fit_that_had_the_covariates():
    formula = "log(x) + lag(z) + C(kind) + period"
    fit, whole = fit_of(formula), made_up_fit(data_of(covariates=WHOLE), formula, draws=4)
    with pytest.raises(stmix.InputError, match=r"stmix.with_covariates\(fit, table\)"):
        stmix.summarize(fit, periods=2011)
    with pytest.warns(stmix.StmixWarning, match="period is far outside"):
        updated = stmix.with_covariates(fit, LATE.sample(frac=1, random_state=0))
    found, expected = (stmix.summarize(each, periods=[2008, 2011, 2012]) for each in (updated, whole))
    pd.testing.assert_frame_equal(found, expected)
    pd.testing.assert_frame_equal(updated.data.covariates, whole.data.covariates)
    assert updated.data.notes[-1].endswith("added 2011, 2012.")
    assert fit.design.periods[-1] == fit.data.covariates["period"].max() == 2010


@pytest.mark.parametrize(
    "formula",
    [
        "center(x) + scale(z) + standardize(x * z)",
        "poly(x, 3) + scale(log(`land use`))",
        "bs(x, df=4) + cr(z, df=3, constraints='center')",
        "pspline(x, df=6) + pspline(scale(z), df=4)",
        "kind + x",
        "C(kind, contr.sum):z + C(x > 1.3)",
    ],
)
def test_transforms_stay_as_fitted_through_updates_and_files(formula, tmp_path):
    """Copies of one fitted row must get its terms, though they shift every mean, quantile and category."""
    fit = fit_of(formula)
    updated = fit
    for year, source in [(2011, 2000), (2012, 2008)]:
        copies = rows([source] * 7, ["c"]).iloc[[0] * 7].assign(area=AREAS, period=year)
        updated = stmix.with_covariates(reloaded(updated, tmp_path), copies)
        np.testing.assert_allclose(updated.design.at(year), fit.design.at(source)[[2] * 7], atol=1e-12)
    np.testing.assert_array_equal(updated.design.values[:-2], fit.design.values)


@pytest.mark.parametrize(("formula", "degree"), [("pspline(x, df=5)", 1), ("bs(x, df=4)", 3)])
def test_splines_go_on_smoothly_beyond_their_range(formula, degree):
    top, step = EARLY["x"].max(), 1e-2
    table = NEXT.assign(x=top + step * np.array([-1e-3, 0, 1e-3, 1, 2, 3, 4]))
    found = stmix.with_covariates(fit_of(formula), table).design.at(2011)
    assert np.abs(found[1] - found[0]).max() > 1e-6
    np.testing.assert_allclose(found[2] - found[1], found[1] - found[0], atol=1e-7)
    np.testing.assert_allclose(np.diff(found[[1, 3, 4, 5, 6]], degree + 1, axis=0), 0, atol=1e-12)


def test_derived_terms_follow_an_update():
    expected = data_of(covariates=WHOLE)
    expected = model_design(expected, build_design(expected, "x"), DERIVED)
    found = stmix.with_covariates(fit_of("x", DERIVED), LATE).design
    assert found.terms[2:] == ("area_mean(x)", "neighbor_mean(x)", "neighbor_mean(area_mean(x))")
    np.testing.assert_allclose(found.values, expected.values)


def test_a_scenario_reaches_neighbors_and_if_lasting_other_periods():
    fit, table = fit_of("x", DERIVED), rows(2008, ["f"])[["area", "period", "x"]]
    table = table.assign(x=table["x"] - 0.09)
    temporary, lasting = (
        stmix.with_covariates(fit, table, scenario=kind) for kind in ("temporary", "lasting")
    )
    # f's one neighbor is e, which has two.
    expected = np.zeros(fit.design.values.shape)
    expected[-3, 5, 1], expected[-3, 4, 3] = -0.09, -0.045
    np.testing.assert_allclose(temporary.design.values - fit.design.values, expected, atol=1e-12)
    expected[:, 5, 2], expected[:, 4, 4] = -0.03, -0.015
    np.testing.assert_allclose(lasting.design.values - fit.design.values, expected, atol=1e-12)
    np.testing.assert_allclose(stmix.with_covariates(lasting, NEXT).design.values[:-1], lasting.design.values)
    with pytest.raises(stmix.InputError, match="lasting change reaches back"):
        stmix.with_covariates(fit, NEXT, scenario="lasting")


@settings(max_examples=6)
@given(st.permutations(range(3)))
def test_scenarios_compose_in_any_order(order):
    fit = fit_of("x", DERIVED)
    changes = [("a", 2008, "temporary"), ("f", 2008, "lasting"), ("a", 2002, "lasting")]

    def applied(fit, area, period, kind):
        table = rows(period, [area])[["area", "period", "x"]]
        return stmix.with_covariates(fit, table.assign(x=table["x"] - 0.05), scenario=kind)

    together = fit
    for turn in order:
        together = applied(together, *changes[turn])
    alone = sum(applied(fit, *each).design.values - fit.design.values for each in changes)
    np.testing.assert_allclose(together.design.values - fit.design.values, alone, atol=1e-12)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 2), min_size=len(LATE), max_size=len(LATE)))
def test_cells_may_come_in_any_order_and_be_overwritten(turns):
    fit = fit_of("scale(x) + lag(z)", DERIVED)
    updated = stmix.with_covariates(fit, LATE.assign(x=1.5, z=1.5))
    for _, part in LATE.groupby(np.array(turns)):
        updated = stmix.with_covariates(updated, part)
    np.testing.assert_allclose(updated.design.values, stmix.with_covariates(fit, LATE).design.values)


def test_a_blank_cell_keeps_its_value_and_a_file_will_do(tmp_path):
    (tmp_path / "new.csv").write_text("area,year,x,z\nA,2010,1.25,\nb,2010,,1.75\n")
    expected = fit_of().design.at(2010).copy()
    expected[0, 1], expected[1, 2] = 1.25, 1.75
    np.testing.assert_array_equal(
        stmix.with_covariates(fit_of(), tmp_path / "new.csv").design.at(2010), expected
    )


def test_a_lag_forecasts_a_period_without_values():
    updated = stmix.with_covariates(fit_of("lag(x)"), NEXT[["area", "period"]])
    np.testing.assert_array_equal(updated.design.at(2011)[:, 1], rows(2010)["x"])


def test_categories_keep_their_fitted_order():
    table = EARLY.assign(kind=pd.Categorical(EARLY["kind"], ["town", "rural"]))
    fit = made_up_fit(data_of(covariates=table), "kind", draws=4)
    found = stmix.with_covariates(fit, NEXT).design.at(2011)[:, 1]
    np.testing.assert_array_equal(found, NEXT["kind"] == "rural")
    with pytest.raises(stmix.InputError, match="'city' for area a in 2011"):
        stmix.with_covariates(fit, NEXT.assign(kind="city"))


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("x + z", NEXT[1:], "area a in period 2011"),
        ("x + z", NEXT.drop(columns="z"), "term z is missing"),
        ("log(x)", rows(2008).assign(x=0), r"log\(x\) is missing or not finite"),
        ("x", NEXT.rename(columns={"x": "y"}), r"none of the formula's columns \(x\)"),
        ("x", NEXT.assign(x="high"), "'high' for area a in 2011"),
        ("x", NEXT.assign(area=list("tuvwxyz")), "no area of the fit"),
        ("x", pd.concat([NEXT, NEXT]), "more than once|twice|repeat"),
        ("kind", NEXT.assign(kind="city"), "no coefficient: 'city'"),
        ("C(np.floor(2 * x))", NEXT.assign(x=2.1), "no coefficient"),
        ("I(x - x.mean())", NEXT, "depends on other rows"),
        ("I(x / x.mean())", EARLY.assign(x=EARLY["x"] * 1.1), "depends on other rows"),
        ("1", NEXT, "uses no covariates"),
    ],
)
def test_tables_that_cannot_be_used(formula, table, message):
    with pytest.raises(stmix.InputError, match=message):
        stmix.with_covariates(fit_of(formula), table)


@pytest.mark.parametrize(
    ("formula", "table", "message"),
    [
        ("x + z", NEXT.assign(x=NEXT["x"] * 1000), "x is far outside .* in 7 area-periods"),
        (
            "x + z",
            NEXT.assign(z=[1.5] * 6 + [2.5]),
            "z is far .* 1 area-period, such as 2.5 for area g in 2011",
        ),
        ("x + z", NEXT.assign(x=0.8), "x is far outside"),
        ("pspline(x)", NEXT.assign(x=3), "x is far outside"),
        ("I(1 / (x - 1))", NEXT.assign(x=[1.5] * 6 + [1.00001]), r"I\(1 / \(x - 1\)\) is far outside"),
        ("x + z", pd.concat([NEXT, NEXT[:1].assign(area="h")]), "left out 1 area .*: h"),
        ("x + z", LATE[:-1], "1 period of the table cannot be estimated.*area g in period 2012"),
        ("x + z", rows(2010).rename(columns={"z": "Z score"}), "has Z score, .* lacks z"),
        ("x + z", rows(2008, ["a"]).assign(x=1.5), r"1 area in the survey round\(s\) 2008"),
        ("lag(x)", rows(2007, ["a"]).assign(x=1.5), r"survey round\(s\) 2008"),
    ],
)
def test_tables_that_are_doubted(formula, table, message):
    with pytest.warns(stmix.StmixWarning, match=message):
        stmix.with_covariates(fit_of(formula), table)


def test_a_file_runs_no_code_without_consent(tmp_path, capsys):
    formula = "I(print('ran') or x)"
    fresh = made_up_fit(data_of(covariates=EARLY), formula, draws=4)
    expected = stmix.with_covariates(fresh, NEXT)
    capsys.readouterr()
    for stored in (
        reloaded(fresh, tmp_path),
        reloaded(expected, tmp_path),
        pickle.loads(pickle.dumps(fresh)),
    ):
        with pytest.raises(stmix.InputError, match=r"never run.*formula="):
            stmix.with_covariates(stored, NEXT)
        with pytest.raises(stmix.InputError, match="does not give the fitted terms"):
            stmix.with_covariates(stored, NEXT, formula="x")
    assert not capsys.readouterr().out
    found = stmix.with_covariates(reloaded(fresh, tmp_path), NEXT, formula=formula)
    np.testing.assert_array_equal(found.design.values, expected.design.values)


def test_a_fit_whose_lag_took_the_row_above_is_not_updated():
    fit = fit_of("lag(x)")
    values = fit.design.values.copy()
    values[..., 1] = fit.data.covariates["x"].shift(1).to_numpy().reshape(values.shape[:2])
    with pytest.raises(stmix.InputError, match=r"does not give the fitted terms.*Fit again"):
        stmix.with_covariates(replace(fit, design=replace(fit.design, values=values)), NEXT)


@pytest.mark.parametrize("model", MODELS)
def test_fits_of_format_1_are_updated(model):
    fit = load_sample(model, version=1)
    table = fit.data.covariates.query("period == 21").assign(period=32)
    updated = stmix.with_covariates(fit, table)
    np.testing.assert_allclose(updated.design.at(32), fit.design.at(21))
    assert np.isfinite(stmix.summarize(updated, periods=32)["estimate"]).all()


def test_an_updated_fit_is_extended_as_the_original_is(tmp_path):
    fit = tiny.shared_fit()
    table = fit.data.covariates.query("period == 21").assign(period=32)
    updated = reloaded(stmix.with_covariates(fit, table), tmp_path)
    longer = tiny.extend(updated, 5)
    xr.testing.assert_identical(longer.posterior, tiny.extend(fit, 5).posterior)
    np.testing.assert_array_equal(longer.design.at(32), fit.design.at(21))


def test_changed_rounds_are_never_sampled_with(tmp_path):
    fit = tiny.shared_fit()
    table = fit.data.covariates.query("period == 21")
    scenario = stmix.with_covariates(fit, table.assign(x1=table["x1"] * 0.9), scenario="temporary")
    loaded = reloaded(scenario, tmp_path)
    pd.testing.assert_frame_equal(*(stmix.summarize(each, periods=21) for each in (scenario, loaded)))
    assert "21, whose estimates are a scenario" in repr(loaded.data)
    for sample in (
        stmix.extend,
        stmix.prior_sensitivity,
        stmix.predictive_check,
        stmix.compare_with_crude,
        lambda each: stmix.compare([fit, each]),
        lambda each: stmix.to_arviz(each, log_likelihood=True),
    ):
        with pytest.raises(stmix.InputError, match=r"scenario: .* round\(s\) 21"):
            sample(loaded)
    restored = stmix.with_covariates(loaded, table)
    assert restored.data.fingerprint() == fit.data.fingerprint()
    xr.testing.assert_identical(tiny.extend(restored, 5).posterior, tiny.extend(fit, 5).posterior)
