"""Building blocks of the generators, shaped for XLA: whole arrays at a time and few calls for random bits.

Each call for random bits adds about a third of a second of compilation, so callers draw one block of
uniforms and transform it. `jax.random.gamma` splits a key for every element and loops without a bound.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

_GAMMA_TRIES = 16  # each succeeds with probability 0.95 or more


def open_uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike = float) -> Float[Array, "..."]:
    """Uniforms that are never 0 or 1, so that logarithms and normal quantiles of them are finite."""
    uniform = jax.random.uniform(key, shape, dtype)
    return uniform + jnp.finfo(uniform.dtype).eps / 2


def to_normal(uniform: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    return 2**0.5 * lax.erf_inv(2 * uniform - 1)


def random_gamma(key: PRNGKeyArray, shape: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Gamma(shape, 1) draws for shape >= 1, by Marsaglia and Tsang's method."""
    center = shape - 1 / 3

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, pending, value = carry
        first, second = open_uniform(jax.random.fold_in(key, tries), (2, *shape.shape), shape.dtype)
        step = to_normal(first) * lax.rsqrt(9 * center)
        # The direct form cancels to nothing in float32 once the shape is large.
        series = -(step**4) * (1 / 4 - step * (1 / 5 - step * (1 / 6 - step * (1 / 7 - step / 8))))
        direct = jnp.log1p(step) - step + step**2 / 2 - step**3 / 3
        log_ratio = 3 * center * jnp.where(jnp.abs(step) < 0.02, series, direct)
        accepted = pending & (step > -1) & (jnp.log(second) < log_ratio)
        return tries + 1, pending & ~accepted, jnp.where(accepted, center * (1 + step) ** 3, value)

    start = jnp.uint32(0), jnp.isfinite(shape), shape
    return lax.while_loop(lambda carry: (carry[0] < _GAMMA_TRIES) & carry[1].any(), attempt, start)[2]


def sum_over_members(
    key: PRNGKeyArray,
    sizes: Int[Array, " group"],
    draw: Callable[[PRNGKeyArray, Int[Array, " member"]], tuple[Float[Array, " member"], ...]],
) -> tuple[Float[Array, " group"], ...]:
    """For each group, the sums of what `draw(key, group_of_each_member)` gives for its members.

    The members of all groups stand in one line and are served a block at a time. The cost follows their
    total number, however unevenly they are spread, and the memory does not.
    """
    groups = sizes.shape[0]
    block = max(groups // 3, 16)
    ends = jnp.cumsum(sizes)

    def serve(index: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        boundaries = jnp.maximum(ends - index * block, 0)
        marks = jnp.zeros(block, jnp.int32).at[boundaries].add(1, mode="drop", indices_are_sorted=True)
        group = jnp.cumsum(marks, dtype=jnp.int32)  # one past the last group beyond the end of the line
        values = draw(jax.random.fold_in(key, index), jnp.minimum(group, groups - 1))
        return tuple(
            total.at[group].add(value, mode="drop", indices_are_sorted=True)
            for total, value in zip(sums, values, strict=True)
        )

    zeros = tuple(jnp.zeros(groups, x.dtype) for x in jax.eval_shape(draw, key, jnp.zeros(block, jnp.int32)))
    return lax.fori_loop(jnp.zeros_like(ends[-1]), (ends[-1] + block - 1) // block, serve, zeros)
