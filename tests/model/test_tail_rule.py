import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmix_jax as stmix
from stmix_jax import Model
from stmix_jax.model.tail import rule_constants, rule_shift, tail_shape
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


@pytest.mark.parametrize(("fraction", "is_small"), [(0.1, True), (1, False)])
def test_a_rich_areas_tail_is_heavier_if_it_is_known_to_be_small(fraction, is_small):
    rows = [
        (area, 2020, lower, upper, count)
        for area, top in {"poor": 10, "usual": 40, "rich": 250}.items()
        for lower, upper, count in [(0, 1, 300), (1, 2, 400 - top), (2, np.inf, top)]
    ]
    counts = pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"])
    data, shares = stmix.IncomeData(counts, sampling_fraction=fraction), np.array([10, 250, 40]) / 700
    shift = rule_shift(rule_constants(data, stmix.Model(tail_by_richness=True), 2020), shares)
    # The map's odds of the open class are 1 to 6.
    richness = np.log(6 * shares / (1 - shares))
    small = np.interp(richness, [-1.5, 0, 1, 3.5], [-0.375, 0, 0, 0.45])
    expected = small if is_small else np.interp(shares, [0, 0.162], [0.17, -0.0595])
    np.testing.assert_allclose(shift, expected, atol=1e-3)
