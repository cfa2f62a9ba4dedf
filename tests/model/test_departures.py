"""The Dirichlet-multinomial's special functions, and the class factors."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from stmix_jax.model.conditional import draw_log_factors
from stmix_jax.model.likelihood import predictors
from stmix_jax.model.observations.gamma import log_rising, log_rising_slope
from tests.model.world import job_of, random_point

POSITIVE = st.floats(-12, 6).map(lambda exponent: 10.0**exponent)


@given(a=POSITIVE, n=st.just(0.0) | POSITIVE)
def test_the_rising_factorial_equals_scipy(a, n):
    with jax.enable_x64(True):
        found = float(jax.jit(log_rising)(a, n))
    assert found == pytest.approx(special.gammaln(a + n) - special.gammaln(a), abs=1e-10 + 1e-14 * (a + n))


@given(a=POSITIVE, n=st.floats(-2, 6).map(lambda exponent: 10.0**exponent))
def test_its_slope_in_float32_is_as_good_as_stated(a, n):
    found = float(jax.jit(log_rising_slope)(np.float32(a), np.float32(n)))
    assert found == pytest.approx(special.digamma(a + n) - special.digamma(a), rel=1e-4)


@pytest.mark.parametrize("log_kappa", [25, 45, 800])
def test_at_a_huge_concentration_the_counts_are_multinomial(log_kappa):
    problem = job_of("extended").parts[0][0]
    counted, layout = replace(problem.counted, log_concentration=np.array(float(log_kappa))), problem.layout
    values = predictors(problem, random_point(problem, np.random.default_rng(0)))
    expected = special.xlogy(counted.counts, counted.probability(layout, values)).sum()
    with jax.enable_x64(True):
        compiled = float(jax.jit(lambda values: counted.log_density(layout, values))(values))
    assert [compiled, counted.log_density(layout, values)] == pytest.approx([expected] * 2, abs=0.01)


def test_class_factors_follow_their_gamma_posterior_from_the_usual_classes_alone():
    problem = job_of("standard").parts[0][0]
    point, many = random_point(problem, np.random.default_rng(0)), 4000
    shares = problem.counted.probability(problem.layout, predictors(problem, point))
    tilted = shares * np.array([1.1, 0.9, 1, 1.2, 1, 0.8])[:, None]
    counts = 3000 * problem.counts.any(axis=0) * tilted / tilted.sum(axis=0)
    problem = replace(problem, counts=counts)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), many)
        draws = np.asarray(jax.jit(jax.vmap(draw_log_factors, (0, None, None)))(keys, problem, point))[:, 1]
    # Area e has classes of its own in the second round.
    cells = (problem.round == 1) & (problem.area != 4) & counts.any(axis=0)
    law = stats.gamma(
        400 + counts[:, cells].sum(axis=1), scale=1 / (400 + 3000 * shares[:, cells].sum(axis=1))
    )
    assert (np.abs(np.exp(draws).mean(axis=0) - law.mean()) < 4 * law.std() / np.sqrt(many) + 2e-3).all()
    np.testing.assert_allclose(np.exp(draws).std(axis=0), law.std(), rtol=4 / np.sqrt(2 * many))
