"""The warning for new values that the fit has not seen the like of."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from ..errors import warn
from ..model.formula.design import Design, Values

# Far outside the fitted range is this share of its width for one value. For a period's median, which a
# change of unit moves even where the range is wide, it is this many standard deviations.
WIDTHS, DEVIATIONS = 0.25, 0.5


def warn_if_far_out(
    design: Design,
    names: Sequence[str],
    values: Values,
    fitted: Float[np.ndarray, "cell term"],
    changed: Bool[np.ndarray, "period area"],
) -> None:
    """`values` are those of `names` in the design's periods, and `fitted` those of the observed cells."""
    for name, new, seen in zip(names, np.moveaxis(values, 2, 0), fitted.T, strict=True):
        seen = seen[np.isfinite(seen)]
        if not seen.size:
            continue
        low, high = seen.min(), seen.max()
        median = np.ma.median(np.ma.masked_invalid(new), axis=1).filled(low)
        shifted = np.maximum(low - median, median - high) > DEVIATIONS * seen.std()
        beyond = np.where(changed & np.isfinite(new), np.maximum(low - new, new - high), 0)
        far = beyond > np.where(shifted, 0, WIDTHS * (high - low))[:, None]
        if far.any():
            period, area = np.unravel_index(np.where(far, beyond, 0).argmax(), far.shape)
            worst = {"value": new[period, area], "area": design.areas[area], "period": design.periods[period]}
            warn("far-outside-fitted-range", name=name, low=low, high=high, size=int(far.sum()), **worst)
            return
