"""Warm-up of the collapsed sampler, between chunks: step size, coordinates and trajectory length.

Chains share one tuning. Warm-up runs in windows; after each, the coordinates are rebuilt at the window's mean
and corrected by the draws and forces seen. Left to itself it goes on while the chains still mix slowly.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ...model.layout import Parameters
from ...model.problem import Problem, cast
from ...result.diagnostics import bulk_ess
from ...result.settings import Settings
from ...start.laplace import Laplace
from ..base import Adaptation, WarmupChunk
from ..coordinates.building import build_coordinates
from ..coordinates.maps import plain_shared
from ..coordinates.smooth_modes import widest_left
from .sweep import Tuning

_WINDOWS = (30, 40, 80, 120, 200, 300)
_LAST_STRETCH = 20
_FURTHER_SWEEPS, _SWEEPS_IN_NEW_MODE = 100, 70
# Chains are in two modes if, over so many sweeps, they keep so many standard deviations apart.
_COMPARED_SWEEPS, _APART = 20, 4.0
_MOST_GRADIENTS = 150_000
_TARGET_ACCEPTANCE = 0.85
_SLOWEST = 4
_MOST_STEPS = 120.0
_SMOOTH_DURATION = 1.5
# The shared parameters mix well if each chain has this ESS in a window, or in so many sweeps of it.
_MIXING_ESS, _MIXING_SWEEPS = 6.0, 80
# With more cells no chain passes from mode to mode, and the shared parameters hardly move an estimate.
_DECISIVE_CELLS = 30_000


class _Aim(NamedTuple):
    fewest_windows: int
    most_windows: int
    efficiency: float
    """The shared parameters' least ESS for each sweep that ends warm-up."""
    longest: float
    """The greatest duration of a trajectory, in white coordinates. Slow chains may take twice that."""
    last_reopening: int
    """The last sweep at which chains that began badly may warm up again."""


# Estimates are close to normal in white coordinates, so the effort that slow parameters need is lost on them.
# Their warm-up is short, though, and chains may leave the start's mode for a better one after it.
_AIMS = {"parameters": _Aim(3, len(_WINDOWS), 0.04, np.inf, 0), "estimates": _Aim(3, 3, 0.12, 2.4, 1000)}


class Window(NamedTuple):
    """What the chains have seen since the coordinates were last built."""

    total: Parameters
    """Over chains and sweeps."""
    shared: Float[np.ndarray, "chain sweep shared"]
    forces: Float[np.ndarray, "chain sweep shared"]
    """In white coordinates; NaN after a rejection."""
    durations: Float[np.ndarray, "chain sweep"]

    @property
    def mean(self) -> Parameters:
        return Parameters(*(each / self.durations.size for each in self.total))


@dataclass(frozen=True)
class Warmup(Adaptation):
    tuning: Tuning
    chunks: int = 0
    """The more there have been, the less the step size changes."""
    window: Window | None = None


def _with_chunk(window: Window | None, chunk: WarmupChunk) -> Window:
    durations = chunk.stats["n_steps"] * chunk.stats["step_size"]
    series = chunk.shared, chunk.stats["_force"], durations
    if window is None:
        return Window(chunk.total, *series)
    joined = (np.concatenate(pair, axis=1) for pair in zip(window[1:], series, strict=True))
    return Window(jax.tree.map(np.add, window.total, chunk.total), *joined)


