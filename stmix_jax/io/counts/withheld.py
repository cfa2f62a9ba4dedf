"""Keeping the areas of which some classes are withheld."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from .grouped import Grouped


def filled_in(grouped: Grouped, whole: Float[np.ndarray, " cell"], rounding: int) -> Grouped:
    """Counts of NaN become one class, with those between them, which has what the others lack of `whole`."""
    hidden, counts = np.isnan(grouped.counts), np.nan_to_num(grouped.counts)
    cells = np.flatnonzero(hidden.any(axis=1))
    first, rest = hidden.argmax(axis=1)[cells], (whole - counts.sum(axis=1))[cells]
    counts[cells, first] = rest.clip(min=0)
    # If nothing is left, the publisher has put those households into the class before, or the lowest's after.
    folded = rest <= (rounding if rounding > 1 else 0)
    after = hidden.sum(axis=1)[cells].clip(max=counts.shape[1] - 1)
    hidden[cells[folded], np.where(first > 0, first - 1, after)[folded]] = True
    inner = (hidden.cumsum(axis=1) > hidden) & (hidden[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    moe, incomes = (
        None if it is None else np.where(hidden, np.nan, it) for it in (grouped.moe, grouped.incomes)
    )
    return replace(grouped, counts=counts, moe=moe, incomes=incomes).merged(inner)
