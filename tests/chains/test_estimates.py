"""The stop rule on the estimates."""

import warnings
from dataclasses import asdict, replace
from functools import cache
from unittest.mock import patch

import arviz as az
import numpy as np
import pytest

import stmix_jax as stmix
from stmix_jax.chains import driver, fitting
from stmix_jax.chains.estimates import diagnose_estimates, monitored
from stmix_jax.chains.job import prepare
from stmix_jax.chains.run import blank_run
from stmix_jax.model.options import PRESETS
from stmix_jax.result.diagnostics import tail_ess
from stmix_jax.result.estimate_rule import EstimateDiagnostics
from tests.chains import tiny
from tests.posterior.made_up import Mixtures, Reference, made_up_fit


@cache
def independent_draws():
    return made_up_fit(stmix.simulate(areas=300, observed=200, seed=0).data, "x1", draws=500)


def with_u(fit, change):
    u = fit.effects["u"].values.copy()
    change(u)
    return replace(fit, effects=fit.effects.copy(data={"u": u}))


def test_tail_ess_equals_arviz():
    draws = np.random.default_rng(0).normal(size=(4, 300, 3)).cumsum(axis=1) % 3
    expected = [az.ess(each, method="tail", prob=(0.05, 0.95)) for each in np.moveaxis(draws, -1, 0)]
    np.testing.assert_allclose(tail_ess(draws), expected, rtol=1e-3)


def test_what_is_monitored_are_the_quantiles_and_class_shares():
    mixture = Mixtures(made_up_fit(), [2000]).at(2000, np.arange(3))
    found = monitored(mixture, np.log([2.0, 5.0]))[7, :, 2]
    exact = Reference(*(np.broadcast_to(each, mixture.weight.shape)[:, 2, 7] for each in mixture))
    np.testing.assert_allclose(found[:3], np.log([exact.quantile(p) for p in (0.1, 0.5, 0.9)]), atol=3e-3)
    np.testing.assert_allclose(found[3:], -np.diff([1, exact.sf(2), exact.sf(5), 0]), atol=4e-4)


def test_thousands_of_independent_series_pass():
    found = diagnose_estimates(independent_draws())
    assert found.count > 15_000
    assert found.converged


def test_one_area_in_which_one_chain_is_elsewhere_is_found():
    def plant(u):
        u[1, :, 0, 123] += 1

    found = diagnose_estimates(with_u(independent_draws(), plant))
    assert not found.converged
    assert found.worst_area == 123 and found.slow_areas == (123,)


def test_a_very_slow_area_does_not_hide_a_slow_one_beside_it():
    def plant(u):
        u[1, :, 0, 123] += 3
        u[0, :, 0, 124] += 1

    assert diagnose_estimates(with_u(independent_draws(), plant)).slow_areas == (123, 124)


def test_a_few_slow_areas_are_named_and_marked_and_many_are_not(tmp_path):
    def judged(areas):
        def plant(u):
            u[1, :, 0, areas] += 1

        fit = with_u(independent_draws(), plant)
        return replace(fit, sampler_state=diagnose_estimates(fit).stored())

    assert not judged(list(range(120, 127)))._slow_areas
    stmix.save(judged([123]), tmp_path / "fit.nc")
    fit = stmix.load(tmp_path / "fit.nc")
    area = fit.data.areas[123]
    assert not fit.converged and f"NOT converged in 1 area ({area})" in fit.verdict
    table = stmix.summarize(fit, "median", areas=fit.data.areas[120:126], draws=20, max_cv=99)
    assert table["unreliable"].tolist() == (table["area"] == area).tolist()
    with pytest.warns(stmix.ConvergenceWarning, match=rf"in 1 area \({area}\)"):
        stmix.report(fit, tmp_path / "estimates.csv", "median", periods=fit.data.rounds[:1], draws=20)


def test_a_vast_map_does_not_wait_for_a_few_areas_until_it_is_extended(monkeypatch):
    def with_one_slow_area(fit, every=1):
        slow = fit.posterior.sizes["draw"] <= 500
        figures = 1000, 400, 500, 1.01, 8 if slow else 80, 1.05, 3, 0
        return EstimateDiagnostics(*figures, slow_areas=(3,) * slow)

    monkeypatch.setattr(driver, "VAST_AREAS", 0)
    monkeypatch.setattr(driver, "diagnose_estimates", with_one_slow_area)
    options = tiny.OPTIONS | {"warmup": None, "draws": None, "until": "estimates"}
    with pytest.warns(stmix.ConvergenceWarning, match=r"NOT converged in 1 area.*stmix.extend"):
        fit = stmix.fit(tiny.data(), "x1 + x2", **options)
    assert fit.sampler_state["part0.run.sweep"] == 170 + 500
    longer = stmix.extend(fit, progress=False)
    assert longer.converged and not longer._slow_areas


@pytest.mark.parametrize(("least_ess", "waits"), [(5, False), (20, True)])
def test_a_small_map_waits_for_a_slow_area_but_not_for_a_stuck_one(monkeypatch, least_ess, waits):
    def with_one_slow_area(fit, every=1):
        slow = fit.posterior.sizes["draw"] <= 500
        return EstimateDiagnostics(1000, 400, 500, 1.01, least_ess if slow else 80, 1.05, 3, 0, (3,) * slow)

    monkeypatch.setattr(driver, "_FIRST_CHECK", 200)
    monkeypatch.setattr(driver, "diagnose_estimates", with_one_slow_area)
    with warnings.catch_warnings(action="ignore"):
        fit = stmix.fit(tiny.data(), "x1 + x2", **tiny.OPTIONS | {"draws": None, "until": "estimates"})
    assert (fit.posterior.sizes["draw"], fit.converged) == ((800, True) if waits else (400, False))


