"""Figures that a user can hold against the files: each round's totals, and one area's classes."""

import numpy as np
import pandas as pd

from ..data.income_data import IncomeData
from ..data.plausibility.units import typical_amounts
from ..messages import Message
from ..messages.phrases import FORMATS, number


def overview(data: IncomeData) -> Message:
    """Amounts are as published."""
    cells = data.cells
    period, sample = data.rounds[cells.round], cells.counts.sum(axis=1)
    lines = [Message("rounds-as-read")]
    for each, median in typical_amounts(period, cells)["median"].items():
        here, factor = period == each, data.price_factor(each)
        sizes = {"households": cells.households[here].sum(), "sample": sample[here].sum()}
        lines.append(
            Message(
                "round-as-read",
                period=number(each),
                areas=here.sum(),
                median=median / factor,
                factor=factor,
                **sizes,
            )
        )
    # The first area of the last round.
    cell = int(period.argmax())
    place = {"area": data.areas[cells.area[cell]], "name": data.names.iloc[cells.area[cell]]}
    lines.append(Message("classes-as-read", cell=pd.DataFrame([place]).assign(period=period[cell])))
    edges = cells.edges[cell] / data.price_factor(period[cell])
    for slot in np.flatnonzero(np.isfinite(edges[:-1])):
        count = cells.counts[cell, slot] * cells.households[cell] / sample[cell]
        lines.append(Message("class-as-read", edges=FORMATS["class"](edges[slot:]), count=round(count, 1)))
    return Message("lines", messages=lines)
