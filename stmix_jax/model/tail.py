"""The rules that give the open top class its tail, from the shares above the last two class edges."""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import logit

from ..data.income_data import IncomeData
from ..distribution.base import Batch
from ..distribution.incomes import Incomes
from ..distribution.open_class import MOST_BEND, OpenClass
from ..numerics import Array, namespace
from .area_traits import log_households
from .options import Model
from .usual_classes import has_usual_edges, nearest_round, usual_edges

PARETO_INDEX_RANGE = (1.5, 20.0)
_POOLED_SHARE = 0.5

# Chosen on half of the US counties and Los Angeles tracts; bench/tail_accuracy.py tests them on the rest.
_SLOPE_RANGE = (1.0, 8.0)
_INDEX_FACTOR, _SLOPE_POWER, _GROWTH_WITH_SHARE = 2.1, 2 / 3, 0.4
_USUAL_SLOPE, _LEAST_SPREAD, _SPREAD_WITH_SHARE = 1.75, 0.3, 0.6
_MOST_SHARE = 0.999
# The slopes were chosen on half of Los Angeles. Counties with more households than this show none.
_RICH_FROM, _RICH_SLOPE, _POOR_SLOPE, _SMALL_AREA = 1.0, 0.18, 0.25, 20_000


# In large areas the Burr rule is too thin for a small open class, and too heavy for a large one. Chosen on
# half of the states' counties and household records.
_TILT, _LEVEL_SHARE, _LEAST_TILT = 0.17, 0.12, -0.35
_LARGEST_SAMPLE = 1000
"""Unscaled counts of fewer households are a sample, and do not tell that an area is small."""


def top_shares(incomes: Incomes, previous: Batch) -> tuple[Batch, Batch, Batch]:
    """The shares above the edge before the last and above the last, and the log of the ratio of the two.

    Where the open class has no probability, the tail is the thinnest. The floor keeps the square of its
    reciprocal, which a gradient forms, finite.
    """
    top, xp = incomes.probability[-1], namespace(incomes.probability)
    floor = 1e-18 if top.dtype == np.float32 else 1e-150
    return incomes.sf(previous) + 1e3 * floor, top + floor, xp.log(incomes.edge / previous)


def _burr_slope(above_lower: Any, above_top: Any, log_width: Any) -> Any:
    """The slope of log(S^(-1/2) - 1) against log income, which is constant in such a Burr."""
    xp = namespace(above_top)
    lower, top = (xp.minimum(share, _MOST_SHARE) for share in (above_lower, above_top))
    rise = xp.log((1 - xp.sqrt(top)) / (1 - xp.sqrt(lower))) + (xp.log(lower) - xp.log(top)) / 2
    return xp.clip(rise / log_width, *_SLOPE_RANGE)


def tail_shape(model: Model, above_lower: Any, above_top: Any, log_width: Any) -> OpenClass:
    """`model.tail` before any shift, from the positive shares above the last two edges."""
    xp = namespace(above_top)
    if model.tail == "pareto":
        index = xp.clip((xp.log(above_lower) - xp.log(above_top)) / log_width, *PARETO_INDEX_RANGE)
        return OpenClass((index - 1) ** (1 - _POOLED_SHARE * model.tail_pooling), None)
    slope = _burr_slope(above_lower, above_top, log_width)
    index = _INDEX_FACTOR * xp.exp(_SLOPE_POWER * xp.log(slope) + _GROWTH_WITH_SHARE * above_top)
    return OpenClass(index - 1, xp.minimum(xp.sqrt(above_top), MOST_BEND))


def burr_spread(above_lower: Batch, above_top: Batch, log_width: Batch) -> Batch:
    """The factor on the prior sd of the Burr's shift. The rule errs more at unusual slopes and shares."""
    xp = namespace(above_top)
    distance = xp.log(_burr_slope(above_lower, above_top, log_width) / _USUAL_SLOPE)
    return xp.sqrt(xp.minimum(_LEAST_SPREAD**2 + distance**2 + (_SPREAD_WITH_SHARE * above_top) ** 2, 1))


def rule_constants(data: IncomeData, model: Model, period: float) -> Float[np.ndarray, "4 area"]:
    """For `rule_shift`: the pooled shift, how small and how large an area is, and the map's top log odds."""
    cells, constants = data.cells, np.zeros((4, len(data.areas)))
    constants[0] = pooled_shift(data, model, period)
    if model.tail_by_richness:
        index = nearest_round(data, period)
        edges, chosen = usual_edges(data)[index], (cells.round == index) & has_usual_edges(data)
        by_class = (cells.households / cells.counts.sum(axis=1))[chosen] @ cells.counts[chosen]
        inner = slice(1, np.isfinite(edges).sum())
        odds = logit(np.clip(by_class[::-1].cumsum()[::-1] / by_class.sum(), 1e-4, 1 - 1e-4))[inner]
        if not cells.are_unscaled or np.median(cells.households) > _LARGEST_SAMPLE:
            constants[1] = 1 / (1 + (np.exp(log_households(data)) / _SMALL_AREA) ** 2)
        constants[2] = 1 - constants[1]
        constants[3] = np.interp(np.log(data.tail_edges(period)[:, 1]), np.log(edges[inner]), odds)
    return constants


def rule_shift(constants: Float[Array, "4 *batch"], above_top: Batch) -> Batch:
    """The rich sort themselves into small areas, where the very rich are then commoner than the rule says."""
    xp, (pooled, smallness, largeness, usual) = namespace(above_top), constants
    share = xp.clip(above_top, 1e-6, _MOST_SHARE)
    richness = xp.log(share / (1 - share)) - usual
    heavier = _RICH_SLOPE * xp.clip(richness - _RICH_FROM, 0, 2.5) + _POOR_SLOPE * xp.clip(richness, -1.5, 0)
    return (
        pooled + smallness * heavier + largeness * _TILT * xp.maximum(1 - share / _LEVEL_SHARE, _LEAST_TILT)
    )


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
