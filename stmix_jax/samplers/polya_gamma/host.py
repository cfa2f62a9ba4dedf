"""Pólya-gamma random numbers from the `polyagamma` package, by a call back to the host.

Version 2.0.2 of the package is wrong in parts of its range: its default choice of method at PG(3, 1.1),
PG(50, 30) and PG(51, 40), among others, and its "devroye" method for |c| of 200 and more. So the method is
always named here, and only two are used.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from ...errors import InputError

_DEVROYE_SHAPE = 64  # its cost grows with b, and passes that of the series here
_DEVROYE_TILT = 50
_SERIES_TERMS = 200  # where the package's "gamma" method cuts the series off


def require_package() -> Callable[..., np.ndarray]:
    try:
        from polyagamma import random_polyagamma
    except ImportError:
        raise InputError.of("polyagamma-not-installed") from None
    return random_polyagamma


def host_polya_gamma(
    key: PRNGKeyArray, b: Float[Array, "*batch"], c: Float[Array, "*batch"]
) -> Float[Array, "*batch"]:
    """PG(b, c) draws that depend on the key alone, under vmap too. Accurate for b = 0 and b >= 0.01."""
    require_package()

    # The callback runs on a thread where 64-bit mode is off, so only 32-bit words cross unharmed.
    def words(x: Array) -> UInt32[Array, "*batch word"]:
        return jax.lax.bitcast_convert_type(x, jnp.uint32).reshape(*x.shape, -1)

    b, c = jnp.broadcast_arrays(b, c)
    dtype = jnp.result_type(b, c, float)
    b_words, c_words = words(b.astype(dtype)), words(c.astype(dtype))

    def callback(seed: Array, b_words: Array, c_words: Array) -> np.ndarray:
        b, c = (np.ascontiguousarray(x).view(dtype).ravel().astype(float) for x in (b_words, c_words))
        draws = _draw(np.random.default_rng(np.asarray(seed)), b, c)
        return draws.astype(dtype).view(np.uint32).reshape(b_words.shape)

    layout = jax.ShapeDtypeStruct(b_words.shape, jnp.uint32)
    seed = jax.random.key_data(key)
    result = jax.pure_callback(callback, layout, seed, b_words, c_words, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(result, dtype).reshape(b.shape)


def _draw(
    rng: np.random.Generator, b: Float[np.ndarray, " n"], c: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " n"]:
    package = require_package()
    c = np.abs(c)
    valid = np.isfinite(b) & np.isfinite(c) & (b >= 0)
    draws = np.where(valid, 0.0, np.nan)
    devroye = valid & (b > 0) & (b == np.round(b)) & (b <= _DEVROYE_SHAPE) & (c <= _DEVROYE_TILT)
    series = valid & (b > 0) & ~devroye
    for method, chosen in (("devroye", devroye), ("gamma", series)):
        if chosen.any():
            draws[chosen] = package(
                b[chosen], c[chosen], method=method, disable_checks=True, random_state=rng
            )
    mean, variance = _omitted_moments(c[series])
    draws[series] += b[series] * rng.wald(mean, b[series] * mean**3 / variance)
    return draws


def _omitted_moments(c: Float[np.ndarray, " n"]) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """Mean and variance, per unit of b, of the terms that the series omits: 43% of the mean at c = 1000."""
    # The sums are integrals from here on, with the first Euler-Maclaurin term for the mean.
    start = 2 * np.pi * _SERIES_TERMS
    x = np.maximum(c / start, 1e-300)
    mean = np.arctan(x) / x / (np.pi * start) - np.pi * start / 3 / (c**2 + start**2) ** 2
    safe = np.maximum(x, 1e-3)
    variance = (np.arctan(safe) - safe / (1 + safe**2)) / safe**3 / (np.pi * start**3)
    return mean, variance
