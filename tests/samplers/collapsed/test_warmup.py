"""Warm-up's rules, on made-up chunks."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from stmix_jax.result.settings import Settings
from stmix_jax.samplers.base import WarmupChunk
from stmix_jax.samplers.collapsed import warmup
from stmix_jax.samplers.collapsed.sampler import Collapsed
from stmix_jax.samplers.coordinates.maps import from_plain, linear_step, to_plain
from stmix_jax.start.laplace import Laplace
from tests.model.world import job_of, random_point


def warm_up(settings, acceptance=lambda step_size: 0.85, correlation=0.0):
    """The adaptation after each chunk, for chains whose white coordinates are an AR(1) process."""
    problem, rng, sampler = job_of("one_component").parts[0][0], np.random.default_rng(0), Collapsed()
    laplace = Laplace(problem, random_point(problem, rng))
    history, sweep = {0: sampler.start(laplace, [], settings)[1]}, 0
    coordinates = history[0].tuning.coordinates
    plain, white = (
        to_plain(problem, coordinates, laplace.point)[0],
        rng.normal(size=(4, coordinates.dimension)),
    )
    while (now := history[sweep]).end is None or sweep < now.end:
        count, whites = min(10, sampler.next_stop(now, sweep, settings) - sweep), []
        for _ in range(count):
            white = correlation * white + np.sqrt(1 - correlation**2) * rng.normal(size=white.shape)
            whites.append(white)
        whites = np.stack(whites, axis=1)
        points = [
            from_plain(problem, coordinates, plain, linear_step(coordinates, row))[0]
            for row in whites.reshape(4 * count, -1)
        ]
        draws = jax.tree.map(lambda *x, count=count: np.reshape(x, (4, count, *x[0].shape)), *points)
        ones = np.ones((4, count))
        stats = {
            "acceptance_rate": acceptance(now.tuning.step_size) * ones,
            "n_steps": 7 * ones,
            "step_size": now.tuning.step_size * ones,
            "_force": -whites[..., : len(coordinates.shared_root)],
        }
        sweep += count
        total = jax.tree.map(lambda x: x.sum(axis=(0, 1)), draws)
        chunk = WarmupChunk(np.concatenate(draws[:2], axis=-1), total, stats, sweep, 7 * sweep)
        history[sweep] = sampler.adapt(now, problem, chunk, settings)
    return history


@pytest.mark.parametrize("sweeps", [0, 7, 45, 333])
def test_a_given_length_is_kept_and_leaves_no_window(sweeps):
    history = warm_up(Settings(warmup=sweeps))
    assert max(history) == sweeps
    assert history[sweeps].window is None


def test_the_step_size_finds_the_target_acceptance():
    history = warm_up(Settings(warmup=300), lambda step_size: np.exp(-((step_size / 0.3) ** 2)))
    assert history[300].tuning.step_size == pytest.approx(0.3 * np.sqrt(-np.log(0.85)), rel=0.03)


def test_warm_up_goes_on_while_chains_mix_slowly():
    assert max(warm_up(Settings())) < 200 < max(warm_up(Settings(), correlation=0.99))


def test_every_stage_is_stored_whole():
    sampler = Collapsed()
    for adaptation in warm_up(Settings()).values():
        back = sampler.restored(sampler.stored(adaptation), job_of("one_component").parts[0][0])
        assert (back.end, back.chunks) == (adaptation.end, adaptation.chunks)
        jax.tree.map(np.testing.assert_array_equal, *((a.tuning, a.window) for a in (back, adaptation)))


def test_the_correction_matches_draws_and_forces():
    root = np.random.default_rng(0).normal(size=(4, 4))
    covariance = root @ root.T
    found = warmup._geometric_mean(covariance, np.linalg.inv(covariance))
    np.testing.assert_allclose(found @ found.T, covariance, atol=1e-9)


def log_sigmas(shifts, seed=0, correlation=0.5):
    """Four chains of 20 sweeps, with a standard deviation of 1 around their shifts."""
    noise = np.random.default_rng(seed).normal(size=(4, 120, 3)) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=1)[:, 100:] + np.outer(shifts, [0, 1, 0])[:, None]


@pytest.mark.parametrize(
    ("shifts", "left"),
    [([0, 0, 7, 0], [2]), ([-8, 0, -8, -8], [0, 2, 3]), ([7, 7, 7, 7], []), ([0, 1, 0, 2], [])],
)
def test_leavers_are_those_apart_and_away_from_the_center(shifts, left):
    assert sorted(warmup.leavers(log_sigmas(shifts), np.zeros(3))) == left


def test_slow_chains_in_one_mode_are_not_taken_for_leavers():
    found = [warmup.leavers(log_sigmas(np.zeros(4), seed, 0.8), np.zeros(3)).size for seed in range(300)]
    assert np.count_nonzero(found) <= 1


def test_a_stuck_chain_and_a_lone_one_lead_nobody():
    values = log_sigmas([0, 0, 9, 0])
    assert not warmup.leavers(values[2:3], np.zeros(3)).size
    values[2, 4:] = values[2, 4]
    assert not warmup.leavers(values, np.zeros(3)).size


@pytest.mark.parametrize(
    ("settings", "end", "follows"),
    [
        ({"until": "estimates"}, None, True),
        ({"until": "parameters"}, None, False),
        ({"until": "estimates"}, 300, False),
    ],
)
def test_only_a_free_warm_up_for_the_estimates_regroups_and_it_does_so_once(settings, end, follows):
    problem, sampler, settings = job_of("standard").parts[0][0], Collapsed(), Settings(warmup=end, **settings)
    before = warmup.Warmup(sampler.blank(problem).tuning, end)
    shared = np.zeros((4, 20, len(before.tuning.coordinates.shared_center)))
    at = problem.layout.coefficients.indices("log_sigma")
    shared[..., at] = log_sigmas([0, 7, 0, 7])[..., : len(at)]
    stats = {"n_steps": np.ones((4, 20)), "step_size": np.ones((4, 20)), "_force": shared}
    chunk = WarmupChunk(shared, problem.origin(), stats, 130, 0)
    found = sampler.regrouped(before, problem, chunk, settings)
    assert bool(found) == follows
    if follows:
        assert sorted(found[0]) == [1, 1, 3, 3] and found[1].window is None and found[1].end == 200
        assert sampler.regrouped(found[1], problem, chunk, settings) is None


@pytest.mark.parametrize(("correlation", "duration"), [(0.0, 2.4), (0.99, 4.8)])
def test_only_slow_chains_get_long_trajectories(correlation, duration, monkeypatch):
    monkeypatch.setattr(warmup, "widest_left", lambda *_: 10.0)
    history = warm_up(Settings(until="estimates"), correlation=correlation)
    for sweep in (70, 150):
        assert history[sweep].tuning.steps * history[sweep].tuning.step_size == pytest.approx(duration)
