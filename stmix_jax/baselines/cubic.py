"""Each area and round alone, by a monotone cubic through its cumulative counts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.linalg import solve_banded
from scipy.optimize.elementwise import find_root

from ..data.income_data import IncomeData
from ..errors import warn
from ..posterior.batches import slices
from ..result.settings import whole_number
from ..summaries.tables import named_intervals, stacked_intervals
from .layout import MEASURES, check_arguments, chosen_measures, doubted_cells, estimates_table, seeded

# The constants of binsmooth: the shortest tail, the flat stretch after it, and a step of shrinking.
SHORTEST_TAIL, FLAT_END, SHRINK = 1.05, 1.01, 0.995
CURVES_AT_ONCE = 20_000


def monotone_cubic(
    data: IncomeData,
    measures: str | Iterable[str] = MEASURES,
    *,
    match_means: bool = True,
    level: float = 0.95,
    draws: int = 200,
    seed: int = 0,
) -> pd.DataFrame:
    """Join each observed area-round's cumulative counts by a monotone cubic, using no other's counts.

    This is `splinebins` of R's binsmooth (von Hippel, Hunter and Drown 2017). The distribution ends at the
    income that gives it a target mean: the area's known mean, or else that of the class midpoints with the
    open class at 1.5 times its edge. If even a very short tail gives too high a mean, all edges shrink. If
    the open class is empty, a higher mean cannot be matched.

    Args:
        data: The counts, and any `known_means`. Those of groups of areas are not used.
        measures: Any of `"mean"`, `"median"` and `"gini"`.
        match_means: Whether to use the data's known means.
        level: The probability within the equal-tailed interval.
        draws: Replicates of a Bayesian bootstrap of the counts, in which a known mean varies independently
            by its standard error. They show sampling error only, and not that of the guess at the tail.
        seed: Seed of the bootstrap. The estimates do not depend on it.

    Returns:
        A row for each observed area, round and measure, in the layout of `summarize`.

    Warns:
        StmixWarning: If means are to be matched and the data have some, but not for every area-round.
    """
    check_arguments(data, level)
    names, cells, rng = chosen_measures(measures), data.cells, seeded(seed)
    draws = whole_number("draws", draws, 2, 10**6)
    mean, se = _known_means(data, match_means)
    classes = np.isfinite(cells.edges).sum(1)
    result = np.empty((len(classes), len(names), 4))
    for size in np.unique(classes):
        alike = np.flatnonzero(classes == size)
        for chunk in slices(len(alike), CURVES_AT_ONCE // draws):
            some = alike[chunk]
            # Replicate 0 is the data themselves.
            own = cells.counts[some, :size].T[..., None]
            replicates = rng.standard_gamma(own, (size, len(some), draws))
            replicates = np.where(replicates.sum(0) > 0, replicates, own)
            noise = np.pad(rng.standard_normal((len(some), draws)), ((0, 0), (1, 0)))
            curve = _matched(
                np.repeat(cells.edges[some, :size].T, draws + 1, axis=1),
                np.concatenate([own, replicates], axis=2).reshape(size, -1),
                (mean[some, None] * np.exp(noise * (se / mean)[some, None])).ravel(),
            )
            values = np.stack([getattr(curve, name)().reshape(len(some), -1) for name in names], axis=1)
            result[some] = stacked_intervals(values[..., 1:], level)
            result[some, :, 0] = values[..., 0]
    columns = {name: named_intervals(result[:, index]) for index, name in enumerate(names)}
    return estimates_table(data, cells.area, data.rounds[cells.round], columns)


def _known_means(data: IncomeData, wanted: bool) -> Float[np.ndarray, "2 cell"]:
    """Each cell's own mean and its standard error, or NaN."""
    known, cells = data.known_means, data.cells
    if known is None or not wanted:
        return np.full((2, len(cells.area)), np.nan)
    alone = known[~known["group"].duplicated(keep=False)].sort_values("se")
    alone = alone.drop_duplicates(["area", "period"]).set_index(["area", "period"])
    keys = pd.MultiIndex.from_arrays([data.areas[cells.area], data.rounds[cells.round]])
    found = alone[["mean", "se"]].reindex(keys).to_numpy(float).T
    if (lacking := np.isnan(found[0])).any():
        warn("cells-without-means", **doubted_cells(data, lacking))
    return found


