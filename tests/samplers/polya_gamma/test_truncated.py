import jax
import numpy as np
import pytest
from scipy import integrate, stats

from stmix_jax.samplers.polya_gamma import truncated

INF = np.inf
CLASSES = np.array(
    [
        *[(-INF, INF), (-INF, 0), (-1, 2), (-9, 0.3), (0.5, 0.5001), (8.5, INF), (-INF, -8.5)],
        *[(29.9, 30.2), (30.1, 30.15), (-41, -40), (300, INF), (-60, 45)],
    ]
)
SIZE = 40_000


def integral(function, lower, upper):
    """The integral of function(z) exp(-(z^2 - peak^2) / 2), and the peak."""
    peak = np.clip(0, lower, upper)
    reach = 40 / max(abs(peak), 3)
    limits = max(lower, peak - reach), min(upper, peak + reach)
    density = lambda z: function(z) * np.exp(-(z - peak) * (z + peak) / 2)  # noqa: E731
    return integrate.fixed_quad(density, *limits, n=300)[0], peak


def expectation(function, lower, upper):
    return integral(function, lower, upper)[0] / integral(np.ones_like, lower, upper)[0]


@jax.jit
def describe(lower, upper, levels):
    classes = truncated.interval(lower, upper)
    return truncated.log_mass(classes), truncated.moments(classes), truncated.quantile(classes, levels)


@pytest.mark.parametrize(("lower", "upper"), CLASSES)
def test_mass_moments_and_quantiles_equal_quadrature(lower, upper, float64):
    levels = np.array([1e-9, 0.1, 0.5, 0.9, 1 - 1e-9])
    log_mass, moments, quantiles = describe(np.full(5, lower), np.full(5, upper), levels)
    mass, peak = integral(np.ones_like, lower, upper)
    assert log_mass[0] == pytest.approx(np.log(mass) + stats.norm.logpdf(peak), abs=1e-5)

    mean = expectation(lambda z: z, lower, upper)
    sd = np.sqrt(expectation(lambda z: (z - mean) ** 2, lower, upper))
    ours = np.array(moments)[:, 0]
    assert ours[0] == pytest.approx(mean, abs=1e-6 * sd)
    for power in (2, 3, 4):
        standardized = expectation(lambda z, power=power: ((z - mean) / sd) ** power, lower, upper)
        assert ours[power - 1] / sd**power == pytest.approx(standardized, abs=1e-3)

    reached = [
        np.exp(-(np.clip(0, lower, z) ** 2 - peak**2) / 2) * integral(np.ones_like, lower, z)[0] / mass
        for z in np.sort(np.asarray(quantiles))
    ]
    np.testing.assert_allclose(reached, levels, atol=1e-5)


@jax.jit(static_argnames="exact")
def draw_sums(lower, upper, counts, exact):
    lower, upper, counts = (x[:, None].repeat(SIZE, axis=1) for x in (lower, upper, counts))
    return truncated.truncated_sums(jax.random.key(0), truncated.interval(lower, upper), counts, exact=exact)


CELLS = {
    "single households": ([-INF, 0, 1, INF], [2, 0, 1]),
    "the smallest pooled group, in the tail": ([-INF, 0, 8.5, INF], [0, 0, 9]),
    "the smallest pooled group, nearly uniform": ([-INF, 0.1, 0.2, INF], [0, 9, 0]),
    "both kinds": ([-INF, -1, 0.5, INF], [3, 12, 20]),
    "far out, with a padding class": ([-INF, -45, INF, INF], [10, 2, 0]),
}


@pytest.mark.parametrize(
    ("edges", "counts", "exact"),
    [(*cell, False) for cell in CELLS.values()]
    + [(*CELLS["both kinds"], True), ([-INF, -1, 0.5, INF], [1e6, 3e6, 2e6], False)],
)
def test_sums_have_the_right_means_variances_and_covariance(edges, counts, exact, float64):
    edges, counts = np.array(edges), np.array(counts, float)
    draws = np.array(draw_sums(edges[:-1], edges[1:], counts, exact))
    mean, covariance = np.zeros(2), np.zeros((2, 2))
    for lower, upper, count in zip(edges[:-1], edges[1:], counts, strict=True):
        if count:
            raw = np.array([expectation(lambda z, j=j: z**j, lower, upper) for j in range(1, 5)])
            mean += count * raw[:2]
            covariance += count * (np.array([raw[1:3], raw[2:4]]) - np.outer(raw[:2], raw[:2]))
    deviation = draws - mean[:, None]
    for errors in (deviation, deviation[:, None] * deviation[None, :] - covariance[..., None]):
        assert np.abs(errors.mean(-1) / stats.sem(errors, axis=-1)).max() < 4
    assert (draws[1] >= draws[0] ** 2 / counts.sum()).all()


@pytest.mark.parametrize("exact", [False, True])
def test_an_empty_cell_sums_to_zero(exact, float64):
    edges = np.array([-INF, 50, INF, INF])
    assert not np.array(draw_sums(edges[:-1], edges[1:], np.zeros(3), exact)).any()


def test_exact_sums_of_untruncated_normals_are_chi_square(float64):
    _, squares = draw_sums(np.full(3, -INF), np.full(3, INF), np.array([9.0, 0, 0]), True)
    assert stats.kstest(squares, stats.chi2(9).cdf).pvalue > 1e-3
