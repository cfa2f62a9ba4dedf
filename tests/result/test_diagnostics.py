import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from stmix_jax.result import diagnostics
from stmix_jax.result.convergence import advice, diagnose, failures, verdict
from stmix_jax.result.diagnostics import bulk_ess, r_hat, r_hat_of_sums
from stmix_jax.result.settings import Settings


def chains_of(chains, draws, correlation=0.0, seed=0, parameters=3):
    noise = np.random.default_rng(seed).standard_normal((chains, draws, parameters))
    return lfilter([1], [1, -correlation], noise, axis=1)


@given(
    chains=st.integers(2, 5),
    draws=st.integers(20, 301),
    correlation=st.sampled_from([-0.7, 0, 0.5, 0.95]),
    fault=st.sampled_from(["none", "shifted", "wider", "ties"]),
    seed=st.integers(0, 99),
)
def test_diagnostics_equal_those_of_arviz(chains, draws, correlation, fault, seed):
    values = chains_of(chains, draws, correlation, seed)
    values[0] = {"shifted": values[0] + 2, "wider": values[0] * 4}.get(fault, values[0])
    values = values.round() if fault == "ties" else values
    each = np.moveaxis(values, -1, 0)
    np.testing.assert_allclose(r_hat(values), [float(az.rhat(one)) for one in each], rtol=1e-9)
    # Where the correlations stay positive to the last lag, ArviZ's versions differ in the last term.
    np.testing.assert_allclose(bulk_ess(values), [float(az.ess(one)) for one in each], rtol=0.02)


def test_blocks_of_parameters_change_nothing(monkeypatch):
    values = chains_of(2, 50, 0.5, parameters=12).reshape(2, 50, 3, 4)
    whole = r_hat(values), bulk_ess(values)
    monkeypatch.setattr(diagnostics, "_BLOCK", 500)
    np.testing.assert_allclose((r_hat(values), bulk_ess(values)), whole, rtol=1e-12)


def test_r_hat_of_sums_is_the_plain_one():
    values = chains_of(3, 80, 0.8) + 5
    expected = [float(az.rhat(one, method="identity")) for one in np.moveaxis(values, -1, 0)]
    np.testing.assert_allclose(r_hat_of_sums(np.stack([values, values**2]).sum(axis=2), 80), expected)


def table_of(beta, u):
    dims = ("chain", "draw")
    effects = xr.Dataset({"u": ((*dims, "area"), u)}, {"area": ["a", "b", "c"]})
    return diagnose(xr.Dataset({"beta": ((*dims, "term"), beta)}, {"term": ["x", "y", "z"]}), effects)


def test_the_rule_and_each_way_to_miss_it():
    good = chains_of(4, 1000)

    def missed(beta, u):
        return failures(table_of(beta, u))["parameter"].tolist()

    def apart(distance):
        values = good.copy()
        values[0, :, 1] += distance
        return values

    assert missed(good, good) == missed(good, apart(0.5)) == []
    assert missed(apart(0.5), good) == ["beta[y]"]
    assert missed(good, apart(1)) == ["u[b]"]
    assert missed(good * [1, 1, 0] + 1, good) == ["beta[z]"]
    assert missed(good, good * [1, 0, 1]) == []
    few = table_of(np.tile(good[:1, :20], (4, 2, 1)), good)
    assert (few["r_hat"] < 1.01).all()
    assert len(failures(few)) == 3


@pytest.mark.parametrize(
    ("distance", "sampler", "remedy"),
    [
        (0.5, "collapsed", "it, run on"),
        (5, "collapsed", "fewer components"),
        (0.5, "polya_gamma", "'collapsed'"),
    ],
)
def test_advice_fits_the_failure(distance, sampler, remedy):
    values = chains_of(4, 500)
    values[0, :, 2] += distance
    table = table_of(values, chains_of(4, 500))
    words = advice(verdict(table), table, Settings(sampler=sampler))
    assert words.startswith("NOT converged: beta[z] has R-hat")
    assert remedy in words


@pytest.mark.parametrize("fault", ["none", "shifted", "wider", "drifting"])
def test_the_screen_finds_the_area_effect_with_the_largest_r_hat(fault):
    values = chains_of(4, 100, 0.4, parameters=3000)
    own = values[0, :, 1234]
    own[:] = {"shifted": own + 1.5, "wider": own * 4, "drifting": own + np.linspace(-3, 3, 100)}.get(
        fault, own
    )
    effects = xr.Dataset({"u": (("chain", "draw", "area"), values)}, {"area": np.arange(3000)})
    row, of_all = diagnose(xr.Dataset(), effects).iloc[0], r_hat(values)
    assert (row["parameter"], row["r_hat"]) == (f"u[{of_all.argmax()}]", pytest.approx(of_all.max()))
    assert (of_all.argmax() == 1234) == (fault != "none")
