"""The rules for incomes in the open top class, for NumPy and JAX arrays alike.

Of the households in that class, the share with over x times its edge is

    (bend + (1 - bend) x^(index / 2))^-2,

which is the upper part of a Burr XII distribution. Far out it falls like a Pareto with this index, and with
no bend it is that Pareto throughout. A `shift` divides index - 1 by its exponential, so it is about the log
of a factor on the mean excess: the class's mean over its edge, less 1.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.income_data import IncomeData
from .numerics import Array, namespace
from .options import Model
from .usual_classes import nearest_round

BURR_POWER = 2
PARETO_INDEX_RANGE = (1.5, 20.0)
_POOLED_SHARE = 0.5

# Chosen on half of the US counties and Los Angeles tracts; bench/tail_accuracy.py tests them on the rest.
_SLOPE_RANGE = (1.0, 8.0)
_INDEX_FACTOR, _SLOPE_POWER, _GROWTH_WITH_SHARE = 2.1, 2 / 3, 0.4
_USUAL_SLOPE, _LEAST_SPREAD, _SPREAD_WITH_SHARE = 1.75, 0.3, 0.6
_MOST_BEND, _MOST_SHARE = 0.85, 0.999
_DEPTH = 20


class Shape(NamedTuple):
    thinness: Float[Array, "..."]
    """index - 1"""
    bend: Float[Array, "..."]

    def shifted(self, shift: Any) -> "Shape":
        return Shape(self.thinness * namespace(self.thinness).exp(-shift), self.bend)

    def mean_excess(self) -> Float[Array, "..."]:
        return bend_factor(BURR_POWER, 1 / (1 + self.thinness), self.bend) / self.thinness


def bend_factor(power: int, order_over_index: Any, bend: Any) -> Any:
    """What the bend multiplies a Pareto's excess moment by: 2F1(power, 1; c + 1; bend).

    Here c = power (1 - order / index). Gauss's continued fraction, cut at a fixed depth, is smooth and needs
    no special function. For the mean its error is under 1e-6 at the largest bend, and falls fast below it.
    """
    if isinstance(bend, float) and bend == 0:
        return 1.0
    c = power - power * order_over_index
    scaled, value = c * bend, c + _DEPTH
    for level in range(_DEPTH, 1, -1):
        half = level // 2
        factor, offset = (power + half, half) if level % 2 else (half, half - power)
        value = c + (level - 1) - factor * (scaled + offset * bend) / value
    return value / (value - power * bend)


def _burr_slope(above_lower: Any, above_top: Any, log_width: Any) -> Any:
    """The slope of log(S^(-1/2) - 1) against log income, which is constant in such a Burr."""
    xp = namespace(above_top)
    lower, top = (xp.minimum(share, _MOST_SHARE) for share in (above_lower, above_top))
    rise = xp.log((1 - xp.sqrt(top)) / (1 - xp.sqrt(lower))) + (xp.log(lower) - xp.log(top)) / 2
    return xp.clip(rise / log_width, *_SLOPE_RANGE)


def tail_shape(model: Model, above_lower: Any, above_top: Any, log_width: Any) -> Shape:
    """`model.tail` before any shift, from the positive shares above the last two edges."""
    xp = namespace(above_top)
    if model.tail == "pareto":
        index = xp.clip((xp.log(above_lower) - xp.log(above_top)) / log_width, *PARETO_INDEX_RANGE)
        return Shape((index - 1) ** (1 - _POOLED_SHARE * model.tail_pooling), 0.0)
    slope = _burr_slope(above_lower, above_top, log_width)
    index = _INDEX_FACTOR * xp.exp(_SLOPE_POWER * xp.log(slope) + _GROWTH_WITH_SHARE * above_top)
    return Shape(index - 1, xp.minimum(xp.sqrt(above_top), _MOST_BEND))


def burr_spread(above_lower: np.ndarray, above_top: np.ndarray, log_width: np.ndarray) -> np.ndarray:
    """The factor on the prior sd of the Burr's shift. The rule errs more at unusual slopes and shares."""
    distance = np.log(_burr_slope(above_lower, above_top, log_width) / _USUAL_SLOPE)
    return np.sqrt(np.minimum(_LEAST_SPREAD**2 + distance**2 + (_SPREAD_WITH_SHARE * above_top) ** 2, 1))


def pooled_shift(data: IncomeData, model: Model, period: float) -> float:
    """The shift of a pooled Pareto, from the mean shares of the areas observed in the nearest round."""
    if model.tail != "pareto" or not model.tail_pooling:
        return 0.0
    cells = data.cells
    chosen = cells.round == nearest_round(data, period)
    counts, lower = cells.counts[chosen], cells.edges[chosen, :-1]
    edges = data.tail_edges(period)[cells.area[chosen]]
    shares = counts / counts.sum(axis=1, keepdims=True)
    above_lower, above_top = ((shares * (lower >= edge[:, None] * (1 - 1e-9))).sum() for edge in edges.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        index = np.log(above_lower / above_top) / np.log(edges[:, 1] / edges[:, 0]).mean()
    return float(-_POOLED_SHARE * np.log(np.clip(np.nan_to_num(index, nan=np.inf), *PARETO_INDEX_RANGE) - 1))
