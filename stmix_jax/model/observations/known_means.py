"""Published mean incomes, of areas or of groups of them."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...data.income_data import IncomeData
from ...distribution.base import Batch
from ...distribution.classes import Classes
from ...distribution.incomes import Incomes
from ...distribution.pieces import Pieces
from ...numerics import Array, namespace
from ...windows import period_of, span_of, spans_in
from ..layout import Layout
from ..options import Model, is_continuous, sees_within_classes
from ..tail import rule_constants, rule_shift, tail_shape, top_shares
from .averages import Averages
from .base import Anchor, CellIndex, Figures, Stages

_OWN_SD, _COMMON_SD = 0.025, 0.005
"""Of what departures and the tail add to a log mean: in one area, and in all alike."""
_LOOSENING = 0.02
"""What a year's distance adds to the limit on a log mean."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnownMeans(Averages):
    lower: Float[Array, "3 member"]
    """0 and the last two class edges, in units of the center of income."""
    constants: Float[Array, "4 member"]
    """See `rule_constants`."""
    is_overall: bool = field(metadata={"static": True})

    name = "known_means"
    tells_tail = True

    @classmethod
    def of(cls, data: IncomeData, model: Model, cells: CellIndex, income_center: float) -> Self | None:
        if (table := data.known_means) is None or (table := table[table["period"].isin(cells.rounds)]).empty:
            return None
        fields = cls.fields_of(table, "mean", data, cells)
        area, round, _ = (each[fields["cell"]] for each in cells.cells)
        edges = np.stack([data.tail_edges(each) for each in cells.rounds])[round, area]
        if sees_within_classes(model):
            # The chains' mean lacks what is drawn later. Held to a precise figure, it would bend the mixture.
            squares = np.bincount(fields["group"], fields["weight"] ** 2)
            fields["relative_se"] = np.sqrt(fields["relative_se"] ** 2 + _OWN_SD**2 * squares + _COMMON_SD**2)
        return cls(
            **fields | {"log_value": fields["log_value"] - income_center},
            lower=np.pad(edges.T, [(1, 0), (0, 0)]) / np.exp(income_center),
            constants=np.stack([rule_constants(data, model, each) for each in cells.rounds])[
                round, :, area
            ].T,
            is_overall=bool(table.groupby("period")["group"].nunique().max() == 1 < table["area"].nunique()),
        )

    def tells_areas(self, model: Model) -> bool:
        """One overall mean a round cannot, and tails that only their prior tells would stall the chains."""
        return not sees_within_classes(model) or not self.is_overall

    def of_members(self, layout: Layout, values: Float[Array, "channel member"]) -> Float[Array, " member"]:
        """The mean of the mixture with the model's tail, before any class factors or departures."""
        body = Incomes(Classes(layout.mixture(values), self.lower))
        shares = top_shares(body, self.lower[1])
        shift = rule_shift(self.constants, shares[1]) + layout.channel(values, "tail")[0]
        return replace(body, top=tail_shape(layout.model, *shares).shifted(shift)).mean()

    @classmethod
    def figures(cls, data: IncomeData, member: Int[np.ndarray, "cell slot"]) -> Figures | None:
        table = data.known_means
        assert table is not None
        table = table.assign(row=np.arange(len(table)), value=np.log(table["mean"]))
        alone = (table.groupby("group")["area"].transform("size") == 1).to_numpy()
        value, variance = (
            np.where(alone, table["value"], np.nan),
            (table["se"] / table["mean"]).to_numpy() ** 2,
        )
        area, periods = (
            pd.Index(data.areas).get_indexer(table["area"]),
            list(map(period_of, table["period"], spans_in(table))),
        )
        return Figures(area, periods, value[:, None], variance[:, None], np.array([_OWN_SD]), table[~alone])

    @staticmethod
    def measured(incomes: Incomes, pieces: Pieces) -> Float[Array, "1 area draw"]:
        return namespace(incomes.probability).log(incomes.mean())[None]

    @staticmethod
    def imposed(
        incomes: Incomes, pieces: Pieces, target: Float[Array, "1 area draw"], certainty: Batch
    ) -> Incomes:
        return incomes.with_mean(namespace(target).exp(target[0]), certainty)

    @classmethod
    def anchor(cls, data: IncomeData, model: Model, period: float) -> Anchor | None:
        """Class factors, departures and the tail's part by period would all move a mean from the chains'.

        So each member may move only so far that its group stays within about one standard error: by one
        limit for the systematic step, which adds up over the members, and by another for the noise. In
        continuous time the limits loosen with the distance from the mean's own period.
        """
        if (table := data.known_means) is None or sees_within_classes(model):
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
