"""Multinomial allocation of each class's households to the components, at a cost free of their number.

`jax.random.binomial` would take the whole time budget of a sweep: it redraws every element until the last
is accepted. It also returns NaN when rounding puts a probability above 1.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from .variates import open_uniform

_REJECTION_MEAN = 10  # Hörmann's envelope holds from this mean on; below it, inversion is quick
_INVERSION_STEPS = 48  # a count with mean below 10 exceeds this with probability under 1e-17
_LANES = 1024
_STIRLING_ERRORS = np.array(
    [math.lgamma(k) - (k - 0.5) * math.log(k) + k - math.log(2 * math.pi) / 2 for k in range(1, 17)]
)


def allocate(
    key: PRNGKeyArray, counts: Float[Array, "*group"], log_weight: Float[Array, "component *group"]
) -> Float[Array, "component *group"]:
    """Split whole `counts` in proportion to exp(log_weight). The parts add up to `counts` exactly."""
    if log_weight.shape[0] == 1:
        return counts[None]
    weight = jnp.exp(log_weight - log_weight.max(axis=0, keepdims=True))
    later = [weight[-1]]
    for own in weight[-2:0:-1]:
        later.insert(0, later[0] + own)

    def split_off(left: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        taken = random_binomial(inputs[0], left, *inputs[1:])
        return left - taken, taken

    keys = jax.random.split(key, len(later))
    last, others = lax.scan(split_off, counts, (keys, weight[:-1], jnp.stack(later)))
    return jnp.concatenate([others, last[None]])


def random_binomial(
    key: PRNGKeyArray,
    trials: Float[Array, "*group"],
    success: Float[Array, "*group"],
    failure: Float[Array, "*group"],
) -> Float[Array, "*group"]:
    """Binomial draws with odds `success` to `failure`. Odds, unlike a probability, cannot round past 1."""
    rarer = jnp.minimum(success, failure)
    p = jnp.where(rarer > 0, rarer / (success + failure), 0)
    large = trials * p >= _REJECTION_MEAN
    drawn = _rejection(key, jnp.where(large, trials, 0).ravel(), p.ravel()).reshape(trials.shape)
    count = jnp.where(large, drawn, _inversion(drawn, jnp.where(large, 0, trials), p))
    return jnp.where(success <= failure, count, trials - count)


def _inversion(
    uniform: Float[Array, "*group"], n: Float[Array, "*group"], p: Float[Array, "*group"]
) -> Array:
    odds = p / (1 - p)
    mass = jnp.exp(n * jnp.log1p(-p))
    left, count = uniform, jnp.zeros_like(n)
    for k in range(_INVERSION_STEPS):
        left = left - mass
        count = count + (left > 0)
        mass = mass * odds * (n - k) * (1 / (k + 1))
    return jnp.minimum(count, n)


def _stirling_error(k: Float[Array, " n"]) -> Float[Array, " n"]:
    """log k! less Stirling's formula at k + 1."""
    x = 1 / (k + 1)
    series = x * (1 / 12 - x**2 * (1 / 360 - x**2 * (1 / 1260 - x**2 / 1680)))
    table = jnp.asarray(_STIRLING_ERRORS).at[k.astype(jnp.int32)].get(mode="clip")
    return jnp.where(k < len(_STIRLING_ERRORS), table, series)


def _propose(
    uniforms: Float[Array, "2 n"], n: Float[Array, " n"], p: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Array]:
    """One try of Hörmann's transformed rejection (BTRS), and whether it is accepted."""
    spread = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    u = uniforms[0] - 0.5
    margin = 0.5 - jnp.abs(u)
    k = jnp.floor((2 * a / margin + b) * u + n * p + 0.5)
    height = uniforms[1] * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)
    mode, odds = jnp.floor((n + 1) * p), p / (1 - p)
    log_ratio = (
        (mode + 0.5) * jnp.log((mode + 1) / (odds * (n - mode + 1)))
        + (n + 1) * jnp.log((n - mode + 1) / (n - k + 1))
        + (k + 0.5) * jnp.log(odds * (n - k + 1) / (k + 1))
        + _stirling_error(mode)
        + _stirling_error(n - mode)
        - _stirling_error(k)
        - _stirling_error(n - k)
    )
    return k, (k >= 0) & (k <= n) & (jnp.log(height) <= log_ratio)


def _rejection(key: PRNGKeyArray, n: Float[Array, " n"], p: Float[Array, " n"]) -> Float[Array, " n"]:
    """Binomial draws where n > 0, and a uniform for the inversion elsewhere.

    Each lane works through its own share of the elements and moves on when a try is accepted, so hardly
    any try is spent on an element that is already done.
    """
    size, lanes = n.size, min(n.size, _LANES)

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, position, draws = carry
        uniforms = open_uniform(jax.random.fold_in(key, tries), (2, lanes), n.dtype)
        own_n = n.at[position].get(mode="fill", fill_value=0)
        k, accepted = _propose(uniforms, own_n, p.at[position].get(mode="clip"))
        skipped = own_n == 0
        draws = draws.at[position].set(jnp.where(skipped, uniforms[0], k), mode="drop")
        return tries + 1, position + lanes * (skipped | accepted), draws

    most_tries = 2 * -(-size // lanes) + 100  # a try is accepted with probability 0.7 or more
    start = jnp.uint32(0), jnp.arange(lanes), jnp.zeros_like(n)
    return lax.while_loop(lambda c: (c[0] < most_tries) & (c[1] < size).any(), attempt, start)[2]
