"""Finding areas that are the sum of others, such as a city that is listed beside its districts."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from ...messages import Message
from ...messages.phrases import named
from ...windows import spans_in
from ..report import Report
from .grouped import Grouped
from .totals import rounding_of

_MOST_FOR_ALL_SUBSETS = 12
_MOST_LEVELS = 4
_FALSE_ALARM = 0.005
# For sums that are only near: through rounding, noise, or parts that are withheld.
_LEVELS_ABOVE = 3
_FEWEST_PARTS = 4
_NEAR = 0.02
_MOST_WITHHELD = 0.25

Candidate = tuple[int, Int[np.ndarray, " part"], int]
"""A parent, its parts, and among how many tries they were found."""


def doubt_parents(grouped: Grouped, report: Report) -> None:
    """Parts are sought among all other areas, next to the parent by id or in the file, or in any few."""
    keys, rounding = grouped.keys, rounding_of(grouped.counts)
    position = keys["position"].to_numpy() if "position" in keys else np.arange(len(keys))
    ids = keys["area"].to_numpy(object)

    def share_prefix(parent: int, parts: np.ndarray) -> bool:
        """Codes such as 01 or 01000 beside 01001 single out the parts beforehand."""
        stem = ids[parent].rstrip("0")
        return len(stem) > 1 and all(each.startswith(stem) for each in ids[parts])

    found: dict[int, np.ndarray] = {}
    filled = np.flatnonzero(grouped.totals > 0)
    period = keys["period"].to_numpy()[filled] + 1j * spans_in(keys)[filled]
    for cells in np.split(filled, np.flatnonzero(np.diff(period)) + 1):
        for _ in range(_MOST_LEVELS):
            counts, edges = grouped.counts[cells], grouped.edges[cells]
            new = {
                int(cells[parent]): cells[parts]
                for parent, parts, tries in _candidates(counts, position[cells], rounding)
                if (edges[parts] == edges[parent]).all()
                and _is_sum(
                    counts[parent],
                    counts[parts],
                    rounding,
                    1 if share_prefix(cells[parent], cells[parts]) else tries,
                )
            }
            if not new:
                break
            found |= new
            cells = cells[~np.isin(cells, list(new))]
        _doubt_near_sums(grouped, cells, rounding, report)
    if found:
        names = keys["name"].to_numpy(object) if "name" in keys else ids
        sums = {}
        for parent, parts in sorted(found.items()):
            area = named(ids[parent], names[parent])
            sums[ids[parent]] = Message("sum-of-areas", area=area, size=len(parts), parts=sorted(ids[parts]))
        report.doubt("sums-among-areas", sums=list(sums.values()))


def _doubt_near_sums(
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


def _candidates(
    counts: Float[np.ndarray, "cell group"], position: np.ndarray, rounding: float
) -> Iterator[Candidate]:
    size, totals = len(counts), counts.sum(axis=1)
    if size < 3:
        return
    if size <= _MOST_FOR_ALL_SUBSETS:
        subsets = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
        subsets = subsets[subsets.sum(axis=1) > 1]
        sums = subsets @ counts
        for parent in np.flatnonzero(totals > np.sort(totals)[1]):
            misfit = np.where(subsets[:, parent], np.inf, np.abs(sums - counts[parent]).sum(axis=1))
            yield int(parent), np.flatnonzero(subsets[misfit.argmin()]), len(subsets)
    for order in (np.arange(size), np.argsort(position, kind="stable")):
        for run in (order, order[::-1]):
            # The run after each area whose total comes nearest to the area's own.
            sums = counts[run].cumsum(axis=0)
            reached = totals[run].cumsum()
            end = np.searchsorted((reached[1:] + reached[:-1]) / 2, reached + totals[run])
            parts = end - np.arange(size)
            close = np.abs(sums[end] - sums - counts[run]) <= _slack(counts[run], parts[:, None], rounding)
            for start in np.flatnonzero(close.all(axis=1) & (parts > 1)):
                yield run[start], run[start + 1 : end[start] + 1], 4 * size
    yield int(totals.argmax()), np.delete(np.arange(size), totals.argmax()), 1


def _slack(counts: np.ndarray, parts: np.ndarray | int, rounding: float) -> np.ndarray:
    return rounding * np.sqrt(np.maximum(parts, 0) + 1) + 0.002 * counts


def _is_sum(
    whole: Float[np.ndarray, " group"], parts: Float[np.ndarray, "part group"], rounding: float, tries: int
) -> bool:
    """Equal to rounding, and more closely than the chance agreement of Poisson counts explains."""
    misfit = np.abs(parts.sum(axis=0) - whole)
    if (misfit > _slack(whole, len(parts), rounding)).any():
        return False
    # Areas with the very same shares agree in every class if their sizes happen to add up.
    if len(parts) == 2 and np.allclose(parts[0] / parts[0].sum(), whole / whole.sum()):
        return False
    chance = np.minimum((2 * misfit + rounding) / np.sqrt(4 * np.pi * np.maximum(whole, 1e-9)), 1).prod()
    return bool(chance * tries < _FALSE_ALARM)
