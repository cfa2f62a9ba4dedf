from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import special, stats

from stmix_jax.distribution.mixture import FARTHEST
from stmix_jax.model.layout import Parameters
from stmix_jax.model.likelihood import log_likelihood, predictors, score
from stmix_jax.model.prior import hyper_of_scales, log_prior, scales
from stmix_jax.model.problem import cast
from stmix_jax.samplers.collapsed.sweep import whitened_force
from stmix_jax.samplers.coordinates.building import build_coordinates
from stmix_jax.samplers.coordinates.maps import from_plain, linear_step, to_plain
from stmix_jax.start.laplace import Laplace, cell_scores
from stmix_jax.start.prior_root import flatten
from tests.model.dense import Dense, slope
from tests.model.world import CASES, job_of, random_point


def log_posterior(problem, point):
    return log_likelihood(problem, predictors(problem, point)) + log_prior(problem, point)


def moved(point, direction, length):
    return Parameters(*(value + length * change for value, change in zip(point, direction, strict=True)))


@pytest.mark.parametrize("case", CASES)
def test_density_equals_the_dense_one_up_to_a_constant(case, monkeypatch):
    # The tail's continued fraction is cut where it errs by up to 1e-6, which its own tests check.
    monkeypatch.setattr("stmix_jax.distribution.open_class._DEPTH", 60)
    job, rng = job_of(case), np.random.default_rng(1)
    for part, (problem, _) in enumerate(job.parts):
        dense, points = Dense(job, part), [random_point(problem, rng) for _ in range(3)]
        likelihoods = [
            log_likelihood(problem, predictors(problem, p)) - dense.log_likelihood(p) for p in points
        ]
        assert np.ptp(likelihoods) < 1e-8
        assert np.ptp([log_prior(problem, point) - dense.log_prior(point) for point in points]) < 1e-6


@pytest.mark.parametrize("case", ["standard", "spline", "extended"])
def test_compiled_density_equals_numpy(case):
    problem = job_of(case).parts[0][0]
    point = random_point(problem, np.random.default_rng(2))
    with jax.enable_x64(True):
        compiled = float(jax.jit(log_posterior)(problem, point))
    assert compiled == pytest.approx(log_posterior(problem, point), rel=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_of_the_start_equals_the_dense_one(case):
    job, rng = job_of(case), np.random.default_rng(3)
    problem, dense = job.parts[0][0], Dense(job)
    point, direction = random_point(problem, rng), random_point(problem, rng)
    direction = direction._replace(hyper=0 * direction.hyper)
    found = Laplace(problem, point).gradient_at(point) @ flatten(direction.coefficients, *direction[2:])
    assert found == pytest.approx(slope(lambda t: dense.log_posterior(moved(point, direction, t))), rel=1e-5)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 1e-4)])
@pytest.mark.parametrize(
    "case",
    [c if c in ("standard", "extended") else pytest.param(c, marks=pytest.mark.slow) for c in CASES],
)
def test_the_whitened_force_equals_the_dense_gradient(case, dtype, tolerance):
    job, rng = job_of(case), np.random.default_rng(4)
    problem, dense = job.parts[0][0], Dense(job)
    point = random_point(problem, rng)
    coordinates = build_coordinates(Laplace(problem, point))
    plain, white = to_plain(problem, coordinates, point)[0], 0.3 * rng.standard_normal(coordinates.dimension)
    with jax.enable_x64(True):
        force = np.asarray(jax.jit(whitened_force)(*cast((problem, coordinates, plain, white), dtype)))
    assert force.dtype == dtype

    def target(at):
        there, log_volume, _ = from_plain(problem, coordinates, plain, linear_step(coordinates, at))
        return dense.log_posterior(there) + log_volume

    for direction in rng.standard_normal((4, len(white))):
        expected = slope(lambda t, direction=direction: target(white + t * direction))
        assert force @ direction == pytest.approx(expected, abs=tolerance * float(np.linalg.norm(force)))


