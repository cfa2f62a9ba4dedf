"""log Gamma(a + n) - log Gamma(a) and its derivative in a, which make up the Dirichlet-multinomial.

XLA's own lgamma and digamma are several times slower, and in float32 their differences cancel.
"""

from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...compilation import FOR_CPU
from ...numerics import materialized

_SHIFT = 6
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def _log(x: Any) -> Any:
    """A CPU does not vectorize the log in float64. It does the exp, which refines a log in float32."""
    if not FOR_CPU.value:
        return jnp.log(x)
    rough = jax.lax.stop_gradient(jnp.log(x.astype(np.float32)).astype(x.dtype))
    rest = x * jnp.exp(-rough) - 1
    return rough + rest * (1 - rest / 2)


def _stirling(x: Any) -> Any:
    """log Gamma(x) up to a constant, to 1e-11 from `_SHIFT` on."""
    series = 0.0
    for coefficient in _STIRLING:
        series = series / (x * x) + coefficient
    return (x - 0.5) * _log(x) - x + series / x


def log_rising(a: Any, n: Any) -> Any:
    if isinstance(a, np.ndarray):
        return special.gammaln(a + n) - special.gammaln(a)
    shifted = prod((a + step) / (a + n + step) for step in range(_SHIFT))
    return materialized(_stirling(a + n + _SHIFT) - _stirling(a + _SHIFT)) + jnp.log(materialized(shifted))


def _offset(x: Any) -> Any:
    """exp(digamma(x + 1)) - x - 1/2, fitted by least squares for x >= 0."""
    return (x + 1.23401) / ((24 * x + 41.17952) * x + 20.07928)


def log_rising_slope(a: Any, n: Any) -> Any:
    """digamma(a + n) - digamma(a). In float32 it is good to 1e-4 of its value.

    Its errors have one sign in all areas, so on a vast map a rougher one would get most proposals rejected.
    """
    if isinstance(a, np.ndarray):
        return special.digamma(a + n) - special.digamma(a)
    if a.dtype == np.float64:
        return jax.lax.digamma(a + n) - jax.lax.digamma(a)
    offset = _offset(a)
    growth = (n + (_offset(a + n) - offset)) / (a + 0.5 + offset)
    # `log1p` costs three times as much.
    series = growth * (1 + growth * (-1 / 2 + growth * (1 / 3 - growth / 4)))
    return materialized(n / (a * (a + n)) + jnp.where(growth < 0.04, series, jnp.log(1 + growth)))
