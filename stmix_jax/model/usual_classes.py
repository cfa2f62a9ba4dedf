"""Each round's most common income classes, and the round whose classes another period takes."""

import numpy as np
from jaxtyping import Bool, Float

from ..data.income_data import IncomeData


def nearest_round(data: IncomeData, period: float) -> int:
    """Its position in `data.rounds`; the later of two that are equally near, as in `data.tail_edges`."""
    distance = np.abs(data.rounds - period)
    return int(np.flatnonzero(distance == distance.min())[-1])


def usual_edges(data: IncomeData) -> Float[np.ndarray, "round edge"]:
    """The class edges that most areas have in each round: in base prices, from 0, padded with inf."""
    cells, usual = data.cells, []
    for index in range(len(data.rounds)):
        edges = cells.edges[cells.round == index]
        if (edges == edges[0]).all():
            usual.append(edges[0])
        else:
            kinds, times = np.unique(edges, axis=0, return_counts=True)
            usual.append(kinds[times.argmax()])
    return np.stack(usual)


def has_usual_edges(data: IncomeData) -> Bool[np.ndarray, " cell"]:
    """Whether each observed area-round has exactly the `usual_edges` of its round."""
    return np.asarray((data.cells.edges == usual_edges(data)[data.cells.round]).all(axis=1))
