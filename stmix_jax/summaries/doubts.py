"""Warnings about evaluated measures, each naming its worst case."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..errors import warn
from ..measures.definitions import Measure
from ..result.fit import Fit

# The two tails disagree where one's open-class mean is this many times the other's, and the area's mean
# moves by this share as a result.
TAIL_RATIO, TAIL_EFFECT = 1.5, 0.05
MOST_OF_THE_INCOME = 0.5
_WIDE_LOWEST_CLASS = 1 / 3


def warn_of_infinities(
    finite: Bool[np.ndarray, "unit period measure"],
    names: np.ndarray,
    periods: np.ndarray,
    measures: Sequence[str],
) -> None:
    if not finite.all():
        unit, period, measure = np.argwhere(~finite)[0]
        where = {"area": names[unit], "period": periods[period]}
        warn("draws-not-finite", count=np.sum(~finite), measure=measures[measure], **where)


def warn_of_open_class(
    share: Float[np.ndarray, "unit period"], names: np.ndarray, periods: np.ndarray
) -> None:
    if (most := share > MOST_OF_THE_INCOME).any():
        warn("open-class-holds-most", **_worst(most, share, share, names, periods))


def warn_of_lowest_class(fit: Fit, measures: Sequence[Measure]) -> None:
    """Modes that fit the counts alike differ within that class, and the chains see only one."""
    counts = fit.data.cells.counts
    share = counts[:, 0].sum() / counts.sum()
    names = [
        each.name
        for each in measures
        if 0 < each.highest_quantile < share or (each.uses_top_incomes and each.kind != "money")
    ]
    if (
        names
        and share > _WIDE_LOWEST_CLASS
        and (fit.data.class_means is None or not fit.model.within_classes)
    ):
        warn("lowest-class-is-wide", share=share, names=names)


def warn_of_runaway_tail(
    parts: Float[np.ndarray, "unit period 3"], names: np.ndarray, periods: np.ndarray, tail: str
) -> None:
    """The parts of the mean from below the open class, and from within it by the mixture and by `tail`."""
    body, mixture, ruled = np.moveaxis(parts, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = mixture / ruled
        distance = np.abs(np.log(ratio))
    far = (distance > np.log(TAIL_RATIO)) & (np.abs(mixture - ruled) > TAIL_EFFECT * (body + ruled))
    if far.any():
        warn(
            "open-class-runs-away",
            tail=tail,
            name=tail.title(),
            **_worst(far, distance, ratio, names, periods),
        )


def _worst(
    doubted: Bool[np.ndarray, "unit period"],
    size: Float[np.ndarray, "unit period"],
    value: Float[np.ndarray, "unit period"],
    names: np.ndarray,
    periods: np.ndarray,
) -> dict[str, Any]:
    """How many are doubted, and the place and `value` of the one whose `size` is greatest."""
    unit, period = np.unravel_index(np.where(doubted, size, 0).argmax(), size.shape)
    worst = {"area": names[unit], "period": periods[period], "value": value[unit, period]}
    return {"count": doubted.sum(), "size": doubted.size} | worst
