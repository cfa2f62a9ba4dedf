"""Warnings about evaluated measures, each naming its worst case."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from ..errors import Message, Option, warn

# The two tails disagree where one's open-class mean is this many times the other's, and the area's mean
# moves by this share as a result.
TAIL_RATIO, TAIL_EFFECT = 1.5, 0.05
MOST_OF_THE_INCOME = 0.5


def warn_of_infinities(
    finite: Bool[np.ndarray, "unit period measure"],
    names: np.ndarray,
    periods: np.ndarray,
    measures: Sequence[str],
) -> None:
    if not finite.all():
        unit, period, measure = np.argwhere(~finite)[0]
        warn(
            f"{np.sum(~finite)} result(s) have draws that are not finite, such as {measures[measure]} of "
            f"{names[unit]!r} in {periods[period]:g}. A moment may not exist under this tail, or a custom "
            "measure is undefined there. Try a measure built on quantiles."
        )


def warn_of_open_class(
    share: Float[np.ndarray, "unit period"], names: np.ndarray, periods: np.ndarray
) -> None:
    if (most := share > MOST_OF_THE_INCOME).any():
        unit, period = np.unravel_index(np.where(most, share, 0).argmax(), share.shape)
        warn(
            Message(
                f"The open top class holds most of the income in {most.sum():,} of {most.size:,} "
                f"area-periods: {share[unit, period]:.0%} for {names[unit]!r} in {periods[period]:g}. "
                "There the mean and inequality rest more on the assumed tail than on the counts; see the "
                "column open_class_share. Prefer the median, get a table with a higher top class, or give "
                "published means as ",
                Option("known_means"),
                ".",
            )
        )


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
        unit, period = np.unravel_index(np.where(far, distance, 0).argmax(), far.shape)
        warn(
            Message(
                f"The mixture's mean income in the open top class is far from the {tail.title()} one in "
                f"{far.sum()} of {far.size} area-periods: {ratio[unit, period]:.3g} times it for "
                f"{names[unit]!r} in {periods[period]:g}. Counts say nothing about incomes inside that "
                "class, so the mean and inequality may be far off. Use ",
                Option("tail", tail),
                ", which cannot run away.",
            )
        )


def warn_of_unmatched_means(tail: str) -> None:
    warn(
        Message(
            "The known means do not constrain ",
            Option("tail", "mixture"),
            ", so these results need not agree with them. They were fitted with ",
            Option("tail", tail),
            "; use that.",
        )
    )
