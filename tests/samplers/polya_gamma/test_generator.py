import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stmix_jax as stmix
from stmix_jax.samplers.polya_gamma import generator
from stmix_jax.samplers.polya_gamma.host import host_polya_gamma
from stmix_jax.samplers.polya_gamma.variates import random_gamma, sum_over_members
from tests.samplers.polya_gamma.closed_forms import cumulant, errors_in_standard_errors

SIZE = 20_000
LIMIT = 4.5  # standard errors; about 1,000 comparisons are made here
SHAPES = [0.01, 0.4, 1, 3, 31, 33, 50, 51.5, 400, 1e4, 1e7]
TILTS = [0, -1.1, 6, 30, 40, -200, 1000]


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("b", SHAPES)
def test_moments_and_laplace_transform(b, x64):
    for index, c in enumerate(TILTS):
        with jax.enable_x64(x64):
            key = jax.random.key(100 * SHAPES.index(b) + index)
            draws = stmix.random_polya_gamma(key, np.full(SIZE, float(b)), float(c))
        assert draws.dtype == (np.float64 if x64 else np.float32)
        assert np.abs(errors_in_standard_errors(draws, b, c)).max() < LIMIT, c


@pytest.mark.parametrize("c", [0.0, 1.0, 4.0, 30.0, 1000.0])
def test_the_approximation_has_three_right_cumulants(c, float64):
    s, rate = generator._tilt_and_rate(jnp.array([1e5]), jnp.array([c]))
    shift, shape, scale = jax.jit(generator._shifted_gamma)(s, rate)
    inverse_gaussian = 1e5 / 2 * np.array([1 / s, 1 / s**3, 3 / s**5])
    gamma = np.array([shift + shape * scale, shape * scale**2, 2 * shape * scale**3])
    np.testing.assert_allclose(
        (inverse_gaussian + gamma).ravel(), [cumulant(order, 1e5, c) for order in (1, 2, 3)], rtol=1e-7
    )


def test_thinning_probabilities_are_probabilities(float64):
    keep = jax.jit(generator._keep_probability)(np.geomspace(1e-12, 100, 5000))
    assert keep.min() > 0
    assert 0.99 < keep.max() < 1


@given(st.floats(0, 1e7), st.floats(-1000, 1000), st.booleans())
def test_draws_are_finite_and_never_negative(b, c, x64):
    with jax.enable_x64(x64):
        draws = np.asarray(stmix.random_polya_gamma(jax.random.key(0), np.full(SIZE, b), c))
    assert np.isfinite(draws).all()
    assert draws.min() >= 0


def test_zero_and_invalid_parameters_leave_the_other_draws_alone(float64):
    b, c = np.ones(SIZE), np.zeros(SIZE)
    b[:4], c[4:6] = [0, -1, np.nan, np.inf], [np.nan, np.inf]
    draws = np.asarray(stmix.random_polya_gamma(jax.random.key(0), b, c))
    np.testing.assert_array_equal(draws[:6], [0, np.nan, np.nan, np.nan, np.nan, 0])
    assert np.abs(errors_in_standard_errors(draws[6:], 1, 0)).max() < LIMIT


def test_scalar_draws_under_jit_and_vmap():
    keys = jax.random.split(jax.random.key(1), SIZE)
    draws = jax.jit(jax.vmap(lambda key: stmix.random_polya_gamma(key, 3, 1.1)))(keys)
    assert draws.shape == (SIZE,)
    assert np.abs(errors_in_standard_errors(draws, 3, 1.1)).max() < LIMIT


def test_shapes_broadcast_or_are_refused():
    key = jax.random.key(0)
    assert stmix.random_polya_gamma(key, np.ones((SIZE // 4, 1), int), np.zeros(4)).shape == (SIZE // 4, 4)
    assert stmix.random_polya_gamma(key, np.ones((0, 3)), 1.0).shape == (0, 3)
    with pytest.raises(stmix.InputError, match="broadcast"):
        stmix.random_polya_gamma(key, np.ones(2), np.ones(3))


def test_gamma_draws(float64):
    shapes = np.array([1, 1.5, 12, 4e6])
    draws = jax.jit(random_gamma)(jax.random.key(0), np.repeat(shapes[:, None], SIZE, axis=1))
    for shape, row in zip(shapes, np.asarray(draws), strict=True):
        assert stats.kstest(row, stats.gamma(shape).cdf).pvalue > 1e-3


count_members = jax.jit(
    lambda sizes: sum_over_members(jax.random.key(0), sizes, lambda _, group: (group + 1.0,))[0]
)


@given(st.lists(st.sampled_from([0, 0, 1, 2, 15, 16, 17, 300]), min_size=7, max_size=7))
def test_every_member_is_served_once(sizes):
    np.testing.assert_array_equal(count_members(np.array(sizes)), np.array(sizes) * np.arange(1, 8))


@pytest.mark.parametrize(
    ("b", "c"),
    [(3, 1.1), (50, 30), (51, 40), (1, 200), (3, -1000), (0.3, 2), (2.5, 0), (400, 1), (1e7, 0), (1e7, 1000)],
)
def test_host_generator_is_right_where_its_package_is_not(b, c, float64):
    size = 100_000 if b == 3 and c == 1.1 else 6000  # there the package's default is only 0.7% off
    draws = host_polya_gamma(jax.random.key(2), jnp.full(size, float(b)), jnp.full(size, float(c)))
    assert draws.dtype == np.float64
    assert np.abs(errors_in_standard_errors(draws, b, c)).max() < LIMIT


@pytest.mark.parametrize("x64", [True, False])
def test_host_generator_follows_the_key_under_vmap(x64):
    with jax.enable_x64(x64):
        keys = jax.random.split(jax.random.key(3), 3)
        b, c = jnp.array([0.0, 2.0, 700.0]), jnp.ones(3)
        together = np.asarray(jax.jit(jax.vmap(host_polya_gamma, (0, None, None)))(keys, b, c))
        np.testing.assert_array_equal(together, [host_polya_gamma(key, b, c) for key in keys])
    assert (together[:, 0] == 0).all()
    assert len(np.unique(together[:, 1:])) == 6


def test_host_generator_says_how_to_install_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "polyagamma", None)
    with pytest.raises(stmix.InputError, match=r"stmix-jax\[polyagamma\]"):
        host_polya_gamma(jax.random.key(0), jnp.ones(1), jnp.ones(1))
