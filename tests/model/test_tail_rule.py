import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmix_jax import Model
from stmix_jax.model.tail import tail_shape
from tests.posterior.made_up import burr_class_mean, burr_rule

# From the floor that known means put under the shares, to everyone in the open class.
LOWER, TOP = np.transpose(
    [(1e-18, 1e-18), (1e-9, 1e-18), (2e-3, 1e-3), (0.1, 0.05), (0.7, 0.6), (1, 0.9), (1, 1)]
)


def class_mean(lower, top, shift):
    return 1 + tail_shape(Model(), lower, top, 0.3).shifted(shift).mean_excess()


@pytest.mark.parametrize("shift", [-3.0, 0.0, 3.0])
def test_the_burrs_mean_and_gradient_hold_in_single_precision(shift):
    def exact(shift):
        return burr_class_mean(*burr_rule(LOWER, TOP, 0.3, shift))

    arguments = [jnp.asarray(each, jnp.float32) for each in (LOWER, TOP, np.full(len(TOP), shift))]
    assert_allclose(class_mean(LOWER, TOP, shift), exact(shift), rtol=1e-6)
    assert_allclose(class_mean(*arguments), exact(shift), rtol=2e-5)
    gradients = jax.grad(lambda *each: class_mean(*each).sum(), (0, 1, 2))(*arguments)
    assert gradients[0].dtype == jnp.float32
    assert np.isfinite(gradients).all()
    assert_allclose(gradients[2], (exact(shift + 1e-5) - exact(shift - 1e-5)) / 2e-5, rtol=1e-3)