class _Curve(NamedTuple):
    """Distribution functions that are cubic between knots."""

    income: Float[np.ndarray, "knot curve"]
    below: Float[np.ndarray, "knot curve"]
    density: Float[np.ndarray, "knot curve"]

    def within(self, part: float | Float[np.ndarray, " curve"]) -> Float[np.ndarray, "piece curve"]:
        """The value this part of the way along each piece."""
        width, rise = np.diff(self.income, axis=0), np.diff(self.below, axis=0)
        part = np.reshape(part, (1, -1))
        bend = (1 - part) * (width * self.density[:-1] - rise) - part * (width * self.density[1:] - rise)
        return self.below[:-1] + part * (rise + (1 - part) * bend)

    def mean(self) -> Float[np.ndarray, " curve"]:
        width = np.diff(self.income, axis=0)
        above = 1 - (self.below[:-1] + self.below[1:]) / 2 + width * np.diff(self.density, axis=0) / 12
        return (width * above).sum(0)

    def median(self) -> Float[np.ndarray, " curve"]:
        ends = (self.below[1:] < 0.5).sum(0) + np.arange(2)[:, None]
        piece = _Curve(*(np.take_along_axis(each, ends, axis=0) for each in self))
        part = np.full(ends.shape[1], 0.5)
        for step in 0.5 ** np.arange(2, 36):
            part += np.where(piece.within(part)[0] < 0.5, step, -step)
        return piece.income[0] + part * (piece.income[1] - piece.income[0])

    def gini(self) -> Float[np.ndarray, " curve"]:
        """The integral of F (1 - F) over the mean. Four Gauss points a piece are exact for it."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        below = np.stack([self.within((1 + node) / 2) for node in nodes])
        width = np.diff(self.income, axis=0)
        return np.einsum("n,npc,pc->c", weights / 2, below * (1 - below), width) / self.mean()


def _matched(
    edges: Float[np.ndarray, "group curve"],
    counts: Float[np.ndarray, "group curve"],
    known: Float[np.ndarray, " curve"],
) -> _Curve:
    """The curves that have the target means. `edges` are the classes' lower ones."""
    share = counts / counts.sum(0)
    below = np.pad(share.cumsum(0)[:-1], ((1, 2), (0, 0)), constant_values=((0, 1), (0, 0))).clip(max=1)
    middle = (edges + np.vstack([edges[1:], 2 * edges[-1]])) / 2
    target = np.where(np.isnan(known), (share * middle).sum(0), known)

    def ending_at(end: np.ndarray, which: np.ndarray | slice = slice(None)) -> _Curve:
        income = np.vstack([edges[:, which], end, FLAT_END * end])
        return _Curve(income, below[:, which], _monotone_slopes(income, below[:, which]))

    excess = ending_at(SHORTEST_TAIL * edges[-1]).mean() / target
    edges = edges * SHRINK ** np.ceil(np.log(excess) / -np.log(SHRINK)).clip(min=0)
    end = SHORTEST_TAIL * edges[-1]
    # A monotone cubic keeps at least a quarter of the open class's width above its edge, on average.
    room = np.flatnonzero(share[-1] > 1e-9)
    longest = end[room] + 4 * target[room] / share[-1, room]
    found = find_root(
        lambda log_end, which: np.log(ending_at(np.exp(log_end), which).mean() / target[which]),
        (np.log(end[room]), np.log(longest)),
        args=(room,),
        tolerances={"fatol": 1e-10},
    )
    # Rounding can leave the shortest tail a hair too long.
    end[room] = np.where(found.success, np.exp(found.x), end[room])
    return ending_at(end)


def _monotone_slopes(
    x: Float[np.ndarray, "knot curve"], y: Float[np.ndarray, "knot curve"]
) -> Float[np.ndarray, "knot curve"]:
    """A cubic spline's slopes at its knots, cut back as in Hyman (1983) so that the curve never falls.

    Each end piece has the third derivative of the cubic through the four nearest points. SciPy has neither
    that rule nor splines whose knots differ by curve.
    """
    width = np.diff(x, axis=0)
    secant = np.diff(y, axis=0) / width
    third = np.diff(np.diff(secant, axis=0) / (x[2:] - x[:-2]), axis=0) / (x[3:] - x[:-3])
    ends, one = 2 * secant[[0, -1]] + width[[0, -1]] ** 2 * third[[0, -1]], np.ones_like(x[0])
    lower, upper = np.vstack([width[1:], one]), np.vstack([one, width[:-1]])
    diagonal = np.vstack([one, 2 * (width[:-1] + width[1:]), one])
    slope = np.vstack([ends[0], 3 * (width[1:] * secant[:-1] + width[:-1] * secant[1:]), ends[1]])
    # All curves make one tridiagonal system.
    bands = [np.pad(upper, ((1, 0), (0, 0))), diagonal, np.pad(lower, ((0, 1), (0, 0)))]
    slope = solve_banded((1, 1), [each.ravel("F") for each in bands], slope.ravel("F")).reshape(x.T.shape).T
    beside = np.pad(secant, ((1, 1), (0, 0)), mode="edge")
    return slope.clip(0, 3 * np.minimum(beside[:-1], beside[1:]))
