import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stmix_jax import streams
from stmix_jax.model.effects import EFFECTS


@given(st.integers(0, 2**32), st.floats(1900, 2100), st.text(min_size=1).map("new {}".format))
def test_a_new_name_shares_no_noise_with_another(seed, period, name):
    names = {name, "predicted_counts", "departures", *(effect.reported for effect in EFFECTS)}
    assert len({streams.generator(seed, each, period).integers(2**62) for each in names}) == len(names)


def test_released_streams_keep_their_numbers():
    period = int(np.float64(2020).view(np.uint64))
    for name, labels in {"area_round": [2, period, 5], "predicted_counts": [101, 5, period]}.items():
        assert streams.generator(7, name, 2020, 5).random() == np.random.default_rng([7, *labels]).random()


def test_conditional_draws_share_no_key_with_each_other_or_a_sweep():
    chain = jax.random.key(0)
    keys = [streams.draw_key(chain, name, sweep) for name in ("class_factor", "new") for sweep in (1, 2)]
    keys += [streams.sweep_key(chain, sweep) for sweep in range(3)]
    assert len({tuple(jax.random.key_data(key).tolist()) for key in keys}) == len(keys)
