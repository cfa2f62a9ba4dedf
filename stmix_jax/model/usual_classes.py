"""Each round's most common income classes, and the round whose classes another period takes."""

import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.income_data import IncomeData
from ..windows import cells_by_period


def tables_of(data: IncomeData) -> dict[float, Int[np.ndarray, " cell"]]:
    """The cells of each round or window that has counts."""
    return cells_by_period(data.rounds[data.cells.round], data.spans)


def tabled_rounds(data: IncomeData) -> Int[np.ndarray, " tabled"]:
    """The positions of the rounds in which some table ends. Only single years have others."""
    return np.flatnonzero(np.bincount(data.cells.round))


def nearest_round(data: IncomeData, period: float) -> int:
    """Of the `tabled_rounds`; the later of two that are equally near, as in `data.tail_edges`."""
    tabled = tabled_rounds(data)
    distance = np.abs(data.rounds[tabled] - period)
    return int(tabled[distance == distance.min()][-1])


def usual_edges(data: IncomeData) -> Float[np.ndarray, "round edge"]:
    """The class edges that most areas have in each round: in base prices, from 0, padded with inf."""
    cells, usual = data.cells, []
    for period in data.rounds:
        edges = cells.edges[cells.round == nearest_round(data, period)]
        if (edges == edges[0]).all():
            usual.append(edges[0])
        else:
            kinds, times = np.unique(edges, axis=0, return_counts=True)
            usual.append(kinds[times.argmax()])
    return np.stack(usual)


def has_usual_edges(data: IncomeData) -> Bool[np.ndarray, " cell"]:
    """Whether each observed area-round has exactly the `usual_edges` of its round."""
    return np.asarray((data.cells.edges == usual_edges(data)[data.cells.round]).all(axis=1))
