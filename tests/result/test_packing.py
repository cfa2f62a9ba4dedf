import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import stmix_jax as stmix
from stmix_jax.result import packing
from tests.chains import tiny


@pytest.fixture(autouse=True, scope="module")
def always_packing():
    tiny.shared_fit()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "WORTH_PACKING", 0)
        yield


@given(st.floats(-50, 50), st.floats(-3, 1), st.integers(0, 99))
def test_rounding_is_slight_and_what_it_leaves_fits_a_byte(center, log_sd, seed):
    draws = np.float32(center + 10**log_sd * np.random.default_rng(seed).standard_normal((2, 500, 20)))
    effects = packing.rounded(xr.Dataset({"u": (("chain", "draw", "area"), draws)}))
    assert (effects["u"].values - draws).std() < 0.02 * 10**log_sd
    assert packing.packed(effects)["u"].dtype == np.uint8
    xr.testing.assert_identical(packing.unpacked(packing.packed(effects)), effects)


def test_a_file_keeps_rounded_and_unrounded_draws_exactly(tmp_path):
    plain, rounded = tiny.shared_fit(), tiny.fit()
    assert 0 < np.abs(plain.effects["u"] - rounded.effects["u"]).max() < 0.05 * plain.effects["u"].std()
    for fit, dtype in [(plain, np.float32), (rounded, np.uint8)]:
        stmix.save(fit, path := tmp_path / "fit.nc")
        assert xr.load_dataset(path, group="effects", engine="h5netcdf")["u"].dtype == dtype
        tiny.assert_same_draws(stmix.load(path), fit)
