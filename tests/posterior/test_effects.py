"""Reported draws lead back to the sampled mixtures, and effects of new periods have the right law."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import stmix_jax as stmix
from stmix_jax.chains.driver import assemble
from stmix_jax.chains.run import blank_run
from stmix_jax.posterior.assembly import Assembly
from stmix_jax.posterior.block import Block
from tests.model.dense import Dense
from tests.model.world import AREAS, CASES, PRIORS, ROUNDS, job_of, random_point, report
from tests.posterior.made_up import Mixtures, Reference

ALL = np.arange(len(AREAS))
MANY = 20_000


def fit_of(job, draws):
    """A fit that holds these draws of each part's parameters."""
    runs = []
    for (problem, scaling), own in zip(job.parts, draws, strict=True):
        shared, effects = report(problem, scaling, own)
        counts = own.hyper.shape[:2]
        rates = {"acceptance_rate": np.ones(counts)}
        blank = blank_run(job.sampler, problem, job.settings.chains)
        runs.append(replace(blank, draws=counts[1], posterior=(shared,), effects=(effects,), stats=(rates,)))
    return assemble(job, runs)


def random_fit(case):
    job, rng = job_of(case, chains=2), np.random.default_rng(0)
    draws = [random_point(problem, rng, 2, 3) for problem, _ in job.parts]
    return job, draws, fit_of(job, draws)


def repeated(case):
    """A fit of one point, many times over, so that all variation is that of the new effects."""
    job = job_of(case)
    point = random_point(job.parts[0][0], np.random.default_rng(1))
    draws = jax.tree.map(lambda x: np.broadcast_to(x, (1, MANY, *x.shape)), point)
    return Dense(job), point, fit_of(job, [draws])


def log_odds(mixture):
    return np.log(mixture.weight[1:] / mixture.weight[0])


def assert_normal(draws, mean, covariance):
    """Mean and covariance of draws[variable, sample], within 4.5 standard errors."""
    variance = np.diag(covariance)
    assert (np.abs(draws.mean(axis=1) - mean) <= 4.5 * np.sqrt(variance / MANY) + 1e-6).all()
    errors = np.sqrt((np.outer(variance, variance) + covariance**2) / MANY)
    assert (np.abs(np.cov(draws) - covariance) <= 4.5 * errors + 1e-10).all()


@pytest.mark.parametrize("case", CASES)
def test_reported_draws_give_the_sampled_mixtures(case):
    job, draws, fit = random_fit(case)
    source = Mixtures(fit, ROUNDS)
    assert (source.chain[4], source.draw[4]) == (1, 1)
    for part, own in enumerate(draws):
        dense, point = Dense(job, part), jax.tree.map(lambda x: x[1, 1], own)
        for period in dense.rounds:
            mixture, shift = source.at(period, ALL), Block(source, ALL).channels(period)["tail"][0]
            found = [np.broadcast_to(each, mixture.weight.shape[-each.ndim :]) for each in (*mixture, shift)]
            for index, area in enumerate(AREAS):
                if not job.model.area_round or dense.cell_column(area, period) is not None:
                    for ours, expected in zip(found, dense.mixture(point, area, period), strict=True):
                        np.testing.assert_allclose(ours[..., index, 4], expected, atol=1e-6)


@pytest.mark.parametrize("case", ["standard", "spline", "extended"])
def test_reported_hyperparameters_and_constraints(case):
    job, draws, fit = random_fit(case)
    expected = Dense(job).hyperparameters(jax.tree.map(lambda x: x[1, 2], draws[0]))
    found = fit.posterior.isel(chain=1, draw=2)
    names = {
        "tau": ["tau", "level_tau", "trend_tau", "tail_tau", "swing_tau"],
        "rho": ["rho", "level_rho", "trend_rho", "tail_rho", "swing_rho"],
        "cell_sd": ["area_round_sd"],
    }
    for name, values in expected.items():
        reported = [found[each].values for each in names.get(name, [name]) if each in found]
        np.testing.assert_allclose(np.concatenate([[], *reported], axis=None), values)
    involved = fit.effects["u"] if case == "extended" else fit.effects["u"].drop_sel(area="d")
    np.testing.assert_allclose(involved.sum("area"), 0, atol=1e-6)
    np.testing.assert_allclose(fit.posterior["eta"].sum("period"), 0, atol=1e-12)


