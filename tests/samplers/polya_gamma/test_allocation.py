import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stmix_jax.samplers.polya_gamma import allocation

SIZE = 100_000
random_binomial = jax.jit(allocation.random_binomial)
allocate = jax.jit(allocation.allocate)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (7, 0.5),
        (19, 0.5),
        (20, 0.5),
        (60, 0.8),
        (1000, 0.00999),
        (1000, 0.0101),
        (1e9, 2e-9),
        (1e9, 0.4),
    ],
)
def test_binomial_draws_follow_the_binomial_distribution(n, p, float64):
    ones = np.ones(SIZE)
    draws = np.asarray(random_binomial(jax.random.key(int(n)), n * ones, 3 * p * ones, 3 * (1 - p) * ones))
    exact = stats.binom(int(n), p)
    cuts = np.unique(exact.ppf(stats.norm.cdf(np.linspace(-3.3, 3.3, 40))))
    cuts = cuts[cuts < n]
    expected = SIZE * np.diff(exact.cdf(cuts), prepend=0, append=1)
    observed = np.bincount(np.searchsorted(cuts, draws), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_allocation_has_multinomial_means_and_covariances(float64):
    shares, totals = np.array([0.2, 0.01, 0.49, 0.3]), np.array([3.0, 45.0, 5e6])
    log_weight = np.broadcast_to(np.log(shares)[:, None, None] - 5000, (4, 3, 30_000))
    parts = np.asarray(allocate(jax.random.key(0), np.repeat(totals[:, None], 30_000, axis=1), log_weight))
    for total, draws in zip(totals, parts.swapaxes(0, 1), strict=True):
        deviation = draws - total * shares[:, None]
        products = deviation[:, None] * deviation[None, :]
        covariance = total * (np.diag(shares) - np.outer(shares, shares))
        for errors in (deviation, products - covariance[..., None]):
            assert np.abs(errors.mean(-1) / stats.sem(errors, axis=-1)).max() < 4


@given(
    st.sampled_from([0, 1, 9, 21, 1000, 10**9]),
    st.lists(st.sampled_from([-np.inf, -1e6, -800.0, -36.0, -1e-15, 0.0, 2.0]), min_size=2, max_size=2),
    st.integers(0, 2),
)
def test_parts_are_whole_and_add_up_at_any_weights(total, others, position):
    log_weight = np.insert(others, position, 0.0)
    with jax.enable_x64(True):
        tiled = np.repeat(log_weight[:, None], 50, axis=1)
        parts = np.asarray(allocate(jax.random.key(1), np.full(50, float(total)), tiled))
    assert (parts.sum(axis=0) == total).all()
    assert (parts == np.abs(np.round(parts))).all()
    assert (parts[log_weight < -100] == 0).all()