def test_slow_chains_fail_though_they_agree():
    def slow_down(u):
        u[:] = u[:, np.arange(500) // 10]

    assert not diagnose_estimates(with_u(independent_draws(), slow_down)).converged


def test_chains_planted_in_different_modes_are_caught():
    """Two log-normals for counts that two rather different pairs fit."""
    one, other = (
        made_up_fit(draws=500, locations=locations, scales=scales)
        for locations, scales in [((0.8, 1.6), (0.8, 0.4)), ((0.9, 1.5), (0.5, 0.7))]
    )
    mixed = replace(one, posterior=one.posterior.where(one.posterior["chain"] == 0, other.posterior))
    assert [diagnose_estimates(fit).converged for fit in (one, other, mixed)] == [True, True, False]


def test_a_fit_stops_on_its_estimates_and_says_what_has_converged(tmp_path):
    fit = tiny.fit(warmup=None, draws=None, until="estimates")
    assert fit.converged
    assert fit.verdict.startswith("The estimates have converged")
    assert fit.verdict in repr(fit)
    medians = stmix.measure_draws(fit, "median", tail="mixture", draws=None).values.reshape(80, 2, -1)
    assert np.quantile([az.ess(each) for each in medians], 0.1) > 400
    stmix.save(fit, tmp_path / "fit.nc")
    assert stmix.load(tmp_path / "fit.nc").verdict == fit.verdict

    drifting = replace(fit, posterior=fit.posterior.assign(tau=fit.posterior["tau"].cumsum("draw")))
    assert (drifting.converged, drifting.parameters_converged) == (True, False)
    assert "such as tau[2], have not" in drifting.verdict


@pytest.fixture
def stop_rule(monkeypatch):
    """What `fit` settles on, without sampling. It writes the checkpoint's header, or checks it."""

    def begin(job, earlier, progress, path, device):
        if path is not None:
            checkpoint = fitting.Checkpoint(path, job)
            if not checkpoint.read():
                checkpoint.write([blank_run(job.sampler, job.parts[0][0], 2)], 0)
        return job.settings.until

    monkeypatch.setattr(fitting, "_sampled", begin)
    return lambda model, **options: stmix.fit(tiny.data(), "x1", model=model, **options)


def test_no_single_option_switches_the_default_stop_rule(stop_rule):
    for name, preset in PRESETS.items():
        assert stop_rule(name) == ("estimates" if name == "extended" else "parameters")
        if name in ("standard", "extended"):
            flipped = [{flag: not on} for flag, on in asdict(preset).items() if isinstance(on, bool)]
            assert {stop_rule(replace(preset, **flag)) for flag in flipped} == {stop_rule(name)}
    assert stop_rule("extended", area_draws=8) == "parameters"


def test_a_checkpoint_of_a_model_near_the_extended_one_keeps_its_stop_rule(stop_rule, tmp_path):
    near = replace(PRESETS["extended"], class_factors=False)
    stop_rule(near, until="parameters", checkpoint=tmp_path / "near")
    assert stop_rule(near, checkpoint=tmp_path / "near") == "parameters"
    stop_rule("extended", until="parameters", checkpoint=tmp_path / "preset")
    for model, file, until in [(near, "near", "estimates"), ("extended", "preset", None)]:
        with pytest.raises(stmix.InputError) as refusal:
            stop_rule(model, until=until, checkpoint=tmp_path / file)
        assert refusal.value.code == "checkpoint-of-other-fit"
        assert refusal.value.facts == {"path": tmp_path / file, "differing": ["until"]}


def test_a_short_run_names_the_worst_area():
    with pytest.warns(stmix.ConvergenceWarning, match=r"NOT converged: of the estimates.*in area 'A\d+'"):
        stmix.fit(tiny.data(), "x1 + x2", **tiny.OPTIONS, until="estimates")


def test_too_few_area_draws_cannot_be_judged():
    with pytest.raises(stmix.InputError, match="area_draws=100 or more"):
        tiny.fit(until="estimates", area_draws=8)


def test_chains_that_begin_badly_warm_up_again_also_across_an_interrupt(monkeypatch, tmp_path):
    monkeypatch.setattr(driver, "_BAD_START", 0)
    options = {"warmup": None, "draws": None, "until": "estimates"}
    fit, plain = tiny.fit(**options), tiny.fit(**options | {"draws": 10})
    assert fit.converged
    # 170 sweeps of warm-up, then 500 draws that are dropped and 100 sweeps more.
    (run,) = driver.runs_of(prepare(fit.data, fit.design, fit.model, fit.priors, fit.settings), fit)
    assert run.sweep - fit.posterior.sizes["draw"] == 170 + 600
    assert fit.sample_stats["step_size"][0, 0] != plain.sample_stats["step_size"][0, 0]

    warm_chunk = driver.warm_chunk

    def interrupted(run, *arguments):
        if run.sweep == 700:
            raise KeyboardInterrupt
        return warm_chunk(run, *arguments)

    with patch.object(driver, "warm_chunk", interrupted), pytest.raises(KeyboardInterrupt):
        tiny.fit(**options, checkpoint=tmp_path / "checkpoint")
    tiny.assert_same_draws(tiny.fit(**options, checkpoint=tmp_path / "checkpoint"), fit)