def _own_end(sweep: int) -> int:
    """Of a warm-up that finds at `sweep` that it has learned enough."""
    return sweep + max(_LAST_STRETCH, sweep // 100 * 10)


def _window_ends(end: int | None, settings: Settings) -> np.ndarray:
    """The usual ones if warm-up chooses its own end. For any other, the last window leads up to it."""
    latest = _own_end(sum(_WINDOWS[: _AIMS[settings.until].most_windows]))
    if end is None or (settings.warmup is None and end <= latest):
        return np.cumsum(_WINDOWS)
    planned = np.cumsum([*_WINDOWS, *_WINDOWS[-1] * 2 ** np.arange(1, 20)])
    last = end - min(_LAST_STRETCH, end // 4)
    return np.append(planned[planned <= last * 2 / 3], last) if last >= _WINDOWS[0] else np.empty(0, int)


def next_stop(warmup: Warmup, sweep: int, settings: Settings) -> int:
    """The sweep at which the current window, or warm-up, ends."""
    stops = [*_window_ends(warmup.end, settings), warmup.end or 0]
    return int(min(stop for stop in stops if stop > sweep))


def reopened(warmup: Warmup, sweep: int, settings: Settings) -> Warmup | None:
    """It goes on like a warm-up that was given that length."""
    allowed = settings.warmup is None and sweep <= _AIMS[settings.until].last_reopening
    return Warmup(warmup.tuning, sweep + _FURTHER_SWEEPS) if allowed else None


def leavers(
    log_sigma: Float[np.ndarray, "chain sweep component"], center: Float[np.ndarray, " component"]
) -> Int[np.ndarray, " leaver"]:
    """The chains that have settled apart from the others, and farther from the center."""
    means, spread = log_sigma.mean(axis=1), np.sqrt(log_sigma.var(axis=1).mean(axis=0))
    order = np.argsort(means, axis=0)
    gaps = np.diff(np.sort(means, axis=0), axis=0) / np.maximum(spread, 1e-300)
    if not (gaps > _APART).any():
        return np.empty(0, int)
    place, component = np.unravel_index(np.argmax(gaps), gaps.shape)
    sides = np.split(order[:, component], [place + 1])
    far = max(sides, key=lambda side: abs(means[side, component].mean() - center[component]))
    # One that rejects most moves is stuck, and has not settled.
    return far[np.diff(log_sigma[far, :, component]).astype(bool).mean(axis=1) > 0.5]


def regrouped(
    warmup: Warmup, problem: Problem, chunk: WarmupChunk, settings: Settings
) -> tuple[Int[np.ndarray, " chain"], Warmup] | None:
    """All chains follow those that have left the start's mode, once.

    The normal approximation can misjudge close modes. A chain is seldom found in a far lesser mode than it
    began in, and would soon be back. But each can take hundreds of sweeps to find the way to a greater one.
    """
    sweep, aim = chunk.sweep, _AIMS[settings.until]
    if warmup.end is not None or not aim.last_reopening or sweep <= _WINDOWS[0]:
        return None
    at = problem.layout.coefficients.indices("log_sigma")
    recent = _with_chunk(warmup.window, chunk).shared[:, -_COMPARED_SWEEPS:, at]
    ahead = leavers(recent, warmup.tuning.coordinates.shared_center[at])
    if recent.shape[1] < _COMPARED_SWEEPS or not ahead.size:
        return None
    end = max(_own_end(sum(_WINDOWS[: aim.most_windows])), sweep + _SWEEPS_IN_NEW_MODE)
    return np.resize(ahead, len(recent)), Warmup(warmup.tuning, end, warmup.chunks)


def _geometric_mean(covariance: np.ndarray, force_covariance: np.ndarray) -> np.ndarray:
    """A root of the C with C F C = covariance: the scaling that best matches draws and forces at once."""

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * values**exponent @ vectors.T

    half, inverse_half = power(force_covariance, 0.5), power(force_covariance, -0.5)
    return np.linalg.cholesky(inverse_half @ power(half @ covariance @ half, 0.5) @ inverse_half)


def _moments(rows: Float[np.ndarray, "row column"]) -> np.ndarray:
    """A covariance, shrunk toward the identity by a few imagined draws."""
    rows, imagined = rows[np.isfinite(rows).all(axis=1)], 3
    centered = rows - rows.sum(axis=0) / max(len(rows), 1)
    return (centered.T @ centered + imagined * np.eye(rows.shape[1])) / (len(rows) + imagined)


def _duration_factor(window: Window) -> float:
    """By how much to lengthen trajectories, from how the slowest parameters' jumps grew with their length.

    A squared jump grows with the square of the duration while the parameter walks at random, and not at all
    once something else limits it. The best return on a gradient lies between, at an elasticity of about 1.
    """
    draws, durations = window.shared, np.log(window.durations[:, 1:]).ravel()
    jumps = (np.diff(draws, axis=1) ** 2 / (draws.var(axis=(0, 1)) + 1e-300)).reshape(len(durations), -1)
    slowest = jumps[:, np.argsort(jumps.mean(axis=0))[:_SLOWEST]]
    if not slowest.any(axis=0).all() or durations.std() < 0.05:
        return 1.0
    relative = (slowest / slowest.mean(axis=0)).mean(axis=1)
    elasticity = np.cov(relative, durations)[0, 1] / durations.var()
    # Jumps of over a standard deviation leave little to gain.
    return float(np.clip(np.exp(0.7 * (elasticity - 0.8)), 0.6, 1.8 if slowest.mean(axis=0)[0] < 1 else 1))


def _most_steps(sweep: int) -> float:
    """Long trajectories must be earned, or a short run of a K that is too large would take many minutes."""
    return min(_MOST_STEPS, 8 + sweep / 4)


def _retune(problem: Problem, tuning: Tuning, window: Window, sweep: int, aim: _Aim) -> tuple[Tuning, float]:
    """The tuning for the next window, and the least ESS of the last one for each sweep of a chain."""
    # The mean of a few draws of a faint effect is mostly chance, which would be taken for a pattern.
    coordinates = build_coordinates(Laplace(problem, window.mean).settled(), tuning.coordinates.smooth_modes)
    chains, count, shared = window.shared.shape
    plain = [plain_shared(problem, coordinates, row) for row in window.shared.reshape(-1, shared)]
    white = np.linalg.solve(coordinates.shared_root, np.transpose(plain)).T
    forces = np.linalg.solve(
        np.asarray(tuning.coordinates.shared_root, float).T, window.forces.reshape(-1, shared).T
    )
    covariance = _moments(white)
    correction = _geometric_mean(covariance, _moments(forces.T @ coordinates.shared_root))
    coordinates = coordinates._replace(shared_root=coordinates.shared_root @ correction)

    white = np.linalg.solve(correction, white.T).T
    variances = np.linalg.eigvalsh(np.cov(white.T).reshape(shared, shared))
    noise = (1 + np.sqrt(shared / len(white))) ** 2
    widest = widest_left(coordinates.smooth_modes, problem.observed)
    duration = max(1.6 * np.sqrt(max(variances[-1] / noise, 1)), _SMOOTH_DURATION * widest)
    efficiency = float(np.nanmin(bulk_ess(window.shared), initial=np.inf)) / (chains * count)
    duration = max(duration, _duration_factor(window) * float(tuning.steps * tuning.step_size))
    # Not by efficiency alone: a short window looks efficient while the chains have yet to leave the start.
    mixes = efficiency * min(count, _MIXING_SWEEPS) >= _MIXING_ESS
    longest = aim.longest * (1 if mixes or len(problem.area) > _DECISIVE_CELLS else 2)
    steps = np.clip(min(duration, longest) / tuning.step_size, 1, _most_steps(sweep))
    return Tuning(
        cast(coordinates, str(tuning.coordinates.field_shear.dtype)), tuning.step_size, np.array(steps)
    ), efficiency


def adapt(warmup: Warmup, problem: Problem, chunk: WarmupChunk, settings: Settings) -> Warmup:
    """Learn from a chunk of sweeps."""
    tuning, sweep = warmup.tuning, chunk.sweep
    miss = chunk.stats["acceptance_rate"].mean() - _TARGET_ACCEPTANCE
    factor = np.exp(np.clip(2.0 / np.sqrt(1 + warmup.chunks) * miss, -1.2, 0.3))
    steps = np.clip(tuning.steps / factor, 1, _most_steps(sweep))
    tuning = tuning._replace(step_size=np.array(tuning.step_size * factor), steps=np.array(steps))
    # The first sweeps only find the posterior.
    window = _with_chunk(warmup.window, chunk) if sweep > _WINDOWS[0] // 2 else None
    warmup = Warmup(tuning, warmup.end, warmup.chunks + 1, window)

    ends, end, aim = _window_ends(warmup.end, settings), warmup.end, _AIMS[settings.until]
    if window is not None and sweep in ends:
        tuning, efficiency = _retune(problem, tuning, window, sweep, aim)
        enough = (
            efficiency >= aim.efficiency
            or chunk.gradients > _MOST_GRADIENTS / 2
            or sweep == np.cumsum(_WINDOWS)[aim.most_windows - 1]
        )
        if end is None and enough and sweep >= ends[aim.fewest_windows - 1]:
            end = _own_end(sweep)
        warmup = Warmup(tuning, end, min(warmup.chunks, 2))
    return replace(warmup, window=None) if end is not None and end <= sweep else warmup
