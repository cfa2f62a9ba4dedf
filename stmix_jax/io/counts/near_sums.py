"""A total among its parts whose sum is only near: through rounding, noise, or parts that are withheld."""

import numpy as np
from jaxtyping import Int

from ...messages import Message
from ..report import Report
from .grouped import Grouped

_LEVELS_ABOVE = 3
_FEWEST_PARTS = 4
_NEAR = 0.02
_MOST_WITHHELD = 0.25


def doubt_near_sums(
    grouped: Grouped, cells: Int[np.ndarray, " cell"], rounding: float, report: Report
) -> None:
    """Hold each of the largest `cells`, which are of one round, against all that are smaller."""
    keys, withheld = grouped.keys, grouped.withheld
    cells = cells[np.argsort(-grouped.totals[cells], kind="stable")]
    for rank, cell in enumerate(cells[:_LEVELS_ABOVE]):
        whole, smaller = grouped.counts[cell], cells[rank + 1 :]
        is_alike = (grouped.edges[smaller] == grouped.edges[cell]).all(axis=1)
        if is_alike.sum() < _FEWEST_PARTS:
            continue
        # Areas in other classes can only be compared by their totals.
        short = whole - grouped.counts[smaller[is_alike]].sum(axis=0)
        parts = grouped.totals[smaller]
        missing = 0 if withheld is None else (withheld["period"] == keys["period"].iloc[cell]).sum()
        hidden = min(2 * missing * parts.mean(), _MOST_WITHHELD * whole.sum())
        slack = np.minimum(_NEAR * whole + rounding * np.sqrt(len(parts)), 0.1 * whole)
        fits_classes = (short >= -slack) & (short <= slack + hidden + parts[~is_alike].sum())
        unexplained = whole.sum() - parts.sum()
        if fits_classes.all() and -slack.sum() <= unexplained <= slack.sum() + hidden:
            places = keys.filter(["area", "name"])
            larger = [Message("larger-sums", cells=places.iloc[cells[:rank]])] if rank else []
            report.doubt("near-sum-among-areas", cell=places.iloc[[cell]], larger=larger)
            return
