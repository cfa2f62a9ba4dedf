"""What each area's own table says, without the model."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from ..data.income_data import IncomeData
from ..measures.definitions import Measure
from ..windows import spans_in

# The standard error of reading between two class edges, in parts of that class's share.
_INTERPOLATION = 0.02
_FIGURES = ["estimate", "low", "high"]


def own_figures(data: IncomeData, measure: Measure, level: float) -> pd.DataFrame | None:
    """Columns area, period, span, estimate, low and high; or None, if the figure would need a model.

    A quantile or a share is read between two class edges as if incomes there were log-normal, and so is
    missing in the lowest and the open class. A mean is the published one.
    """
    reach, cells = ndtri((1 + level) / 2), data.cells
    if measure.family == "mean" and (means := data.known_means) is not None:
        means = means[~means["group"].duplicated(keep=False)]
        mean, half = means["mean"], reach * means["se"]
        figures = {"estimate": mean, "low": mean - half, "high": mean + half}
        return means[["area", "period"]].assign(span=spans_in(means), **figures)
    is_share = measure.family == "share_below" and isinstance(measure.line, float)
    if not is_share and measure.family not in ("median", "quantile"):
        return None
    tables = zip(cells.edges, cells.counts, strict=True)
    table = pd.DataFrame([_read_off(*each, measure, reach) for each in tables], columns=_FIGURES)
    return table.assign(
        area=data.areas[cells.area], period=data.rounds[cells.round], span=data.spans
    ).dropna()


def _read_off(
    edges: Float[np.ndarray, " edge"], counts: Float[np.ndarray, " group"], measure: Measure, reach: float
) -> Float[np.ndarray, " 3"]:
    size, logs = counts.sum(), np.log(edges[1:][np.isfinite(edges[1:])])
    # An empty end of a sample is taken to hold half a household.
    least = min(0.5 / size, 0.25)
    below = (counts.cumsum()[: len(logs)] / size).clip(least, 1 - least)
    if isinstance(measure.line, float):
        share = ndtr(np.interp(np.log(measure.line), logs, ndtri(below), np.nan, np.nan))
    else:
        share = measure.highest_quantile if below[0] <= measure.highest_quantile <= below[-1] else np.nan
    between = np.interp(share, below[:-1], np.diff(below)) if len(below) > 1 else 0
    half = reach * np.sqrt(share * (1 - share) / size + (_INTERPOLATION * between) ** 2)
    shares = (share + half * np.array([0, -1, 1])).clip(0, 1)
    if isinstance(measure.line, float):
        return shares
    return np.exp(np.interp(ndtri(shares), ndtri(below), logs, -np.inf, np.inf))
