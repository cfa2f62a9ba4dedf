"""`fit` and `summarize`, under both samplers and against NumPyro, on a case with everything awkward in it:
gaps, uneven rounds, classes that change, an island, and areas that are never observed."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpyro.diagnostics import effective_sample_size
from scipy.special import ndtr, softmax

import stmix_jax as stmix
from tests.calibration.checks import LIMIT
from tests.calibration.reference import reference_draws
from tests.calibration.world import AREAS, ROUNDS, SEEN, covariates, neighbors

PERIODS = [2000, 2001, 2002.5, 2004, 2006, 2009]
MEASURES = ["mean", "median", "gini"]
LOCATIONS = {2: [0.0, 1.3], 3: [1.3, 0.0, 2.6]}
DRAWS = {2: 1000, 3: 2000}
SIZES = [2, pytest.param(3, marks=pytest.mark.slow)]


@cache
def tables(components):
    rng, table, rows = np.random.default_rng(components), covariates(PERIODS), []
    x = table.set_index(["area", "period"]).x
    area_effect = dict(zip(AREAS, rng.normal(0, 0.45, (len(AREAS), components - 1)), strict=True))
    for index, (period, seen) in enumerate(zip(ROUNDS, SEEN, strict=True)):
        log_edges = np.arange(-0.6 + 0.1 * index, max(LOCATIONS[components]) + 0.8, 0.3 + 0.05 * index)
        edges = np.array([0, *np.exp(log_edges), np.inf])
        period_effect = rng.normal(0, 0.3, components - 1)
        for area in seen:
            weight = softmax([0, *(area_effect[area] + period_effect)])
            location = np.array(LOCATIONS[components]) + 0.08 * (x[area, period] - 4)
            cdf = weight @ ndtr((log_edges - location[:, None]) / 0.33)
            counts = rng.multinomial(40 * components, np.diff(cdf, prepend=0, append=1))
            rows += [(area, period, *each) for each in zip(edges[:-1], edges[1:], counts, strict=True)]
    return pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"]), table


def data_of(components):
    counts, table = tables(components)
    return stmix.IncomeData(counts, neighbors=neighbors(), covariates=table)


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stmix.ConvergenceWarning)
        return stmix.fit(*arguments, progress=False, **options)


@cache
def fitted(components, sampler):
    options = {"warmup": 300, "thin": 2} if sampler == "polya_gamma" else {}
    return quiet_fit(
        data_of(components), "x", components=components, sampler=sampler, draws=DRAWS[components], **options
    )


def draws_of(fit):
    """With axes (chain, draw, ...)."""
    measures = stmix.measure_draws(fit, MEASURES, periods=PERIODS, tail="mixture", draws=None)
    shape = fit.posterior.sizes["chain"], -1, len(PERIODS), len(AREAS)
    return {
        name: measures.sel(measure=name).transpose("sample", ...).values.reshape(shape) for name in MEASURES
    } | {name: fit.posterior[name].values for name in ("beta", "sigma", "mu", "eta", "tau", "rho", "alpha")}


def mean_and_sd(draws):
    """Each with its Monte Carlo standard error."""
    squares = (draws - draws.mean(axis=(0, 1))) ** 2
    mean_error, variance_error = (
        x.std(axis=(0, 1)) / np.sqrt(effective_sample_size(x)) for x in (draws, squares)
    )
    sd = draws.std(axis=(0, 1))
    return np.array([draws.mean(axis=(0, 1)), sd]), np.array([mean_error, variance_error / (2 * sd)])


def assert_agree(ours, theirs):
    for name in theirs:
        (first, first_error), (second, second_error) = mean_and_sd(ours[name]), mean_and_sd(theirs[name])
        error = np.hypot(first_error, second_error)
        assert np.abs((first - second) / error).max() < LIMIT, name
        assert np.median(error / first[1]) < (0.08 if name in MEASURES else 0.2), (
            f"too few effective draws of {name} to tell"
        )


@pytest.mark.parametrize("components", SIZES)
def test_the_posterior_equals_that_of_numpyro(components):
    fit = fitted(components, "collapsed")
    # The prior is not symmetric in the labels, so both must have the same reference component.
    start = fit.posterior["beta"].mean(["chain", "draw"]).values @ [1, 4]
    reference, ours = reference_draws(*tables(components), start, 2 * DRAWS[components]), draws_of(fit)
    assert_agree(ours, reference)

    table = stmix.summarize(fit, MEASURES, periods=PERIODS, tail="mixture", draws=None)
    assert set(table.status) == {"observed", "interpolated", "forecast"}
    for name, rows in table.groupby("measure"):
        reported = [
            rows.pivot(index="period", columns="area", values=column) for column in ("estimate", "sd")
        ]
        expected, error = mean_and_sd(reference[name])
        assert np.abs((reported - expected) / np.hypot(error, mean_and_sd(ours[name])[1])).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("components", SIZES)
def test_the_two_samplers_agree(components):
    assert_agree(draws_of(fitted(components, "polya_gamma")), draws_of(fitted(components, "collapsed")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shared", "own"),
    [({"components": 1}, {}), ({"components": 2, "model": "spatial_only"}, {"generator": "polyagamma"})],
)
def test_they_agree_with_one_component_and_round_by_round_with_the_host_generator(shared, own):
    fits = (
        quiet_fit(data_of(2), "x", draws=400, chains=2, **shared),
        quiet_fit(data_of(2), "x", draws=400, chains=2, sampler="polya_gamma", warmup=50, **shared, **own),
    )
    assert_agree(*({name: x.values for name, x in fit.posterior.data_vars.items()} for fit in fits))


@pytest.mark.parametrize("option", ["level", "area_round", "weight_covariates"])
def test_the_polya_gamma_sampler_refuses_effects_it_has_no_steps_for(option):
    with pytest.raises(stmix.InputError, match=f"{option}=True.*sampler='collapsed'"):
        stmix.fit(data_of(2), "x", model=stmix.Model(**{option: True}), sampler="polya_gamma")


def test_gibbs_thinning_keeps_every_nth_sweep_of_the_same_seeded_chain():
    every, thinned = (
        quiet_fit(
            data_of(2), "x", components=2, sampler="polya_gamma", warmup=10, draws=30 // thin, thin=thin
        )
        for thin in (1, 3)
    )
    np.testing.assert_array_equal(every.posterior["beta"][:, 2::3], thinned.posterior["beta"])


def test_gibbs_rounds_fractional_counts_and_says_so():
    counts, table = tables(2)
    data = stmix.IncomeData(counts, neighbors=neighbors(), covariates=table, sampling_fraction=0.3)
    with pytest.warns(stmix.StmixWarning, match="Rounding moved"):
        fit = quiet_fit(data, "x", components=2, sampler="polya_gamma", warmup=50, draws=100)
    sigma = fit.posterior["sigma"].values
    assert np.abs((sigma.mean(axis=(0, 1)) - 0.33) / sigma.std(axis=(0, 1))).max() < 3