@pytest.mark.parametrize("case", ["standard", "spline", "extended"])
def test_the_stretch_is_undone_and_has_the_stated_jacobian(case):
    problem, rng = job_of(case).parts[0][0], np.random.default_rng(5)
    coordinates, point = (
        build_coordinates(Laplace(problem, random_point(problem, rng))),
        random_point(problem, rng),
    )
    plain, log_volume = to_plain(problem, coordinates, point)
    cuts = np.cumsum([each.size for each in point])

    def flat_stretch(step):
        pieces = (
            piece.reshape(each.shape) for piece, each in zip(np.split(step, cuts[:-1]), point, strict=True)
        )
        return np.concatenate(from_plain(problem, coordinates, plain, Parameters(*pieces))[0], axis=None)

    np.testing.assert_allclose(flat_stretch(np.zeros(cuts[-1])), np.concatenate(point, axis=None), atol=1e-12)
    jacobian = [slope(lambda t, unit=unit: flat_stretch(t * unit)) for unit in np.eye(cuts[-1])]
    constant = (
        np.linalg.slogdet(coordinates.group_gains[0])[1] - np.linalg.slogdet(coordinates.group_gains[1])[1]
    )
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_volume + constant, abs=1e-7)


def test_scales_and_their_inverse():
    problem = job_of("spline").parts[0][0]
    for value in (-25.0, -3.0, 0.0, 4.0, 30.0):
        hyper = np.full(problem.layout.hyper.size, value)
        np.testing.assert_allclose(hyper_of_scales(problem, scales(problem, hyper)), hyper, atol=1e-9)


def test_information_is_the_curvature_at_the_expected_counts():
    problem = job_of("standard").parts[0][0]
    values = predictors(problem, random_point(problem, np.random.default_rng(6)))
    problem = replace(
        problem, counts=problem.counts.sum(axis=0) * problem.counted.probability(problem.layout, values)
    )
    curvature = [
        slope(lambda t, unit=unit: cell_scores(problem, values + t * unit[:, None]))
        for unit in np.eye(len(values))
    ]
    np.testing.assert_allclose(
        problem.counted.information(problem.layout, values), -np.stack(curvature, axis=1), atol=1e-6
    )


def one_log_normal(location, sigma):
    problem = job_of("one_component").parts[0][0]
    return problem, np.array([[location], [np.log(sigma)], [0.0]]) * np.ones(len(problem.area))


def exact_log_likelihood(problem, location, sigma):
    edges = np.pad(problem.log_edges, [(1, 1), (0, 0)], constant_values=[(-FARTHEST, FARTHEST), (0, 0)])
    filled = problem.counts > 0
    lower, upper = ((each[filled] - location) / sigma for each in (edges[:-1], edges[1:]))
    near, far = (upper, lower) if location > 0 else (-lower, -upper)
    near, far = special.log_ndtr(near), special.log_ndtr(far)
    return problem.counts[filled] @ (near + np.log1p(-np.exp(far - near)))


@pytest.mark.parametrize("location", [-12.0, 12.0])
def test_classes_thirty_standard_deviations_out_keep_their_precision(location):
    problem, values = one_log_normal(location, 0.4)
    expected = exact_log_likelihood(problem, location, 0.4)
    with jax.enable_x64(True):
        compiled, gradient = float(jax.jit(log_likelihood)(problem, values)), jax.jit(score)(problem, values)
    assert log_likelihood(problem, values) == pytest.approx(expected, rel=1e-12)
    assert compiled == pytest.approx(expected, rel=1e-12)
    by_location = slope(lambda t: exact_log_likelihood(problem, location + t, 0.4))
    assert np.asarray(gradient)[0].sum() == pytest.approx(by_location, rel=1e-7)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("location", "sigma"), [(-300.0, 0.5), (300.0, 0.5), (0.1, 1e-6), (0.0, 1e3)])
def test_absurd_points_give_a_low_density_and_a_finite_force(location, sigma, dtype):
    problem, values = one_log_normal(location, sigma)
    with jax.enable_x64(True):
        assert (
            -np.inf < float(jax.jit(log_likelihood)(problem, values)) < log_likelihood(*one_log_normal(0, 1))
        )
        assert np.isfinite(jax.jit(score)(*cast((problem, values), dtype))).all()


def test_a_class_between_two_distant_components_is_right_to_rounding():
    problem = job_of("spline").parts[0][0]
    values = np.array([-5, 5, np.log(0.5), np.log(0.5), 0, 0])[:, None] * np.ones(len(problem.area))
    lower, upper = problem.log_edges[:2, 0]
    expected = stats.norm.sf(lower, -5, 0.5) - stats.norm.sf(upper, -5, 0.5)
    expected += stats.norm.cdf(upper, 5, 0.5) - stats.norm.cdf(lower, 5, 0.5)
    assert problem.counted.probability(problem.layout, values)[1, 0] == pytest.approx(expected / 2, abs=1e-15)
