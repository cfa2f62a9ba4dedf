"""Warm-up of the collapsed sampler, between chunks: step size, metric and trajectory length.

Chains share one tuning. Warm-up runs in windows; after each, the metric is rebuilt at the window's mean and
corrected by the draws and forces seen. Left to itself it goes on while the chains still mix slowly.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ...model.layout import Parameters
from ...model.likelihood import log_likelihood, predictors
from ...model.problem import Problem, cast
from ...result.diagnostics import bulk_ess
from ...start.laplace import Laplace, log_posterior
from ..base import State
from .building import build_metric
from .coordinates import Metric, dimension, linear_step, plain_globals, stretch, unstretch
from .smooth_modes import widest_left
from .sweep import Tuning

Memory = dict[str, np.ndarray]

_WINDOWS = (30, 40, 80, 120, 200, 300)
_FEWEST_WINDOWS = 3
_LAST_STRETCH = 20
_MOST_GRADIENTS = 150_000
_TARGET_ACCEPTANCE = 0.85
_LEAST_EFFICIENCY = 0.04
_SLOWEST = 4
_MOST_STEPS = 120.0
_DISPERSION = 1.5
_SMOOTH_DURATION = 1.5


def disperse(problem: Problem, center: Parameters, metric: Metric, rng: np.random.Generator) -> State:
    """A chain's start: wider than the normal approximation, but pulled in where that leaves the posterior."""
    white: Any = rng.standard_normal(dimension(metric))
    shared = len(metric.global_root)
    white[:shared] *= _DISPERSION
    floor = log_posterior(problem, center) - white @ white - 4 * shared
    plain = unstretch(problem, metric, center)[0]
    for attempt in range(12):
        point = stretch(problem, metric, plain, linear_step(metric, white))[0]
        if log_posterior(problem, point) > floor:
            break
        white[: shared if attempt < 4 else None] /= 2
    return State(point, np.asarray(log_likelihood(problem, predictors(problem, point))))


def first_tuning(metric: Metric, dtype: str) -> Tuning:
    return Tuning(cast(metric, dtype), np.array(0.5), np.array(4.0))


def _window_ends(warmup: int | None) -> np.ndarray:
    if warmup is None:
        return np.cumsum(_WINDOWS)
    planned = np.cumsum([*_WINDOWS, *_WINDOWS[-1] * 2 ** np.arange(1, 20)])
    last = warmup - min(_LAST_STRETCH, warmup // 4)
    return np.append(planned[planned <= last * 2 / 3], last) if last >= _WINDOWS[0] else np.empty(0, int)


def new_memory(warmup: int | None) -> Memory:
    """`end` is the sweep at which warm-up stops, or -1 while that is open."""
    return {"end": np.array(-1 if warmup is None else warmup), "chunks": np.array(0)}


def next_stop(memory: Memory, sweep: int, warmup: int | None) -> int:
    """The sweep at which the current window, or warm-up, ends."""
    ends = _window_ends(warmup)
    end = int(memory["end"])
    if warmup is None and end >= 0:
        return end
    return int(np.append(ends[ends > sweep], end)[0])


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


def _duration_factor(memory: Memory) -> float:
    """By how much to lengthen trajectories, from how the slowest parameters' jumps grew with their length.

    A squared jump grows with the square of the duration while the parameter walks at random, and not at all
    once something else limits it. The best return on a gradient lies between, at an elasticity of about 1.
    """
    draws, durations = memory["globals"], np.log(memory["durations"][:, 1:]).ravel()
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


def _retune(problem: Problem, tuning: Tuning, memory: Memory, sweep: int) -> tuple[Tuning, float]:
    """The tuning for the next window, and the least ESS of the last one for each sweep of a chain."""
    sums = (memory[f"sum_{name}"] / memory["summed"] for name in Parameters._fields)
    # The mean of a few draws of a faint effect is mostly chance, which the metric would take for a pattern.
    metric = build_metric(Laplace(problem, Parameters(*sums)).settled())
    chains, count, shared = memory["globals"].shape
    plain = [plain_globals(problem, metric, row) for row in memory["globals"].reshape(-1, shared)]
    white = np.linalg.solve(metric.global_root, np.transpose(plain)).T
    forces = np.linalg.solve(
        np.asarray(tuning.metric.global_root, float).T, memory["forces"].reshape(-1, shared).T
    )
    covariance = _moments(white)
    correction = _geometric_mean(covariance, _moments(forces.T @ metric.global_root))
    metric = metric._replace(global_root=metric.global_root @ correction)

    white = np.linalg.solve(correction, white.T).T
    variances = np.linalg.eigvalsh(np.cov(white.T).reshape(shared, shared))
    noise = (1 + np.sqrt(shared / len(white))) ** 2
    widest = widest_left(metric.smooth_modes, problem.observed)
    duration = max(1.6 * np.sqrt(max(variances[-1] / noise, 1)), _SMOOTH_DURATION * widest)
    efficiency = float(np.nanmin(bulk_ess(memory["globals"]), initial=np.inf)) / (chains * count)
    duration = max(duration, _duration_factor(memory) * float(tuning.steps * tuning.step_size))
    steps = np.clip(duration / tuning.step_size, 1, _most_steps(sweep))
    return Tuning(cast(metric, str(tuning.metric.shear.dtype)), tuning.step_size, np.array(steps)), efficiency


def adapt(
    problem: Problem,
    tuning: Tuning,
    memory: Memory,
    draws: Parameters,
    info: dict[str, np.ndarray],
    sweep: int,
    gradients: int,
    warmup: int | None,
) -> tuple[Tuning, Memory]:
    """Learn from the chunk that ended at `sweep`."""
    rate = info["acceptance_rate"].mean()
    gain = 2.0 / np.sqrt(1 + memory["chunks"])
    factor = np.exp(np.clip(gain * (rate - _TARGET_ACCEPTANCE), -1.2, 0.3))
    steps = np.clip(tuning.steps / factor, 1, _most_steps(sweep))
    tuning = tuning._replace(step_size=np.array(tuning.step_size * factor), steps=np.array(steps))
    memory = memory | {"chunks": np.array(memory["chunks"] + 1)}

    # The first sweeps only find the posterior.
    if sweep > _WINDOWS[0] // 2:
        sums = jax.tree.map(lambda x: x.sum(axis=(0, 1)), draws)._asdict()
        totals = {f"sum_{name}": value for name, value in sums.items()} | {
            "summed": info["force"][..., 0].size
        }
        memory |= {name: np.asarray(memory.get(name, 0) + value) for name, value in totals.items()}
        series = {
            "globals": np.concatenate([draws.coefficients, draws.hyper], axis=-1),
            "forces": info["force"],
            "durations": info["n_steps"] * info["step_size"],
        }
        for name, value in series.items():
            memory[name] = np.concatenate([memory.get(name, value[:, :0]), value], axis=1)

    ends, end = _window_ends(warmup), int(memory["end"])
    if sweep in ends and (warmup is not None or end < 0):
        tuning, efficiency = _retune(problem, tuning, memory, sweep)
        enough = efficiency >= _LEAST_EFFICIENCY or gradients > _MOST_GRADIENTS / 2 or sweep == ends[-1]
        if warmup is None and enough and sweep >= ends[_FEWEST_WINDOWS - 1]:
            end = sweep + max(_LAST_STRETCH, sweep // 100 * 10)
        memory = {"end": np.array(end), "chunks": np.minimum(memory["chunks"], 2)}
    return tuning, memory
