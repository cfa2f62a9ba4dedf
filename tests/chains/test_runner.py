import re
import socket
from functools import partial

import jax
import numpy as np
import pytest
import xarray as xr

import stmix_jax as stmix
from stmix_jax.chains import runner
from stmix_jax.chains.job import prepare
from stmix_jax.chains.run import blank_run
from stmix_jax.chains.runner import CHUNK_DRAWS
from stmix_jax.devices import sampling_precision
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.options import PRESETS
from stmix_jax.result.settings import Settings
from stmix_jax.samplers.base import run_chunk
from tests.chains import tiny, worker

# Three chains do not divide among two devices.
SPREAD = {"chains": 3, "warmup": 100, "draws": 500}


def assert_as_on_one_device(fit, **options):
    alone = tiny.shared_fit(**SPREAD | options)
    tiny.assert_same_posterior(fit.posterior, alone.posterior)
    tiny.assert_same_posterior(fit.effects, alone.effects)
    np.testing.assert_array_equal(*(each.sampler_state["part0.run.keys"] for each in (fit, alone)))
    assert len(np.unique(fit.posterior["sigma"][:, -1, 0])) == SPREAD["chains"]


def test_the_number_of_cores_changes_no_draw(monkeypatch):
    expected = tiny.shared_fit()
    monkeypatch.setattr(runner, "usable_cores", lambda: 1)
    tiny.assert_same_draws(tiny.fit(device=jax.devices()[0]), expected)


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"sampler": "polya_gamma", "thin": 20}, marks=pytest.mark.slow)]
)
def test_several_devices_give_the_posterior_of_one(tmp_path, options):
    (output,) = worker.finish(worker.launch("on_devices", 2, tmp_path / "fit.nc", SPREAD | options))
    assert "devices and chains on each: (2, 2)" in output
    fit = stmix.load(tmp_path / "fit.nc")
    assert_as_on_one_device(fit, **options)
    xr.testing.assert_equal(tiny.extend(fit, 5).posterior.isel(draw=slice(-5)), fit.posterior)


@pytest.mark.slow
def test_two_hosts_give_the_posterior_of_one_device(tmp_path):
    with socket.create_server((worker.LOOPBACK, 0)) as free:
        port = free.getsockname()[1]
    options = SPREAD | {"checkpoint": tmp_path / "checkpoint", "progress": True}
    outputs = worker.finish(
        *(worker.launch("on_hosts", index, port, tmp_path / f"{index}.nc", options) for index in range(2))
    )
    assert all("devices and chains on each: (2, 2)" in output for output in outputs)
    assert ["Sampling" in output for output in outputs] == [True, False]
    first, second = (stmix.load(tmp_path / f"{index}.nc") for index in range(2))
    tiny.assert_same_draws(first, second)
    assert_as_on_one_device(first)
    tiny.assert_same_draws(tiny.fit(**SPREAD, checkpoint=tmp_path / "checkpoint"), first)


def test_a_device_that_is_not_there():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(stmix.InputError, match=r"no 'gpu' device.*'cuda' extra"):
        tiny.fit(device="gpu")


def chunk_and_arguments(model="standard", **options):
    settings = Settings(components=2, **options)
    job = prepare(tiny.data(), build_design(tiny.data(), "x1 + x2"), PRESETS[model], stmix.Priors(), settings)
    problem = job.parts[0][0]
    run, bounds = blank_run(job.sampler, problem, settings.chains), np.zeros((CHUNK_DRAWS, 2), np.int64)
    return jax.jit(partial(run_chunk, job.sampler)), (
        run.keys,
        run.state,
        problem,
        run.adaptation.tuning,
        bounds,
    )


def host_calls(module):
    return set(re.findall(r"\w*callback\w*|stablehlo\.(?:infeed|outfeed|send|recv)", module))


@pytest.mark.parametrize(
    "options",
    [{}, {"sampler": "polya_gamma"}, pytest.param({"model": "extended"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_chunk_lowers_for_cuda_without_calling_the_host(options):
    chunk, arguments = chunk_and_arguments(**options)
    with sampling_precision():
        exported = jax.export.export(chunk, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    # Without locations, which hold the names of this test.
    module = re.sub(r"(?m)^#loc.*$", "", exported.mlir_module())
    assert "stablehlo.while" in module
    assert not host_calls(module)


def test_the_host_generator_does_not_pass_that_check():
    pytest.importorskip("polyagamma")
    chunk, arguments = chunk_and_arguments(sampler="polya_gamma", generator="polyagamma")
    with sampling_precision():
        assert host_calls(chunk.lower(*arguments).as_text())
        with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
            jax.export.export(chunk, platforms=["cuda"])(*arguments)
