"""Standard normals truncated to income classes: class masses, and the sums that the regression step needs.

Everything stays accurate hundreds of standard deviations out, where `jax.random.truncated_normal` overflows.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .variates import open_uniform, sum_over_members, to_normal

EXACT_GROUP = 8  # groups of up to this many households are drawn one by one
_FAR = 30.0  # erfc underflows at 37.5 standard deviations
_REACH = 6.5  # the moments ignore densities below exp(-_REACH^2 / 2) of the peak
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


class Interval(NamedTuple):
    """An interval, mirrored if need be so that it leans upward, where the survival function is accurate."""

    near: Float[Array, "*group"]
    far: Float[Array, "*group"]
    mirrored: Bool[Array, "*group"]
    near_tail: Float[Array, "*group"]
    far_tail: Float[Array, "*group"]


def interval(lower: Float[Array, "*group"], upper: Float[Array, "*group"]) -> Interval:
    mirrored = upper < -lower
    near, far = jnp.where(mirrored, -upper, lower), jnp.where(mirrored, -lower, upper)
    near = jnp.clip(near, -_FAR, 1e100)  # classes that pad a shorter list start at infinity
    return Interval(near, far, mirrored, lax.erfc(near / 2**0.5) / 2, lax.erfc(far / 2**0.5) / 2)


def _far_share(near: Float[Array, "*group"], far: Float[Array, "*group"]) -> Float[Array, "*group"]:
    """The share of a far tail from `near` on that lies below `far`."""
    width = far - near
    return -jnp.expm1(-width * (near + 1 / near + width / 2))


def log_mass(classes: Interval) -> Float[Array, "*group"]:
    near, remote = classes.near, classes.near > _FAR
    mills_ratio = (1 - (1 - 3 / near**2) / near**2) / near
    scaled = _far_share(near, classes.far) * mills_ratio / math.sqrt(2 * math.pi)
    mass = jnp.where(remote, scaled, classes.near_tail - classes.far_tail)
    return jnp.log(jnp.maximum(mass, 1e-300)) - jnp.where(remote, near**2 / 2, 0)


def quantile(classes: Interval, uniform: Float[Array, "*group"]) -> Float[Array, "*group"]:
    """Truncated normal draws from uniforms."""
    near, far = classes.near, classes.far
    central = -ndtri(classes.far_tail + (1 - uniform) * (classes.near_tail - classes.far_tail))
    hazard, fall = near + 1 / near, -jnp.log1p(-uniform * _far_share(near, far))
    remote = near + 2 * fall / (hazard + jnp.sqrt(hazard**2 + 2 * fall))
    value = jnp.clip(jnp.where(near > _FAR, remote, central), near, far)
    return jnp.where(classes.mirrored, -value, value)


def moments(classes: Interval) -> tuple[Array, Array, Array, Array]:
    """The mean and the second to fourth central moments.

    Gauss-Legendre quadrature is used because the closed forms cancel in far tails and in narrow classes.
    """
    start = jnp.maximum(classes.near, -_REACH)
    peak = jnp.maximum(start, 0)
    stop = jnp.minimum(classes.far, jnp.sqrt(peak**2 + _REACH**2))
    half = jnp.maximum(stop - start, 0) / 2
    offset = (start - peak).ravel()[None, :] + (_NODES[:, None] + 1) * half.ravel()[None, :]
    density = jnp.exp(-offset * (offset / 2 + peak.ravel()[None, :]))
    raw = ((_WEIGHTS * _NODES ** np.arange(5)[:, None]) @ density).reshape(5, *start.shape)
    mean, square, cube, fourth = raw[1:] / raw[:1]
    sign = jnp.where(classes.mirrored, -1, 1)
    return (
        sign * (start + half * (1 + mean)),
        half**2 * (square - mean**2),
        sign * half**3 * (cube - 3 * mean * square + 2 * mean**3),
        half**4 * (fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4),
    )


def truncated_sums(
    key: PRNGKeyArray, classes: Interval, counts: Float[Array, "*batch class cell"], *, exact: bool
) -> tuple[Float[Array, "*batch cell"], Float[Array, "*batch cell"]]:
    """The sum and the sum of squares, over all of a cell's classes, of `counts` truncated normals in each."""
    single_key, pooled_key = jax.random.split(key)
    singly = counts if exact else jnp.where(counts <= EXACT_GROUP, counts, 0)

    def household(key: PRNGKeyArray, group: Int[Array, " household"]) -> tuple[Array, Array]:
        own = Interval(*(field.ravel()[group] for field in classes))
        value = quantile(own, open_uniform(key, group.shape, counts.dtype))
        return value, value**2

    by_class = sum_over_members(single_key, singly.astype(int).ravel(), household)
    total, squares = (_over_classes(x.reshape(counts.shape)) for x in by_class)
    if exact:
        return total, squares
    pooled_total, pooled_squares = _pooled_sums(pooled_key, classes, counts - singly)
    return total + pooled_total, squares + pooled_squares


def _over_classes(x: Float[Array, "*batch class cell"]) -> Float[Array, "*batch cell"]:
    return x.sum(axis=-2)


def _pooled_sums(
    key: PRNGKeyArray, classes: Interval, counts: Float[Array, "*batch class cell"]
) -> tuple[Float[Array, "*batch cell"], Float[Array, "*batch cell"]]:
    """A normal sum, and a log-normal scatter about the sample mean that is correlated with it.

    The sum and the sum of squares get their exact means, variances and covariance. Unlike a bivariate
    normal, this can never make a residual sum of squares negative.
    """
    # Row by row, so that the quadrature's table stays in the cache.
    by_row = lax.map(moments, Interval(*(field.reshape(-1, counts.shape[-1]) for field in classes)))
    mean, second, third, fourth = (jnp.where(counts > 0, x.reshape(counts.shape), 0) for x in by_row)
    n = jnp.maximum(_over_classes(counts), 1)
    center = _over_classes(counts * mean) / n
    gap = mean - center[..., None, :]
    # Moments of D and T, the sum and the sum of squares of the deviations from `center`.
    d_variance = _over_classes(counts * second)
    t_mean = _over_classes(counts * (second + gap**2))
    t_variance = _over_classes(counts * (fourth - second**2 + 4 * gap * (third + gap * second)))
    covariance = _over_classes(counts * (third + 2 * gap * second))
    # The scatter is T - D^2 / n. Its logarithm has `slope` on the standardized D.
    scatter_mean = t_mean - d_variance / n
    divisor = jnp.maximum(scatter_mean, 1e-100)
    slope = covariance / (jnp.maximum(jnp.sqrt(d_variance), 1e-100) * divisor)
    scatter_variance = t_variance - 2 * d_variance / n * (d_variance / n + scatter_mean * slope**2)
    own_variance = jnp.maximum(jnp.log1p(jnp.maximum(scatter_variance, 0) / divisor**2) - slope**2, 0)
    shared, own = to_normal(open_uniform(key, (2, *n.shape), counts.dtype))
    exponent = slope * shared + jnp.sqrt(own_variance) * own - (slope**2 + own_variance) / 2
    total = n * center + jnp.sqrt(d_variance) * shared
    return total, scatter_mean * jnp.exp(exponent) + total**2 / n
