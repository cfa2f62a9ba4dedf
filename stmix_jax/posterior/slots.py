"""One set of classes for all rounds, so that class edges, and all that is by class, can move in time.

A *slot* is a class of the finest table. A coarser table is cut at matching edges, so each of its classes
holds one slot or more. The open class is always the last slot.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import linear_sum_assignment

from ..data.cells import last_two_edges
from ..data.income_data import IncomeData
from ..model.usual_classes import tabled_rounds, usual_edges
from .timeline import linear_weights

_NEAR = 1.15
"""An area takes its round's class factors if its edges are within this factor of the usual ones."""


def _matched(
    edges: Float[np.ndarray, " edge"], finest: Float[np.ndarray, " slot"], prices: float
) -> Int[np.ndarray, " edge"]:
    """The slot that each class starts. Offices keep their edges either in real or in nominal terms."""
    costs = [np.log(edges[1:-1, None] * factor / finest[1:-1]) ** 2 for factor in (1, prices)]
    matches = [(cost[found].sum(), found[1]) for cost in costs for found in [linear_sum_assignment(cost)]]
    return np.r_[0, 1 + np.sort(min(matches, key=lambda match: match[0])[1]), len(finest) - 1]


class Slots:
    def __init__(self, data: IncomeData) -> None:
        cells, tabled = data.cells, tabled_rounds(data)
        self.rounds, self._data = data.rounds[tabled], data
        rounds, edges = np.r_[tabled, cells.round], np.concatenate([usual_edges(data)[tabled], cells.edges])
        # A kind of table is a set of edges.
        kinds, first, kind = np.unique(edges, axis=0, return_index=True, return_inverse=True)
        sizes = np.isfinite(kinds).sum(axis=1)
        best = int(np.argmax(np.bincount(kind) * (sizes == sizes.max())))
        finest, prices = kinds[best, : sizes[best]], [data.price_factor(each) for each in self.rounds]
        price = np.array(prices)[np.searchsorted(tabled, rounds[first])]
        self.count = len(finest)
        self._lower = np.zeros((len(kinds), self.count))
        self._member = np.zeros((len(kinds), self.count), int)
        for index, own in enumerate(each[:size] for each, size in zip(kinds, sizes, strict=True)):
            starts = _matched(own, finest, price[best] / price[index])
            logs = np.log(finest[1:])
            shifts = np.interp(logs, logs[starts[1:] - 1], np.log(own[1:] / finest[starts[1:]]))
            self._lower[index, 1:] = np.exp(logs + shifts)
            self._lower[index, starts] = own
            self._member[index] = np.searchsorted(starts, np.arange(self.count), "right") - 1
        self._tail_edges, self._usual, of_cells = last_two_edges(kinds), *np.split(kind, [len(tabled)])
        self.member: Int[np.ndarray, "cell slot"] = self._member[of_cells]
        """The class that holds each slot."""
        self._kind = np.repeat(self._usual[:, None], len(data.areas), axis=1)
        self._kind[np.searchsorted(tabled, cells.round), cells.area] = of_cells

    def _between(
        self, by_kind: Float[np.ndarray, "kind edge"], period: float
    ) -> Float[np.ndarray, "edge area"]:
        weights = linear_weights(self.rounds, period)
        return np.sum([weights[at] * by_kind.T[:, self._kind[at]] for at in np.flatnonzero(weights)], axis=0)

    def lower(self, period: float) -> Float[np.ndarray, "slot area"]:
        """In a round, an area has its own table's classes, or else the usual ones."""
        return self._between(self._lower, period)

    def tail_edges(self, period: float) -> Float[np.ndarray, "2 area"]:
        return self._between(self._tail_edges, period)

    def usual_classes(self, at: int) -> tuple[Int[np.ndarray, " slot"], Bool[np.ndarray, " area"]]:
        """In one of `rounds`: the usual class that holds each slot, and the areas whose slots are alike."""
        usual = self._usual[at]
        ratios = np.abs(np.log(self._lower[:, 1:] / self._lower[usual, 1:])).max(axis=1)
        return self._member[usual], (ratios < np.log(_NEAR))[self._kind[at]]
