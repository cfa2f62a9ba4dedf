import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from stmix_jax.numerics import LARGEST_ERFC_ARGUMENT, scaled_erfc, signed_half_erfc, wide_product


@pytest.mark.parametrize(("dtype", "reach", "tolerance"), [("float32", 9, 2e-6), ("float64", 26, 2e-13)])
def test_erfc_keeps_its_relative_precision_until_it_underflows(dtype, reach, tolerance):
    x = np.linspace(-LARGEST_ERFC_ARGUMENT, LARGEST_ERFC_ARGUMENT, 60_001).astype(dtype)
    bell = np.exp(-(x.astype(float) ** 2)).astype(dtype)
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(signed_half_erfc)(x, bell, -jnp.ones_like(x)))
    expected = -special.erfc(x.astype(float)) / 2
    assert found.dtype == dtype
    np.testing.assert_allclose(found[x <= reach], expected[x <= reach], rtol=tolerance)
    np.testing.assert_allclose(found[x > reach], 0, atol=-expected[x <= reach][-1])


def test_scaled_erfc_in_single_precision_on_the_host():
    x = np.geomspace(1e-6, 1000, 5000, dtype=np.float32)
    before, found = x.copy(), scaled_erfc(x)
    assert found.dtype == np.float32
    np.testing.assert_array_equal(x, before)
    np.testing.assert_allclose(found[x < 10], special.erfcx(x[x < 10].astype(float)), rtol=2e-6)
    np.testing.assert_allclose(found, special.erfcx(x.astype(float)), rtol=1e-4)


@pytest.mark.parametrize("inner", [1, 13, 40])
def test_a_wide_product_and_its_gradient_are_those_of_the_matrices(inner):
    rng = np.random.default_rng(0)
    small, wide, slope = (rng.normal(size=shape) for shape in [(4, inner), (inner, 50), (4, 50)])
    with jax.enable_x64(True):
        found, pull_back = jax.vjp(lambda each: wide_product(each, jnp.asarray(wide)), small)
        np.testing.assert_allclose(found, small @ wide, atol=1e-12)
        np.testing.assert_allclose(pull_back(slope)[0], slope @ wide.T, atol=1e-12)
