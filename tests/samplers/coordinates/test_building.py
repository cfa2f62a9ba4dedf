"""The normal approximation and the coordinates built from it, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stmix_jax as stmix
from stmix_jax.chains.job import prepare
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import predictors
from stmix_jax.result.settings import Settings
from stmix_jax.samplers.coordinates.building import blank_coordinates, build_coordinates
from stmix_jax.samplers.coordinates.dispersal import disperse
from stmix_jax.samplers.coordinates.maps import from_plain, linear_step, to_plain
from stmix_jax.start.laplace import Laplace
from stmix_jax.start.prior_root import displace, flatten
from stmix_jax.start.search import find_start
from tests.model.dense import slope
from tests.model.world import CASES, job_of, random_point


def precision_of(laplace):
    return np.linalg.inv(laplace.solve(np.eye(len(laplace.latent))))


def whitened_variances(laplace, coordinates):
    """Of the local effects given the globals, over what the coordinates assume: ideally 1."""
    problem, shared = laplace.problem, len(coordinates.shared_root)
    plain = coordinates.plain_center()
    steps = [linear_step(coordinates, unit) for unit in np.eye(coordinates.dimension)[shared:]]
    points = [from_plain(problem, coordinates, plain, step).point for step in steps]
    root = np.array(
        [
            np.concatenate(point[2:], axis=None) - laplace.latent[laplace.coefficient_count :]
            for point in points
        ]
    ).T
    covariance = laplace.local.solve(np.eye(len(laplace.latent) - laplace.coefficient_count))
    return np.sort(np.linalg.eigvals(np.linalg.solve(root @ root.T, covariance)).real)


@pytest.mark.parametrize("case", CASES)
def test_the_blank_coordinates_has_the_shapes_of_a_real_one(case):
    problem = job_of(case).parts[0][0]
    coordinates = build_coordinates(Laplace(problem, random_point(problem, np.random.default_rng(0))))
    assert [each.shape for each in coordinates] == [each.shape for each in blank_coordinates(problem)]


@given(case=st.sampled_from(list(CASES)), seed=st.integers(0, 1000), reach=st.floats(0, 5))
def test_any_point_comes_back_from_the_coordinates_of_any_coordinates(case, seed, reach):
    problem, rng = job_of(case).parts[0][0], np.random.default_rng(seed)
    coordinates, point = (
        build_coordinates(Laplace(problem, random_point(problem, rng))),
        random_point(problem, rng),
    )
    point = point._replace(hyper=reach * point.hyper)
    plain = to_plain(problem, coordinates, point)[0]
    back = from_plain(problem, coordinates, plain, linear_step(coordinates, np.zeros(coordinates.dimension)))[
        0
    ]
    np.testing.assert_allclose(np.concatenate(back, axis=None), np.concatenate(point, axis=None), atol=1e-8)


def with_precise_means(factor):
    problem = job_of("extended").parts[0][0]
    known = replace(problem.others[0], relative_se=problem.others[0].relative_se / factor)
    return Laplace(replace(problem, others=(known,)), random_point(problem, np.random.default_rng(1)))


def test_known_means_add_their_exact_information():
    known, vague = with_precise_means(1), with_precise_means(1e-9)
    problem, means = known.problem, known.problem.others[0]

    def standardized(latent):
        values = predictors(problem, displace(known.point, latent))
        return means.expected_logs(problem.layout, values) / means.relative_se

    rows = np.array([slope(lambda t, u=u: standardized(t * u)) for u in np.eye(len(known.latent))]).T
    np.testing.assert_allclose(precision_of(known) - precision_of(vague), rows.T @ rows, rtol=1e-3, atol=0.01)
    gain = np.linalg.slogdet(precision_of(known))[1] - np.linalg.slogdet(precision_of(vague))[1]
    misfit = standardized(0 * known.latent) - means.log_value / means.relative_se
    assert known.log_evidence - vague.log_evidence == pytest.approx(-(gain + misfit @ misfit) / 2, abs=1e-3)


def test_a_precise_group_mean_leaves_no_direction_stiff():
    laplace = with_precise_means(10)
    coordinates = build_coordinates(laplace)
    assert whitened_variances(laplace, coordinates)[0] > 0.3
    assert (
        whitened_variances(laplace, coordinates._replace(group_gains=0 * coordinates.group_gains))[0] < 0.003
    )


@pytest.fixture(scope="module")
def smooth():
    """Few households on a smooth map, so that the widest patterns are far wider than an area's spread."""
    simulation = stmix.simulate(2, areas=200, observed=200, seed=0)
    design = build_design(simulation.data, simulation.formula)
    problem = prepare(simulation.data, design, stmix.Model(), stmix.Priors(), Settings()).parts[0][0]
    point = find_start(problem, np.random.default_rng(0)).point
    return Laplace(replace(problem, counts=problem.counts / 100), point)


@pytest.mark.parametrize("rebuilt", [False, True])
def test_smooth_modes_widen_the_patterns_that_the_blocks_miss(smooth, rebuilt):
    coordinates = build_coordinates(smooth, build_coordinates(smooth).smooth_modes if rebuilt else None)
    with_modes = whitened_variances(smooth, coordinates)
    without = whitened_variances(smooth, coordinates._replace(smooth_modes=coordinates.smooth_modes[:0]))
    assert with_modes[-1] < without[-1] / 2
    assert with_modes[0] > without[0] * 0.9


def test_chains_start_with_fields_as_smooth_as_the_approximation_has_them(smooth):
    coordinates, rng, many = build_coordinates(smooth), np.random.default_rng(0), 100
    coordinates = coordinates._replace(shared_root=0 * coordinates.shared_root)
    starts = np.array([disperse(smooth, coordinates, rng).parameters.fields.ravel() for _ in range(many)])
    variances, patterns = np.linalg.eigh(smooth.local.solve(np.eye(starts.shape[1])))
    squares = ((starts - smooth.point.fields.ravel()) @ patterns) ** 2 / variances
    # Of the roughest patterns, and of wide ones beyond those that have coordinates. Allow four errors.
    for band in squares[:, :100], squares[:, -100:-40], squares[:, -40:]:
        assert band.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / band.size))


def test_the_coordinates_follows_the_conditional_mean_and_lets_it_vanish_with_its_scale():
    problem = job_of("extended").parts[0][0]
    center = random_point(problem, np.random.default_rng(2))
    laplace = Laplace(problem, center)
    coordinates = build_coordinates(laplace)
    plain = to_plain(problem, coordinates, center)[0]
    shared = len(coordinates.shared_root)

    def latent(step):
        point = from_plain(problem, coordinates, plain, step)[0]
        return flatten(point.coefficients, point.fields, point.cell_effects)

    drift = laplace.solve(laplace.hyper_forces())
    for unit in np.eye(coordinates.dimension)[laplace.coefficient_count : shared]:
        found = slope(lambda t, unit=unit: latent(linear_step(coordinates, t * unit)))
        np.testing.assert_allclose(found, drift @ linear_step(coordinates, unit).hyper, atol=1e-6)
    step = Parameters(*(0 * each for each in center))
    problem.layout.hyper.get(step.hyper, "cell_sd")[:] = -40
    without_groups = coordinates._replace(group_gains=0 * coordinates.group_gains)
    assert np.abs(from_plain(problem, without_groups, plain, step)[0].cell_effects).max() < 1e-6