def conditional_walk(periods, at_rounds, scale):
    """A Brownian motion with a vague start, given its values at the rounds."""
    times = np.array([*periods, *ROUNDS]) - 1990
    joint = scale**2 * (1e6 + np.minimum.outer(times, times) / np.median(np.diff(ROUNDS)))
    new = len(periods)
    gain = np.linalg.solve(joint[new:, new:], joint[new:, :new]).T
    return gain @ at_rounds, joint[:new, :new] - gain @ joint[new:, :new]


def test_new_periods_continue_the_walk_jointly():
    dense, point, fit = repeated("standard")
    periods = [2016, 2003, 1997, 2010, 2006]
    source = Mixtures(fit, periods)
    draws = np.stack([log_odds(source.at(period, ALL[:1]))[:, 0] for period in periods], axis=1)
    weights = np.array([dense.mixture(point, "a", period)[0] for period in ROUNDS]).T
    alphas = dense.hyperparameters(point)["alpha"]
    for own, at_rounds, alpha in zip(draws, np.log(weights[1:] / weights[0]), alphas, strict=True):
        assert_normal(own, *conditional_walk(periods, at_rounds, alpha))
    assert abs(np.corrcoef(draws[:, 0])[0, 1]) < 4.5 / np.sqrt(MANY)


def test_a_trend_is_linear_between_the_outer_rounds_and_flat_beyond():
    job, draws, fit = random_fit("trend_alone")
    periods = {1997: -1, 2000: -1, 2003: -0.25, 2006: 0.5, 2008: 1, 2016: 1}
    source = Mixtures(fit, list(periods))
    for period, time in periods.items():
        regression = fit.posterior["beta"].values[0, 0, 0] @ job.design.at(period).T
        shift = source.at(period, ALL).location[0, :, 0] - regression
        np.testing.assert_allclose(shift, time * draws[0].fields[0, 0, 1], atol=1e-6)


def test_two_way_effects_of_new_periods_are_fresh_draws_around_mu():
    dense, point, fit = repeated("independent_level")
    periods, hyper = [2003, 2006, 2016], dense.hyperparameters(point)
    source = Mixtures(fit, periods)
    mixtures = [source.at(period, ALL[:1]) for period in periods]
    center = dense.coefficient(point, "base")[0] + point.fields[0, 0]
    odds = np.array([log_odds(each)[0, 0] for each in mixtures])
    x = np.array([(fit.design.at(period)[0, 1:] - dense.center) / dense.spread for period in periods])
    beta = dense.coefficient(point, "beta")[0]
    level = dense.income_center + beta[0] + x @ beta[1:] + point.fields[1, 0]
    assert_normal(
        np.concatenate([odds, [each.location[0, 0] for each in mixtures]]),
        np.array([*[center] * 3, *level]),
        np.diag(np.repeat([hyper["alpha"][0], hyper["level_alpha"][0]], 3) ** 2),
    )


def test_unobserved_area_rounds_get_their_own_departures():
    dense, point, fit = repeated("extended")
    mixture = Mixtures(fit, [2000]).at(2000, np.array([1, 3]))
    draws = np.concatenate([mixture.location[:1], log_odds(mixture)]).swapaxes(0, 1).reshape(6, MANY)
    without = point._replace(cell_effects=0 * point.cell_effects)
    dense.cell_column = lambda *_: 0
    centers = [dense.mixture(without, area, 2000) for area in "bd"]
    mean = np.concatenate(
        [[location[0], *np.log(weight[1:] / weight[0])] for weight, location, *_ in centers]
    )
    assert_normal(draws, mean, np.diag(np.tile(dense.hyperparameters(point)["cell_sd"], 2) ** 2))


