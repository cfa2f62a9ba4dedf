"""Unusual data and every kind of model, from the fit to a saved file and on."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmix_jax as stmix
from tests.chains import tiny
from tests.model import world
from tests.samplers.compiling import compilations

EDGES = np.array([0, 1, 2, 3, 5, 8, np.inf])


def one_area(counts=(150, 310, 220, 190, 90, 40)):
    table = pd.DataFrame(
        {"area": "A", "period": 2020, "lower": EDGES[:-1], "upper": EDGES[1:], "count": counts}
    )
    return stmix.IncomeData(table)


def through_a_file(data, formula, path, **options):
    """Fit, save, load and extend, which must give the draws of one longer run."""
    stmix.save(tiny.fit(data, formula, draws=7, area_draws=8, **options), path)
    fit = tiny.extend(stmix.load(path), 13)
    tiny.assert_same_draws(fit, tiny.fit(data, formula, draws=20, area_draws=8, **options))
    table = stmix.summarize(fit)
    assert len(table) == 3 * data.observed.size
    assert (table[["estimate", "low", "high"]] > 0).all(axis=None)
    assert np.isfinite(table[["estimate", "sd", "low", "high"]]).all(axis=None)
    assert np.isfinite(fit.diagnostics["r_hat"]).all()
    assert np.isfinite(stmix.to_arviz(fit, log_likelihood=True).log_likelihood["counts"]).all()
    assert "sigma[" in repr(fit)
    return fit


def test_one_log_normal_for_one_area_equals_quadrature(tmp_path):
    data = one_area()
    with compilations() as events:
        fit = stmix.fit(data, components=1, progress=False)
    assert (
        sum(stage.startswith("backend_compile") and "recorded_chunk" in name for stage, name in events) == 1
    )
    assert fit.converged
    assert set(fit.posterior.data_vars) == {"beta", "sigma"}

    # The prior of the location is flat on this scale.
    location, sigma = np.meshgrid(np.linspace(0.6, 1, 201), np.linspace(0.6, 0.95, 201))
    cdf = stats.lognorm.cdf(EDGES[:, None, None], sigma, scale=np.exp(location))
    log_density = np.tensordot(data.cells.counts[0], np.log(np.diff(cdf, axis=0)), 1) - sigma
    weight, table = np.exp(log_density - log_density.max()), fit.diagnostics
    for grid, (_, row) in zip((location, sigma), table.iterrows(), strict=True):
        mean = np.average(grid, weights=weight)
        assert row["mean"] == pytest.approx(mean, abs=4 * row["sd"] / np.sqrt(row["ess"]))
        assert row["sd"] == pytest.approx(np.sqrt(np.average((grid - mean) ** 2, weights=weight)), rel=0.15)
    through_a_file(data, "1", tmp_path / "fit.nc", components=1)


@pytest.mark.parametrize("counts", [(0, 0, 500, 0, 0, 0), (0, 0, 0, 0, 0, 500), (0.2, 0, 0.3, 0, 0, 0)])
def test_counts_that_say_little_give_finite_draws(counts):
    fit = tiny.fit(one_area(counts), "1", components=1)
    assert np.isfinite(fit.posterior.to_dataarray()).all()
    with pytest.warns(stmix.StmixWarning, match="lowest class holds 40%") if counts[0] else nullcontext():
        table = stmix.summarize(fit, ["median", "gini"])
    assert np.isfinite(table["estimate"]).all()


@pytest.mark.slow
def test_one_round_of_one_observed_area_without_covariates_or_neighbors(tmp_path):
    areas = pd.DataFrame({"area": ["A", "B"], "period": 2020, "unused": [0.0, 1.0]})
    fit = through_a_file(stmix.IncomeData(one_area().counts, covariates=areas), "1", tmp_path / "fit.nc")
    assert not fit.effects["u"].sel(area="A").any()
    table = stmix.summarize(fit, "median", periods=[2020, 2030]).set_index(["area", "period"])
    assert table["status"].to_dict() == {
        ("A", 2020): "observed",
        ("B", 2020): "interpolated",
        ("A", 2030): "forecast",
        ("B", 2030): "forecast",
    }
    assert 2 < table["estimate"]["A", 2020] < 2.4


@pytest.mark.slow
@pytest.mark.parametrize("case", world.CASES)
def test_every_kind_of_model(case, tmp_path):
    formula, model, components, known = world.CASES[case]
    data = world.data_of(known_means=world.KNOWN_MEANS if known else None)
    fit = through_a_file(data, formula, tmp_path / "fit.nc", model=model, components=components)
    assert ("period" in fit.posterior["beta"].dims) == (model.temporal == "separate")
    assert ("phi" in fit.posterior) == ("pspline" in formula)


@pytest.mark.slow
def test_a_spline_in_each_round_by_itself(tmp_path):
    data = tiny.data().without(rounds=[1, 6, 11])
    fit = through_a_file(data, "pspline(x1, df=4)", tmp_path / "fit.nc", model="spatial_only")
    assert fit.posterior["phi"].dims == ("chain", "draw", "period", "spline")
    assert fit.effects["u"].dims == ("chain", "draw", "period", "contrast", "area")


@pytest.mark.slow
def test_two_way_with_known_means_draws_the_mean_toward_the_published_one(tmp_path):
    fits = []
    for mean in (9.0, 12.0):
        known = pd.DataFrame({"area": ["g"], "period": 2008, "mean": mean, "se": 0.02 * mean})
        options = {"model": "two_way", "warmup": 100, "draws": 100}
        fits.append(tiny.fit(world.data_of(known_means=known), "1", **options))
        row = stmix.summarize(fits[-1], "mean", periods=2008, areas="g").iloc[0]
        assert row["estimate"] == pytest.approx(mean, rel=0.06)
    assert "rho" not in fits[0].posterior
    through_a_file(fits[0].data, "1", tmp_path / "fit.nc", model="two_way")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "polya_gamma"},
        {"sampler": "polya_gamma", "model": "spatial_only", "thin": 3},
        {"sampler": "polya_gamma", "components": 1},
        {"model": "spatial_only", "components": 1},
        {"model": "extended", "components": 1},
        {"components": 6},
    ],
    ids=str,
)
def test_more_combinations(options, tmp_path):
    through_a_file(tiny.data(), "x1", tmp_path / "fit.nc", **options)


def test_separate_rounds_need_known_means_in_all_or_none():
    data = world.data_of(known_means=world.KNOWN_MEANS[:3])
    with pytest.raises(stmix.InputError, match="round 2008 has no known means"):
        tiny.fit(data, "x", model="spatial_only")
