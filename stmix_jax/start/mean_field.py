"""Rough modes from many starts at once: mean-field variational inference with Adam, on the fit's device.

The local effects get independent normals and the shared parameters a point. That is enough to tell modes
apart, and too biased in the scales to be more than a start.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float, Int, UInt32

from ..compilation import jit_for
from ..cores import usable_cores
from ..devices import sampling_precision
from ..model.layout import Parameters
from ..model.likelihood import predictors, score
from ..model.prior import local_scales, log_prior
from ..model.problem import Problem, cast
from ..numerics import Array

_LEARNING_RATE = 0.07
_FIRST_LOG_SD = -1.0
# Mean field would shrink faint effects to nothing, from where Gauss-Newton steps are slow to recover.
_HYPER_RANGE = -2.0, 8.0


class _Guide(NamedTuple):
    white: Parameters
    """The mean, with uncorrelated terms and the local effects in units of their scale."""
    log_sds: tuple[Float[Array, "field area"], Float[Array, "cell_effect cell"]]


def _coefficient_root(problem: Problem) -> Float[np.ndarray, "coefficient coefficient"]:
    """Undoes the correlation of the coefficients that enter the same channels, which would stall Adam."""
    layout, filled = problem.layout, np.asarray(problem.counts).any(axis=0)
    loading = layout.coefficient_loading
    channels, basis = loading.sum(axis=2), loading.any(axis=1) @ problem.basis[:, filled]
    alike = (channels[:, None] == channels).all(axis=2)
    gram = alike * (basis @ basis.T) / filled.sum()
    values, vectors = np.linalg.eigh(gram)
    # Where the counts cannot tell coefficients apart their priors do, but not at great speed.
    return vectors / np.sqrt(values + np.where(values < 1e-9, 1, 1e-3)) @ vectors.T


def _point(problem: Problem, root: Float[Array, "coefficient coefficient"], white: Parameters) -> Parameters:
    tau, cell_sd = local_scales(problem, white.hyper)
    return Parameters(
        root @ white.coefficients, white.hyper, tau * white.fields, cell_sd * white.cell_effects
    )


def _signs(key: Any, size: int) -> Float[Array, " size"]:
    """Plus or minus 1, at one random bit each."""
    words = jax.random.bits(key, (1, size // 32 + 1), jnp.uint32)
    return 2 * (words >> jnp.arange(32, dtype=jnp.uint32)[:, None] & 1).ravel()[:size].astype(jnp.float32) - 1


def _ascend(
    key_data: UInt32[Array, " 2"],
    white: Parameters,
    problem: Problem,
    root: Float[Array, "coefficient coefficient"],
    steps: Int[Array, ""],
) -> Parameters:
    def loss(guide: _Guide, signs: Float[Array, " local"]) -> Float[Array, ""]:
        """Its gradient is that of the negative evidence bound at one draw."""
        means = guide.white[2:]
        pieces = zip(means, guide.log_sds, jnp.split(signs, [means[0].size]), strict=True)
        local = (mean + jnp.exp(log_sd) * sign.reshape(mean.shape) for mean, log_sd, sign in pieces)
        point = _point(problem, root, Parameters(*guide.white[:2], *local))
        values = predictors(problem, point)
        spreads = zip(guide.log_sds, local_scales(problem, point.hyper), strict=True)
        entropy = sum(log_sd.sum() + log_sd.shape[1] * jnp.log(scale).sum() for log_sd, scale in spreads)
        return (
            -(values * score(problem, jax.lax.stop_gradient(values))).sum()
            - log_prior(problem, point)
            - entropy
        )

    def rate(step: Int[Array, ""]) -> Float[Array, ""]:
        return (_LEARNING_RATE * (1 + jnp.cos(jnp.pi * step / steps)) / 2).astype(jnp.float32)

    def update(step: Int[Array, ""], carry: tuple[_Guide, Any]) -> tuple[_Guide, Any]:
        guide, moments = carry
        signs = _signs(jax.random.fold_in(key, step), white.fields.size + white.cell_effects.size)
        change, moments = optimizer.update(jax.grad(loss)(guide, signs), moments)
        guide = optax.apply_updates(guide, change)
        hyper = jnp.clip(guide.white.hyper, *_HYPER_RANGE)
        return guide._replace(white=guide.white._replace(hyper=hyper)), moments

    key, optimizer = jax.random.wrap_key_data(key_data, impl="threefry2x32"), optax.adam(rate, b2=0.97)
    guide = _Guide(white, jax.tree.map(lambda x: jnp.full_like(x, _FIRST_LOG_SD), tuple(white[2:])))
    return _point(problem, root, jax.lax.fori_loop(0, steps, update, (guide, optimizer.init(guide)))[0].white)


@cache
def _compiled(platform: str) -> Any:
    return jit_for(platform, jax.vmap(_ascend, (0, 0, None, None, None)))


def rough_modes(
    problem: Problem, starts: list[Parameters], steps: int, rng: np.random.Generator, device: jax.Device
) -> list[Parameters]:
    """Where each start ends. They run side by side on a CPU's cores, and as one batch on other devices."""
    root = _coefficient_root(problem)

    def whitened(point: Parameters) -> Parameters:
        tau, cell_sd = local_scales(problem, point.hyper)
        coefficients = np.linalg.solve(root, point.coefficients)
        return Parameters(coefficients, point.hyper, point.fields / tau, point.cell_effects / cell_sd)

    keys = rng.integers(2**32, size=(len(starts), 2), dtype=np.uint32)
    batch = keys, cast(jax.tree.map(lambda *each: np.stack(each), *map(whitened, starts)), "float32")
    constants = jax.device_put(cast((problem, root), "float32"), device)

    def run(rows: slice, steps: int = steps) -> Parameters:
        with sampling_precision():
            own = jax.device_put(jax.tree.map(lambda x: x[rows], batch), device)
            return jax.device_get(_compiled(device.platform)(*own, *constants, np.int32(steps)))

    groups = [slice(i, i + 1) for i in range(len(starts))] if device.platform == "cpu" else [slice(None)]
    run(groups[0], 0)  # or else every thread would compile
    with ThreadPoolExecutor(usable_cores()) as pool:
        ends = cast(jax.tree.map(lambda *parts: np.concatenate(parts), *pool.map(run, groups)), "float64")
    found = [Parameters(*point) for point in zip(*ends, strict=True)]
    return [
        end if np.isfinite(np.concatenate(end, axis=None)).all() else start
        for start, end in zip(starts, found, strict=True)
    ]
