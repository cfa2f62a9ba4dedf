"""Saved fits and checkpoints of every release still resume and extend.

The sampler's state is stored in its own coordinates, and the problem is rebuilt from the data. If one of
these tests fails after a change to either, raise the format version and convert old state on reading it.
"""

import gzip

import jax
import numpy as np
import pytest
import xarray as xr

import stmix_jax as stmix
from stmix_jax.chains import checkpoint
from stmix_jax.chains.driver import runs_of
from stmix_jax.chains.job import prepare
from stmix_jax.model.likelihood import log_likelihood, predictors
from stmix_jax.result import storage
from tests.chains import saved_checkpoints, tiny
from tests.chains.test_checkpoint import resuming
from tests.model import world
from tests.model.world import report
from tests.result import saved_formats


def assert_near(fit, reference):
    """Every draw of beta is where the posterior is."""
    expected = reference.posterior["beta"]
    distances = (fit.posterior["beta"] - expected.mean(("chain", "draw"))) / expected.std(("chain", "draw"))
    assert np.abs(distances).max() < 8


@pytest.mark.parametrize("model", saved_formats.MODELS)
@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_saved_fits_of_every_format_version_extend(version, model):
    fit = saved_formats.load_sample(model, version)
    job = prepare(fit.data, fit.design, fit.model, fit.priors, fit.settings)
    (problem, scaling), (run,) = job.parts[0], runs_of(job, fit)
    point = jax.tree.map(lambda x: x[0], run.state.parameters)
    assert log_likelihood(problem, predictors(problem, point)) == pytest.approx(
        run.state.log_likelihood[0], rel=1e-10
    )
    shared, effects = report(problem, scaling, jax.tree.map(lambda x: x[:, None], run.state.parameters))
    for name, values in (shared | effects).items():
        stored = (fit.posterior if name in shared else fit.effects)[name]
        np.testing.assert_allclose(values[:, 0], stored[:, -1], atol=1e-6, err_msg=name)

    longer = tiny.extend(fit, 100)
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(-100)), fit.posterior)
    assert longer.sample_stats["acceptance_rate"][:, -100:].mean() > 0.6
    assert_near(fit, longer)


@pytest.mark.parametrize("sampler", ["collapsed", pytest.param("polya_gamma", marks=pytest.mark.slow)])
@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT_VERSION + 1))
def test_checkpoints_of_every_format_version_resume(version, sampler, tmp_path):
    path = tmp_path / "checkpoint"
    path.write_bytes(gzip.decompress(saved_checkpoints.sample_file(sampler, version).read_bytes()))
    with resuming():
        fit = saved_checkpoints.fit_with(path, sampler)
    assert fit.posterior.sizes["draw"] == 200
    assert fit.sample_stats["acceptance_rate"].mean() > 0.5
    assert_near(fit, tiny.extend(saved_formats.load_sample("standard", version=1), 200))


def test_the_same_call_resumes_an_extended_checkpoint_of_version_1_with_its_model_tail_and_rule(tmp_path):
    path, data = tmp_path / "checkpoint", world.data_of(known_means=world.KNOWN_MEANS)
    path.write_bytes(gzip.decompress(saved_checkpoints.sample_file("extended_known_means", 1).read_bytes()))
    # The second call finds the file in the current format.
    for draws in (40, 60):
        with resuming():
            fit = tiny.fit(data, "x", model="extended", warmup=80, draws=draws, checkpoint=path)
        assert (fit.model.class_departures, fit.model.tail, fit.settings.until) == (
            False,
            "pareto",
            "parameters",
        )
    assert fit.sample_stats["acceptance_rate"].mean() > 0.6
    mean = stmix.summarize(fit, "mean", periods=2000, areas="a").iloc[0]
    assert mean["estimate"] == pytest.approx(6 * 100 / 80, abs=3 * 0.5 * 100 / 80)
