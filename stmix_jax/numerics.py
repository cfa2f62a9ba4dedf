"""The few functions that let one formula serve both NumPy, which needs no compiling, and JAX."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.scipy.special
import numpy as np
from jaxtyping import Float
from scipy import special

from .compilation import FOR_CPU

# The same records hold NumPy arrays on the host and JAX arrays in a sweep.
if TYPE_CHECKING:
    Array: TypeAlias = Any
else:
    Array = jax.Array

# exp(x^2) erfc(x) as a ratio of polynomials, highest power first, fitted by least squares in relative error:
# to 1.2e-8 on [0, 10] for float32, and to rounding on [0, 27] for float64.
# fmt: off
_SCALED_ERFC = {
    "float32": (
        (
            0.032394347853084815, 0.2273373662184145, 0.7276866378351444,
            1.2346994677221168, 1.0,
        ),
        (
            0.057416724373882344, 0.4029731786773743, 1.3180474471646588,
            2.3941280687562347, 2.3630790361575773, 1.0,
        ),
    ),
    "float64": (
        (
            6.146538822024799e-05, 0.001172674690761124, 0.010947143411055845,
            0.06470397182084904, 0.2648638622415263, 0.7760976608387111,
            1.6281139368961228, 2.367732274052684, 2.1875810162443647,
            1.0,
        ),
        (
            0.00010894456404875808, 0.0020785117714445865, 0.019457778780907677,
            0.11572405976965452, 0.4791061572509601, 1.4319003626809703,
            3.1109218675312755, 4.829738770012729, 5.109392663852052,
            3.3159601833398695, 1.0,
        ),
    ),
}
# fmt: on
LARGEST_ERFC_ARGUMENT = 30.0
_FEW_ROWS = 16


def namespace(*arrays: Any) -> Any:
    return jax.numpy if any(isinstance(each, jax.Array) for each in arrays) else np


def special_functions(array: Any) -> Any:
    return special if namespace(array) is np else jax.scipy.special


def repeat_while(going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    if namespace(*jax.tree.leaves(state)) is not np:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def mapped(function: Callable[[Any], Any], items: Any) -> Any:
    """Its results for the rows of `items`, stacked. In JAX it is compiled once."""
    if namespace(items) is np:
        return jax.tree.map(lambda *each: np.stack(each), *map(function, items))
    # What the function keeps from its first call must not belong to the loop's trace.
    function(items[0])
    return jax.lax.map(function, items)


def where_needed(mask: Any, compute: Callable[[], Any], otherwise: Any) -> Any:
    """`where(mask, compute(), otherwise)`, without the work if no element needs it."""
    xp = namespace(mask, otherwise)
    if xp is np:
        return np.where(mask, compute(), otherwise) if np.any(mask) else otherwise
    return jax.lax.cond(xp.any(mask), lambda: xp.where(mask, compute(), otherwise), lambda: otherwise)


def materialized(array: Any) -> Any:
    """Makes a CPU compute an array and its gradient once. XLA would fuse them into each use, unvectorized."""
    is_traced = namespace(*jax.tree.leaves(array)) is not np
    return jax.lax.optimization_barrier(array) if is_traced and FOR_CPU.value else array


def normal_cdf(z: Any) -> Any:
    if namespace(z) is np:
        return special.ndtr(z)
    x = jax.numpy.clip(z * -(0.5**0.5), -LARGEST_ERFC_ARGUMENT, LARGEST_ERFC_ARGUMENT)
    return signed_half_erfc(x, jax.numpy.exp(-x * x), 1)


def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value *= x
        value += coefficient
    return value


def scaled_erfc(x: Any) -> Any:
    """exp(x^2) erfc(x), for x from 0 to 1000."""
    if namespace(x) is np and x.dtype != np.float32:
        return special.erfcx(x)
    numerator, denominator = (_polynomial(each, x) for each in _SCALED_ERFC[x.dtype.name])
    return numerator / denominator


def signed_half_erfc(x: Any, bell: Any, sign: Any) -> Any:
    """sign * erfc(x) / 2 for |x| <= LARGEST_ERFC_ARGUMENT, given bell = exp(-x^2).

    Unlike `lax.erfc` this is vectorized in float64, reuses the exponential, and ends in a division, which
    XLA stores where it would recompute anything cheaper at each use.
    """
    if isinstance(x, np.ndarray):
        return sign * special.erfc(x) / 2
    numerator, denominator = (_polynomial(each, abs(x)) for each in _SCALED_ERFC[x.dtype.name])
    half = bell * numerator / 2
    return sign * jax.numpy.where(x < 0, denominator - half, half) / denominator


def softmax(logits: Any) -> Any:
    """Over the first axis."""
    return special.softmax(logits, 0) if isinstance(logits, np.ndarray) else jax.nn.softmax(logits, 0)


def softplus(x: Any) -> Any:
    return namespace(x).logaddexp(x, 0)


def _unrolled_product(blocks: Any, vectors: Any) -> Any:
    zero = namespace(vectors).zeros(blocks.shape[::2], vectors.dtype)
    return sum((blocks[:, column] * vector[None] for column, vector in enumerate(vectors)), zero)


@jax.custom_vjp
def _block_product(blocks: Any, vectors: Any) -> Any:
    return _unrolled_product(blocks, vectors)


# XLA vectorizes sums of rows, but not the reductions and pads of their automatic transpose.
_block_product.defvjp(
    lambda blocks, vectors: (_unrolled_product(blocks, vectors), blocks),
    lambda blocks, slope: (None, _unrolled_product(blocks.swapaxes(0, 1), materialized(slope))),
)


def block_product(blocks: Float[Array, "row column item"], vectors: Float[Array, "column item"]) -> Any:
    """A small matrix times a vector, for each item. The blocks are constants."""
    return (_unrolled_product if isinstance(vectors, np.ndarray) else _block_product)(blocks, vectors)


@jax.custom_vjp
def _wide_product(small: Any, wide: Any) -> Any:
    small = materialized(small)
    return sum(small[:, at, None] * row[None] for at, row in enumerate(wide))


_wide_product.defvjp(
    lambda small, wide: (_wide_product(small, wide), wide),
    lambda wide, slope: ((materialized(slope)[:, None] * wide[None]).sum(axis=2), None),
)


def wide_product(small: Float[Array, "row inner"], wide: Float[Array, "inner item"]) -> Any:
    """`small @ wide`, for a constant `wide`. On a CPU, sums of a few rows beat the matrix library."""
    by_rows = namespace(small) is not np and FOR_CPU.value and len(wide) <= _FEW_ROWS
    return _wide_product(small, wide) if by_rows else small @ wide


def segment_sum(values: Any, segments: Any, count: int) -> Any:
    if isinstance(values, np.ndarray):
        return np.bincount(segments, values, count)
    return jax.ops.segment_sum(values, segments, count)


def add_at(array: Any, columns: Any, values: Any) -> Any:
    """A copy of a matrix with `values` added to these columns, which may repeat."""
    if not isinstance(array, np.ndarray):
        return array.at[:, columns].add(values)
    array = array.copy()
    np.add.at(array.T, columns, values.T)
    return array
