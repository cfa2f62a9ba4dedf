"""HMC for one round's spatial Dagum or Singh-Maddala model, run until it has converged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits

from ..compilation import jit_for
from ..cores import in_threads
from ..model.spatial import rho_log_density
from ..result.convergence import diagnose, failures
from ..samplers.collapsed import hmc
from .burr_target import (
    HYPERPARAMETERS,
    Metric,
    Point,
    Problem,
    approximate,
    log_density,
    stretch,
    to_flat,
    to_point,
)

CHAINS = 4
WARMUP_STAGES = (15, 20, 30, 20)
"""Iterations of each. The metric is rebuilt before all but the last."""
FIRST_CHECK, MOST_DRAWS, MOST_KEPT = 300, 3000, 400
TARGET_ACCEPTANCE, TRAJECTORY, MOST_STEPS = 0.85, 10.0, 64
PARAMETERS = ["log_median", "log_lower_index", "log_upper_excess"]


def _reflect_rho(
    key: PRNGKeyArray, problem: Problem, metric: Metric, flat: Float[Array, " dimension"]
) -> Float[Array, " dimension"]:
    """Mirror rho, the slowest parameter, about its mode given the effects, with a Metropolis test."""
    _, hyperparameters, u = to_point(metric, flat)
    density = partial(rho_log_density, problem.graph, u * jnp.exp(-hyperparameters[:3, None]))
    grid = jnp.linspace(-4, 8, 1201)
    move = 2 * (grid[density(grid).argmax()] - hyperparameters[3])
    gain = jnp.diff(density(hyperparameters[3] + jnp.array([0, move])))[0]
    move = jnp.where(-jax.random.exponential(key) < gain, move, 0)
    return flat.at[len(problem.prior_mean) + 3].add(move / metric.hyperparameter_scale[3])


def _transition(
    problem: Problem,
    metric: Metric,
    flat: Float[Array, " dimension"],
    seed: int,
    step_size: float,
    steps: int,
) -> tuple[Float[Array, " dimension"], Point, Float[Array, ""]]:
    """Forces in single precision, and the Metropolis test in double, which keeps the chain exact."""
    hmc_key, reflection_key = jax.random.split(jax.random.key(seed))
    exact = partial(log_density, problem, metric)
    *single, origin = jax.tree.map(
        lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x, (problem, metric, flat)
    )
    proposal, outcome = hmc.transition(
        hmc_key,
        lambda moved: jax.grad(log_density, argnums=2)(*single, origin + moved),
        lambda moved: (flat + moved, jnp.diff(jax.lax.map(exact, jnp.stack([flat, flat + moved])))[0]),
        jax.ShapeDtypeStruct(flat.shape, jnp.float32),
        jnp.asarray(step_size),
        jnp.asarray(steps),
    )
    flat = _reflect_rho(reflection_key, problem, metric, jnp.where(outcome.accepted, proposal, flat))
    return flat, to_point(metric, flat), outcome.acceptance_rate


@cache
def _compiled(function: Callable) -> Callable:
    return jit_for(jax.default_backend(), function)


@dataclass
class _Chain:
    point: Point
    rng: np.random.Generator
    step_size: float = 0.3
    shared: list[np.ndarray] = field(default_factory=list)
    """The coefficients and hyperparameters of every draw."""
    thetas: list[np.ndarray] = field(default_factory=list)
    """Of every `stride`-th draw, so that a long run takes no more memory than a short one."""
    stride: int = 1

    def run(self, problem: Problem, metric: Metric, iterations: int, *, warmup: bool) -> list[Point]:
        """Advance; in warm-up, tune the step size and return the later half of the points."""
        points, step_sizes = [], []
        with jax.enable_x64(True):
            *arguments, flat = jax.device_put((problem, metric, to_flat(metric, self.point)))
            for iteration in range(iterations):
                step_size = self.step_size * self.rng.uniform(0.7, 1.1)
                steps = min(1 + int(self.rng.uniform(0.5, 1.5) * TRAJECTORY / step_size), MOST_STEPS)
                seed = int(self.rng.integers(2**31))
                flat, point, rate = _compiled(_transition)(*arguments, flat, seed, float(step_size), steps)
                self.point = Point(*map(np.asarray, point))
                if warmup:
                    self.step_size *= np.exp((float(rate) - TARGET_ACCEPTANCE) / np.sqrt(1 + iteration / 2))
                    points.append(self.point)
                    step_sizes.append(self.step_size)
                else:
                    self._record(problem)
        if warmup:
            self.step_size = float(np.mean(step_sizes[iterations // 2 :]))
        return points[iterations // 2 :]

    def _record(self, problem: Problem) -> None:
        coefficients, hyperparameters, u = self.point
        if len(self.shared) % self.stride == 0:
            self.thetas.append((np.tensordot(coefficients, problem.loading, 1) + u).astype(np.float32))
        self.shared.append(
            np.concatenate([coefficients, np.exp(hyperparameters[:3]), expit(hyperparameters[3:])])
        )
        if len(self.thetas) > MOST_KEPT:
            self.thetas, self.stride = self.thetas[::2], 2 * self.stride


def _start(problem: Problem, weights: sparse.csr_array) -> Metric:
    """The metric at the mode for a first guess of the hyperparameters."""
    hyperparameters = np.array([*np.log([0.1, 0.1, 0.1]), 1.0])
    point = Point(problem.prior_mean, hyperparameters, np.zeros((3, weights.shape[0])))
    for _ in range(20):
        metric, step = approximate(problem, weights, point)
        reach = np.abs(np.tensordot(step.coefficients, problem.loading, 1) + step.u)[:, problem.area].max()
        if reach < 0.2:
            break
        point = Point(*(old + move / max(1, 2 * reach) for old, move in zip(point, step, strict=True)))
    return metric


def _refit(problem: Problem, weights: sparse.csr_array, points: list[Point]) -> Metric:
    """The metric at the points' mean, with the hyperparameters scaled by the density's curvature."""
    metric, _ = approximate(
        problem, weights, Point(*(np.mean(each, axis=0) for each in zip(*points, strict=True)))
    )
    flats = [to_flat(metric, point) for point in points[:: max(1, len(points) // 8)]]
    moves = np.eye(HYPERPARAMETERS, len(flats[0]), len(problem.prior_mean))
    with jax.enable_x64(True):
        density = partial(_compiled(log_density), *jax.device_put((problem, metric)))
        values = np.array(
            [[[density(flat + k * move) for k in (-1, 0, 1)] for move in moves] for flat in flats]
        )
    curvature = (values @ [-1, 2, -1]).mean(0) / metric.hyperparameter_scale**2
    return metric._replace(hyperparameter_scale=np.maximum(curvature, 4) ** -0.5)


def _diagnose(chains: list[_Chain], areas: np.ndarray) -> pd.DataFrame:
    shared, thetas = (
        np.array([chain.shared for chain in chains]),
        np.array([chain.thetas for chain in chains]),
    )
    lead, names = ("chain", "draw"), {"parameter": PARAMETERS}
    posterior = {
        "coefficient": ((*lead, "direction"), shared[..., :-HYPERPARAMETERS]),
        "tau": ((*lead, "parameter"), shared[..., -HYPERPARAMETERS:-1]),
        "rho": (lead, shared[..., -1]),
    }
    effects = xr.Dataset({"theta": ((*lead, "parameter", "area"), thetas)}, names | {"area": areas})
    return diagnose(xr.Dataset(posterior, names), effects)


@threadpool_limits.wrap(1)
def sample(
    problem: Problem,
    weights: sparse.csr_array,
    areas: np.ndarray,
    draws: int | None,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "3 area sample"], pd.DataFrame]:
    """Draws of every area's theta, and the diagnostics."""
    metric = _start(problem, weights)
    chains = []
    for own in rng.spawn(CHAINS):
        coefficients, hyperparameters, u = metric.center
        noise = np.einsum("ija,ja->ia", metric.area_root, own.standard_normal(u.shape))
        moved = own.normal(0, 0.3, HYPERPARAMETERS)
        noise /= np.sqrt(stretch(metric, hyperparameters + moved, np))
        chains.append(_Chain(Point(coefficients, hyperparameters + moved, u + noise), own))

    def advance(iterations: int, warmup: bool) -> list[Point]:
        run = partial(_Chain.run, problem=problem, metric=metric, iterations=iterations, warmup=warmup)
        return [point for points in in_threads(run, chains) for point in points]

    chains[0].run(problem, metric, 1, warmup=True)  # compiles once, not in every thread
    for iterations in WARMUP_STAGES[:-1]:
        metric = _refit(problem, weights, advance(iterations, True))
    advance(WARMUP_STAGES[-1], True)
    done, goal = 0, draws or FIRST_CHECK
    while True:
        advance(goal - done, False)
        diagnostics = _diagnose(chains, areas)
        if draws or goal == MOST_DRAWS or failures(diagnostics).empty:
            return np.moveaxis(np.concatenate([chain.thetas for chain in chains]), 0, -1), diagnostics
        done, goal = goal, min(goal * 3 // 2, MOST_DRAWS)
