import re
import socket
from functools import partial

import jax
import numpy as np
import pytest
import xarray as xr

import stmix_jax as stmix
from stmix_jax.chains import driver, job, runner
from stmix_jax.chains.records import recorded_chunk
from stmix_jax.chains.run import blank_run
from stmix_jax.chains.runner import CHUNK_DRAWS
from stmix_jax.compilation import jit_for
from stmix_jax.devices import sampling_precision
from stmix_jax.model.formula.design import build_design
from stmix_jax.model.options import PRESETS
from stmix_jax.model.problem import cast
from stmix_jax.result.settings import Settings
from stmix_jax.start import mean_field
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


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"sampler": "polya_gamma", "thin": 20}])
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


def job_of(model="standard", **options):
    design, settings = build_design(tiny.data(), "x1 + x2"), Settings(components=2, **options)
    return job.prepare(tiny.data(), design, PRESETS[model], stmix.Priors(), settings)


def chunk_and_arguments(platform, **options):
    own = job_of(**options)
    run, plan = blank_run(own.sampler, own.parts[0][0], 4), np.zeros((CHUNK_DRAWS, 3), np.int64)
    arguments = run.keys, run.held.on_host, own.parts[0][0], run.adaptation.tuning, plan
    return jit_for(platform, partial(recorded_chunk, own.sampler)), *arguments


def host_calls(module):
    return set(re.findall(r"\w*callback\w*|stablehlo\.(?:infeed|outfeed|send|recv)", module))


def assert_lowers_for_cuda(function, *arguments):
    """With no call to the host, and none of the barriers that serve a CPU."""
    lowered = function.trace(*arguments).lower(lowering_platforms=("cuda",))
    assert "stablehlo.while" in (module := lowered.as_text())
    assert not host_calls(module)
    assert "optimization_barrier" not in module


@pytest.mark.parametrize(
    "options",
    [{}, {"sampler": "polya_gamma"}, pytest.param({"model": "extended"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_chunk_lowers_for_cuda_without_calling_the_host(options):
    with sampling_precision():
        assert_lowers_for_cuda(*chunk_and_arguments("gpu", **options))


def test_the_start_lowers_for_cuda():
    problem = job_of().parts[0][0]
    starts = jax.tree.map(lambda each: np.stack([each] * 3), problem.origin())
    arguments = cast((starts, problem, np.eye(problem.layout.coefficients.size)), "float32")
    with sampling_precision():
        assert_lowers_for_cuda(
            mean_field._compiled("gpu"), np.zeros((3, 2), np.uint32), *arguments, np.int32(1)
        )


def test_a_chunk_for_the_cpu_with_the_host_generator_does_not_pass_that_check():
    pytest.importorskip("polyagamma")
    chunk, *arguments = chunk_and_arguments("cpu", sampler="polya_gamma", generator="polyagamma")
    with sampling_precision():
        assert host_calls(module := chunk.lower(*arguments).as_text())
    assert "optimization_barrier" in module


def test_a_chunk_moves_only_what_is_kept(monkeypatch):
    """The guard refuses any transfer that is not asked for, and those that are asked for are weighed."""
    moved, draw_chunk, fit = [], driver.draw_chunk, tiny.shared_fit()

    def weighed(transfer, name):
        return lambda tree, *rest: moved[-1][name].extend(jax.tree.leaves(tree)) or transfer(tree, *rest)

    def guarded(*arguments):
        moved.append({"device_get": [], "device_put": []})
        # Chains run in threads, which the guard's context would not reach.
        jax.config.update("jax_transfer_guard", "disallow")
        try:
            with monkeypatch.context() as patch:
                for name in moved[-1]:
                    patch.setattr(jax, name, weighed(getattr(jax, name), name))
                return draw_chunk(*arguments)
        finally:
            jax.config.update("jax_transfer_guard", None)

    monkeypatch.setattr(driver, "draw_chunk", guarded)
    thinned, areas = tiny.fit(draws=70, area_draws=8), len(fit.data.areas)
    assert thinned.effects["draw"].values.tolist() == [0, 16, 32, 48, 64]
    by_area = [sum(each.nbytes for each in chunk["device_get"] if areas in each.shape) for chunk in moved]
    one_draw = thinned.effects["u"][:, 0].nbytes
    assert by_area == [one_draw * kept for kept in (1, 1, 0, 1, 1, 0, 1)]
    assert all(sum(each.nbytes for each in chunk["device_put"]) < 300 for chunk in moved[1:])
    assert thinned.sampler_state["r_hat.u"].shape == (1, areas)


def test_a_fit_too_large_for_its_device_is_refused():
    class Device:
        def memory_stats(self):
            return {"bytes_limit": 2**30, "bytes_in_use": 2**30 - 10**6}

    job.check_device_memory(job_of(chains=200), Device(), devices=50)
    with pytest.raises(stmix.InputError, match=r"GB of memory on .*fewer chains"):
        job.check_device_memory(job_of(chains=200), Device(), devices=1)
