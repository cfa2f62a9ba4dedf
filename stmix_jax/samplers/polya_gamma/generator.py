"""Pólya-gamma random numbers in pure JAX.

PG(b, c) is infinitely divisible. With s^2 = c^2 + pi^2 and theta(x) = sum over all integers n of
(-1)^n exp(-n^2 / 2x), its Lévy density is

    b (8 pi x^3)^(-1/2) exp(-s^2 x / 2) (1 + x excess(x)),   excess(x) = (theta(x) exp(pi^2 x / 2) - 1) / x.

The 1 gives an inverse Gaussian. The excess lies between 0 and a constant, so the rest is a thinned compound
Poisson sum: a Poisson number of candidate jumps Z^2 / s^2, each kept with probability excess / constant.
That is exact for every real b, with no rejection loop. Where the candidates are many, a shifted gamma with
the same three cumulants stands in for their sum.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ...errors import InputError
from .variates import open_uniform, random_gamma, sum_over_members, to_normal

_EXCESS_BOUND = 6.33  # the excess peaks at 6.312, near x = 0.15
_EXACT_RATE = 32.0  # the mean number of candidate jumps up to which they are drawn one by one
_MOST_JUMPS = 96  # Poisson(32) exceeds this with probability 2e-20


def random_polya_gamma(key: PRNGKeyArray, b: ArrayLike, c: ArrayLike) -> Float[Array, "..."]:
    """Draw from the Pólya-gamma distribution PG(b, c), under `jax.jit` and `jax.vmap` or outside them.

    Draws are exact for b <= 10.1 sqrt(c^2 + pi^2), which includes every b up to 31. Above that they have
    the right mean, variance and skewness. Every loop is bounded, and the cost does not grow with b beyond
    that limit.

    Args:
        key: One JAX random key.
        b: Shape, zero or more, whole or fractional. PG(0, c) is 0.
        c: Tilt, of either sign.

    Returns:
        Independent draws in the broadcast shape of `b` and `c`: float64 if JAX's 64-bit mode is on and
        the arguments allow it, otherwise float32. As in `jax.random`, an invalid parameter (a negative
        or infinite `b`, or a NaN) gives NaN, since compiled code cannot raise.
    """
    b, c = jnp.asarray(b), jnp.asarray(c)
    try:
        shape = jnp.broadcast_shapes(b.shape, c.shape)
    except ValueError:
        raise InputError.of("shapes-do-not-broadcast", b=b.shape, c=c.shape) from None
    dtype = jnp.promote_types(jnp.result_type(b, c, float), jnp.float32)
    if math.prod(shape) == 0:
        return jnp.zeros(shape, dtype)
    b, c = (jnp.broadcast_to(x.astype(dtype), shape).ravel() for x in (b, c))
    return _draw(key, b, c).reshape(shape)


@jax.jit
def _draw(key: PRNGKeyArray, b: Float[Array, " n"], c: Float[Array, " n"]) -> Float[Array, " n"]:
    uniform_key, jump_key, gamma_key = jax.random.split(key, 3)
    uniforms = open_uniform(uniform_key, (3, b.size), b.dtype)
    valid = (b >= 0) & jnp.isfinite(b) & ~jnp.isnan(c)
    b = jnp.where(valid, b, 0)
    s, rate = _tilt_and_rate(b, c)
    exact = rate <= _EXACT_RATE

    def kept_jump(key: PRNGKeyArray, owner: Int[Array, " jump"]) -> tuple[Float[Array, " jump"]]:
        size, keep = open_uniform(key, (2, owner.size), b.dtype)
        jump = (to_normal(size) / s[owner]) ** 2
        return (jnp.where(keep < _keep_probability(jump), jump, 0),)

    (few,) = sum_over_members(jump_key, _poisson(uniforms[0], jnp.where(exact, rate, 0)), kept_jump)
    shift, shape, scale = _shifted_gamma(s, jnp.where(exact, _EXACT_RATE, rate))
    many = jnp.maximum(shift + scale * random_gamma(gamma_key, shape), 0)
    draws = _inverse_gaussian(uniforms[1], uniforms[2], b, s) + jnp.where(exact, few, many)
    return jnp.where(valid, draws, jnp.nan)


def _tilt_and_rate(b: Float[Array, " n"], c: Float[Array, " n"]) -> tuple[Array, Array]:
    s = jnp.hypot(c, math.pi)
    return s, b / s * (_EXCESS_BOUND / 2)


def _keep_probability(x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """excess(x) over its bound, from whichever of theta's two series converges faster at x."""
    small = jnp.clip(x, 1e-30, 0.25)
    growth, q = jnp.expm1(math.pi**2 / 2 * small), jnp.exp(-0.5 / small)
    below = (growth - 2 * (1 + growth) * (q - q**4 + q**9)) / small
    r = jnp.exp(-4 * math.pi**2 * x)
    above = (jnp.sqrt(8 * math.pi * x) * (1 + r + r**3) - 1) / x
    return jnp.where(x < 0.25, below, above) / _EXCESS_BOUND


def _poisson(uniform: Float[Array, " n"], rate: Float[Array, " n"]) -> Int[Array, " n"]:
    """Inversion. The floor on the mass ends the search when rounding keeps the CDF below the uniform."""

    def searching(carry: tuple[Array, ...]) -> Array:
        step, left, mass, _ = carry
        return (left > 0) & ((step < rate) | (mass > jnp.finfo(rate.dtype).eps / 100))

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        step, left, mass, count = carry
        mass = mass * rate / (step + 1)
        return step + 1, left - mass, mass, count + searching(carry)

    empty = jnp.exp(-rate)
    start: tuple[Array, ...] = jnp.zeros((), rate.dtype), uniform - empty, empty, jnp.zeros(rate.shape, int)
    return lax.while_loop(lambda carry: (carry[0] < _MOST_JUMPS) & searching(carry).any(), advance, start)[3]


def _shifted_gamma(s: Float[Array, " n"], rate: Float[Array, " n"]) -> tuple[Array, Array, Array]:
    """Shift, shape and scale of the gamma with the first three cumulants of the sum of kept jumps."""
    spacing = 0.2  # the midpoint rule over Z converges faster than any power of this
    squares = (spacing * (np.arange(42) + 0.5)) ** 2
    weights = spacing * np.sqrt(2 / np.pi) * np.exp(-squares / 2) * squares ** np.arange(1, 4)[:, None]
    kept = _keep_probability(squares.astype(s.dtype)[:, None] / s[None, :] ** 2)
    first, second, third = jnp.matmul(weights.astype(s.dtype), kept, precision="highest")
    scale = third / (2 * second)
    shape = rate * second / scale**2
    return rate * (first - second / scale) / s**2, shape, scale / s**2


def _inverse_gaussian(
    first: Float[Array, " n"], second: Float[Array, " n"], b: Float[Array, " n"], s: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Mean b / 2s and shape b^2 / 4 by Michael, Schucany and Haas's two roots, written not to cancel."""
    w = to_normal(first) ** 2 / (b * s)
    ratio = 1 + w + jnp.sqrt(w) * jnp.sqrt(w + 2)
    return jnp.where(b > 0, b / (2 * s) * jnp.where(second * (1 + ratio) < 1, ratio, 1 / ratio), 0)