def test_an_uncertain_pareto_has_a_common_and_an_own_part():
    _, _, fit = repeated("standard")

    def noise(fit):
        source = Mixtures(fit, [2000])
        return Assembly(source, None, 2000, "pareto").parts(Block(source, ALL[:3])).tail_noise

    assert not noise(fit).any()
    uncertain = replace(fit, model=stmix.Model(tail_uncertainty=True))
    assert_normal(noise(uncertain), 0, PRIORS.c_tail + PRIORS.c_tail_area * np.eye(3))


def test_the_burr_tail_is_uncertain_in_any_model_and_partly_so_by_period():
    source = Mixtures(repeated("standard")[2], [2000, 2008])
    noise = np.concatenate(
        [Assembly(source, None, p, "burr").parts(Block(source, ALL[:2])).tail_noise for p in (2000, 2008)]
    )
    assert_normal(noise, 0, np.kron([[1, 0.7], [0.7, 1]], PRIORS.c_tail + PRIORS.c_tail_area * np.eye(2)))


@pytest.mark.parametrize(
    ("pooling", "uncertainty"), [(True, True), (True, False), (False, True)], ids=["both", "pooling", "noise"]
)
def test_a_true_tail_ranks_among_the_draws_as_it_does_in_its_prior(pooling, uncertainty):
    dense, point, fit = repeated("standard")
    # Narrower components give the area a thinner tail than the pooled counts have.
    fit = replace(fit, posterior=fit.posterior.assign(sigma=fit.posterior["sigma"] / 3))
    weight, location, sigma, _ = dense.mixture(point, "a", 2008)
    mixture, edges = (weight, location, sigma / 3), (9, 14)
    to_pooled = np.log((Reference(*mixture, edges).index - 1) / (dense.pooled_index(2008) - 1)) / 2
    levels = np.array([0.025, 0.3, 0.7, 0.975])
    shifts = to_pooled + np.sqrt(PRIORS.c_tail + PRIORS.c_tail_area) * stats.norm.ppf(levels)
    truths = [(each.mean(), each.gini()) for each in (Reference(*mixture, edges, shift) for shift in shifts)]
    fit = replace(fit, model=stmix.Model(tail_pooling=pooling, tail_uncertainty=uncertainty))
    draws = stmix.measure_draws(fit, ["mean", "gini"], periods=[2008], areas=["a"], tail="pareto", draws=None)
    ranks = (draws.values[:, 0, 0] < np.array(truths)[..., None]).mean(axis=-1)
    errors = (ranks.T - levels) / np.sqrt(levels * (1 - levels) / MANY)
    assert (np.abs(errors).max() < 4.5) == (pooling and uncertainty)


@pytest.mark.parametrize("case", ["extended", "separate_extended"])
def test_chunks_of_areas_change_nothing(case):
    fit = random_fit(case)[2]
    period = 2008 if case == "separate_extended" else 2010
    whole, some = (Mixtures(fit, [period]).at(period, areas) for areas in (ALL, np.array([5, 3])))
    for ours, expected in zip(some[:2], whole[:2], strict=True):
        np.testing.assert_allclose(ours, expected[:, [5, 3]], rtol=1e-12)


def test_fewer_area_draws_are_paired_with_their_own_parameters():
    fit = random_fit("standard")[2]
    thinned = Mixtures(replace(fit, effects=fit.effects.isel(draw=[0, 2])), [2002])
    assert thinned.draw.tolist() == [0, 2, 0, 2]
    for ours, expected in zip(thinned.at(2002, ALL), Mixtures(fit, [2002]).at(2002, ALL), strict=True):
        np.testing.assert_allclose(ours, expected[..., [0, 2, 3, 5]], rtol=1e-13)


@pytest.mark.parametrize(
    ("case", "period", "message"),
    [("standard", 2011, "no covariates for period 2011"), ("spatial_only", 2010, "2010 is no survey round")],
)
def test_periods_that_cannot_be_estimated(case, period, message):
    with pytest.raises(stmix.InputError, match=message):
        Mixtures(random_fit(case)[2], [period])
