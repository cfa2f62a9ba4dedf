import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from stmix_jax.numerics import LARGEST_ERFC_ARGUMENT, signed_half_erfc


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
