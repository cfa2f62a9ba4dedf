"""Published mean incomes, of areas or of groups of them."""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ...data.income_data import IncomeData
from ...data.windows import span_of, spans_in
from ...distribution.classes import Classes
from ...distribution.incomes import Incomes
from ...numerics import Array, namespace
from ..layout import Layout
from ..options import Model, is_continuous
from ..tail import pooled_shift, tail_shape, top_shares
from .averages import Averages
from .base import Anchor, CellIndex, Stages

_LOOSENING = 0.02
"""What a year's distance adds to the limit on a log mean."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownMeans(Averages):
    lower: Float[Array, "3 member"]
    """0 and the last two class edges, in units of the center of income."""
    pooled_shift: Float[Array, " member"]

    name = "known_means"
    tells_tail = True

    @classmethod
    def of(cls, data: IncomeData, model: Model, cells: CellIndex, income_center: float) -> Self | None:
        if (table := data.known_means) is None or (table := table[table["period"].isin(cells.rounds)]).empty:
            return None
        fields = cls.fields_of(table, "mean", data, cells)
        area, round, _ = (each[fields["cell"]] for each in cells.cells)
        edges = np.stack([data.tail_edges(each) for each in cells.rounds])[round, area]
        return cls(
            **fields | {"log_value": fields["log_value"] - income_center},
            lower=np.pad(edges.T, [(1, 0), (0, 0)]) / np.exp(income_center),
            pooled_shift=np.array([pooled_shift(data, model, each) for each in cells.rounds])[round],
        )

    def of_members(self, layout: Layout, values: Float[Array, "channel member"]) -> Float[Array, " member"]:
        """The mean of the mixture with the model's tail, before any class factors or departures."""
        body = Incomes(Classes(layout.mixture(values), self.lower))
        top = tail_shape(layout.model, *top_shares(body, self.lower[1]))
        return replace(body, top=top.shifted(self.pooled_shift + layout.channel(values, "tail")[0])).mean()

    @classmethod
    def anchor(cls, data: IncomeData, model: Model, period: float) -> Anchor | None:
        """Class factors, departures and the tail's part by period would all move a mean from the chains'.

        So each member may move only so far that its group stays within about one standard error: by one
        limit for the systematic step, which adds up over the members, and by another for the noise. In
        continuous time the limits loosen with the distance from the mean's own period.
        """
        if (table := data.known_means) is None:
            return None
        distance = np.abs(table["period"].to_numpy() - period) + np.abs(spans_in(table) - span_of(period))
        used = ((distance == 0) | is_continuous(model)) & (table["weight"] > 0).to_numpy()
        table, distance = table[used], distance[used]
        members = table.groupby("group")["area"].transform("size").to_numpy()
        room = (table["se"] / table["mean"] / table["weight"]).to_numpy(float) / 2
        areas, limits = pd.Index(data.areas).get_indexer(table["area"]), np.full((2, len(data.areas)), np.inf)
        for limit, share in zip(limits, (members, np.sqrt(members)), strict=True):
            np.minimum.at(limit, areas, np.hypot(room / share, _LOOSENING * distance))
        own_mean = np.isin(np.arange(len(data.areas)), areas[(members == 1) & (distance == 0)])
        return Anchor(limits, _held, own_mean) if len(table) else None


def _held(limits: Float[Array, "2 area 1"], stages: Stages) -> Incomes:
    """The steps from the sampled mean to the expected and on to the drawn one, each softly clipped."""
    sampled, expected, drawn = (each.mean() for each in stages[:3])
    xp = namespace(drawn)
    steps = xp.log(xp.stack([expected / sampled, drawn / expected]))
    mean = sampled * xp.exp((steps / xp.sqrt(1 + (steps / limits) ** 2)).sum(axis=0))
    return stages.drawn.with_mean(mean, stages.certainty)
