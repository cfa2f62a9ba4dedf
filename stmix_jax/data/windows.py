"""Averages over the years of windows."""

import numpy as np
from jaxtyping import Float, Int

from ..windows import Window, cells_by_period, period_of, span_of, spans_in, years_of

__all__ = ["Window", "cells_by_period", "period_of", "span_of", "spans_in", "window_means", "years_of"]


def window_means(
    by_round: Float[np.ndarray, "round *rest"],
    last: Int[np.ndarray, " cell"],
    span: Int[np.ndarray, " cell"],
    *within: Int[np.ndarray, " cell"],
) -> Float[np.ndarray, "cell *rest"]:
    """For each cell the mean over its rounds. `within` picks its own entry on the next axes."""
    total = np.array(by_round[last, *within], float)
    for back in range(1, span.max(initial=1)):
        longer = span > back
        total[longer] += by_round[last[longer] - back, *(each[longer] for each in within)]
    return (total.T / span).T
