"""Crude means from class midpoints, with their sampling variances."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from ..data.cells import Cells
from ..data.income_data import IncomeData
from ..errors import warn
from .layout import check_arguments, doubted_cells, estimates_table


def crude(data: IncomeData, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate each observed area-round's mean income from its own class midpoints.

    The open class is given the width of the class below it. The sampling variance is the variance of the
    midpoints over the sample size.

    Args:
        data: The counts.
        level: The probability within the normal interval.

    Returns:
        A row for each observed area and round, in the layout of `summarize`. `sd` is the standard error.

    Warns:
        StmixWarning: If all of an area's households are in one class. The midpoints then have no variance,
            and that of a uniform spread over the class stands in.
    """
    check_arguments(data, level)
    mean, variance = crude_moments(data)
    sd = np.sqrt(variance)
    reach = ndtri((1 + level) / 2) * sd
    columns = {"estimate": mean, "sd": sd, "low": mean - reach, "high": mean + reach}
    return estimates_table(data, data.cells.area, data.rounds[data.cells.round], {"mean": columns})


def midpoints(cells: Cells) -> tuple[Float[np.ndarray, "cell group"], Float[np.ndarray, "cell group"]]:
    """Midpoints and widths of the classes. Padding repeats the open class."""
    rows, top = np.arange(len(cells.edges)), np.isfinite(cells.edges).sum(1) - 1
    last, before = cells.edges[rows, top, None], cells.edges[rows, top - 1, None]
    lower = np.minimum(cells.edges[:, :-1], last)
    upper = np.minimum(cells.edges[:, 1:], 2 * last - before)
    return (lower + upper) / 2, upper - lower


def crude_moments(data: IncomeData) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, " cell"]]:
    """The crude mean and its sampling variance."""
    middle, width = midpoints(data.cells)
    size = data.cells.counts.sum(1)
    share = data.cells.counts / size[:, None]
    mean = (share * middle).sum(1)
    spread = (share * (middle - mean[:, None]) ** 2).sum(1)
    one_class = (share > 0).sum(1) == 1
    if one_class.any():
        warn("all-in-one-class", **doubted_cells(data, one_class))
    return mean, np.where(one_class, (share * width**2).sum(1) / 12, spread) / size
