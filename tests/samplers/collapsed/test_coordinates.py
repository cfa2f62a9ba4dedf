"""The normal approximation and the metric built from it, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.design import build_design
from stmix_jax.model.known_means import group_means, member_means
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import predictors
from stmix_jax.result.settings import Settings
from stmix_jax.samplers.collapsed.building import blank_metric, build_metric
from stmix_jax.samplers.collapsed.coordinates import departures, dimension, linear_step, stretch, unstretch
from stmix_jax.start.laplace import Laplace, displace, flatten
from stmix_jax.start.search import find_start
from tests.model.dense import slope
from tests.model.world import CASES, job_of, random_point


def precision_of(laplace):
    return np.linalg.inv(laplace.solve(np.eye(len(laplace.latent))))


def whitened_variances(laplace, metric):
    """Of the local effects given the globals, over what the metric assumes; 1 where the metric is right."""
    problem, shared = laplace.problem, len(metric.global_root)
    steps = [linear_step(metric, unit) for unit in np.eye(dimension(metric))[shared:]]
    root = np.array([np.concatenate(departures(problem, metric, *step[2:]), axis=None) for step in steps]).T
    covariance = laplace.solve_local(np.eye(len(laplace.latent) - laplace.shared))
    return np.sort(np.linalg.eigvals(np.linalg.solve(root @ root.T, covariance)).real)


@pytest.mark.parametrize("case", CASES)
def test_the_blank_metric_has_the_shapes_of_a_real_one(case):
    problem = job_of(case).parts[0][0]
    metric = build_metric(Laplace(problem, random_point(problem, np.random.default_rng(0))))
    assert [each.shape for each in metric] == [each.shape for each in blank_metric(problem)]


@given(case=st.sampled_from(list(CASES)), seed=st.integers(0, 1000), reach=st.floats(0, 5))
def test_any_point_comes_back_from_the_coordinates_of_any_metric(case, seed, reach):
    problem, rng = job_of(case).parts[0][0], np.random.default_rng(seed)
    metric, point = build_metric(Laplace(problem, random_point(problem, rng))), random_point(problem, rng)
    point = point._replace(hyper=reach * point.hyper)
    plain = unstretch(problem, metric, point)[0]
    back = stretch(problem, metric, plain, linear_step(metric, np.zeros(dimension(metric))))[0]
    np.testing.assert_allclose(np.concatenate(back, axis=None), np.concatenate(point, axis=None), atol=1e-8)


def with_precise_means(factor):
    problem = job_of("extended").parts[0][0]
    known = problem.known_means._replace(relative_se=problem.known_means.relative_se / factor)
    return Laplace(replace(problem, known_means=known), random_point(problem, np.random.default_rng(1)))


def test_known_means_add_their_exact_information():
    known, vague = with_precise_means(1), with_precise_means(1e-9)
    problem, means = known.problem, known.problem.known_means

    def standardized(latent):
        values = predictors(problem, displace(known.point, latent))[:, means.cell]
        return np.log(group_means(means, member_means(problem.layout, means, values))) / means.relative_se

    rows = np.array([slope(lambda t, u=u: standardized(t * u)) for u in np.eye(len(known.latent))]).T
    np.testing.assert_allclose(precision_of(known) - precision_of(vague), rows.T @ rows, rtol=1e-3, atol=0.01)
    gain = np.linalg.slogdet(precision_of(known))[1] - np.linalg.slogdet(precision_of(vague))[1]
    misfit = standardized(0 * known.latent) - means.log_mean / means.relative_se
    assert known.log_evidence - vague.log_evidence == pytest.approx(-(gain + misfit @ misfit) / 2, abs=1e-3)


def test_a_precise_group_mean_leaves_no_direction_stiff():
    laplace = with_precise_means(10)
    metric = build_metric(laplace)
    assert whitened_variances(laplace, metric)[0] > 0.3
    assert whitened_variances(laplace, metric._replace(group_gains=np.zeros((2, 0, 0))))[0] < 0.003


def test_smooth_modes_widen_the_patterns_that_the_blocks_miss():
    simulation = stmix.simulate(2, areas=200, observed=200, seed=0)
    design = build_design(simulation.data, simulation.formula)
    problem = prepare(simulation.data, design, stmix.Model(), stmix.Priors(), Settings()).parts[0][0]
    point = find_start(problem, np.random.default_rng(0)).point
    laplace = Laplace(replace(problem, counts=problem.counts / 100), point)
    metric = build_metric(laplace)
    with_modes = whitened_variances(laplace, metric)
    without = whitened_variances(laplace, metric._replace(smooth_modes=metric.smooth_modes[:0]))
    assert with_modes[-1] < without[-1] / 2
    assert with_modes[0] > without[0] * 0.9


def test_the_metric_follows_the_conditional_mean_and_lets_it_vanish_with_its_scale():
    problem = job_of("extended").parts[0][0]
    center = random_point(problem, np.random.default_rng(2))
    laplace = Laplace(problem, center)
    metric = build_metric(laplace)
    plain = unstretch(problem, metric, center)[0]
    shared = len(metric.global_root)

    def latent(step):
        point = stretch(problem, metric, plain, step)[0]
        return flatten(point.coefficients, point.fields, point.noise)

    drift = laplace.solve(laplace.hyper_forces())
    for unit in np.eye(dimension(metric))[laplace.shared : shared]:
        found = slope(lambda t, unit=unit: latent(linear_step(metric, t * unit)))
        np.testing.assert_allclose(found, drift @ linear_step(metric, unit).hyper, atol=1e-6)
    step = Parameters(*(0 * each for each in center))
    problem.layout.hyper.get(step.hyper, "noise_sd")[:] = -40
    without_groups = metric._replace(group_gains=np.zeros((2, 0, 0)))
    assert np.abs(stretch(problem, without_groups, plain, step)[0].noise).max() < 1e-6
