"""Each class's total income, as tax tables give it.

The open class's mean tells the chains of the tail. The summaries then hold each draw to all the means.
"""

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
from jaxtyping import Float, Int

from ...data.cells import last_two_edges
from ...data.income_data import IncomeData
from ...distribution.base import Batch
from ...distribution.incomes import Incomes
from ...distribution.pieces import Pieces
from ...numerics import Array, namespace
from ...windows import period_of
from ..layout import Layout
from ..options import Model, sees_within_classes
from ..tail import rule_constants, rule_shift, tail_shape
from .averages import Averages
from .base import CellIndex, Figures

# The variance of one household's figure: its place in a closed class, and its excess in the open one.
_PLACE_VARIANCE, _EXCESS_VARIANCE = 1 / 12, 2.0
_PLACE_SD, _EXCESS_SD = 0.01, 0.15
_LEAST_EXCESS = 0.01


def _figures(data: IncomeData) -> Float[np.ndarray, "cell income_class"]:
    """The place of a closed class's mean between its edges, and the log of the open class's mean excess."""
    assert data.class_means is not None
    lower, upper = data.cells.edges[:, :-1], data.cells.edges[:, 1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.log(np.maximum(data.class_means / lower - 1, _LEAST_EXCESS))
        return np.where(upper < np.inf, np.clip((data.class_means - lower) / (upper - lower), 0, 1), excess)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClassTotals(Averages):
    """Its values are the shifts that give the tail's rule, at an area's own shares, the published mean."""

    name = "class_means"
    tells_tail = True

    @classmethod
    def serves(cls, model: Model) -> bool:
        return sees_within_classes(model)

    @classmethod
    def of(cls, data: IncomeData, model: Model, cells: CellIndex, income_center: float) -> Self | None:
        if data.class_means is None or not cls.serves(model):
            return None
        tables, top = data.cells, np.isfinite(data.cells.edges).sum(axis=1, keepdims=True) - 1
        excess, counted = (np.take_along_axis(each, top, 1)[:, 0] for each in (_figures(data), tables.counts))
        if not len(known := np.flatnonzero(np.isfinite(excess))):
            return None
        area, round, edges = tables.area[known], tables.round[known], last_two_edges(tables.edges[known]).T
        shares = tables.counts[known] / tables.counts[known].sum(axis=1, keepdims=True)
        above = [(shares * (tables.edges[known, :-1] >= edge[:, None])).sum(axis=1) for edge in edges]
        rule = tail_shape(model, above[0], above[1], np.log(edges[1] / edges[0]))
        constants = np.stack([rule_constants(data, model, each) for each in cells.rounds])[round, :, area].T
        shift = np.log(rule.thinness / rule.with_mean_excess(np.exp(excess[known])).thinness)
        return cls(
            cell=cells.find(area, round, data.spans[known]),
            group=np.arange(len(known), dtype=np.int32),
            weight=np.ones(len(known)),
            log_value=shift - rule_shift(constants, above[1]),
            relative_se=np.sqrt(_EXCESS_SD**2 + _EXCESS_VARIANCE / counted[known]),
            tied=0,
        )

    def of_members(self, layout: Layout, values: Float[Array, "channel member"]) -> Float[Array, " member"]:
        return namespace(values).exp(layout.channel(values, "tail")[0])

    @classmethod
    def figures(cls, data: IncomeData, member: Int[np.ndarray, "cell slot"]) -> Figures | None:
        """A class that is coarser than other tables' is left out. Full counts have no sampling error."""
        cells, slots = data.cells, member.shape[1]
        alone = (member[:, :, None] == member[:, None]).sum(axis=2) == 1
        value, counts = (np.take_along_axis(each, member, 1) for each in (_figures(data), cells.counts))
        unsampled = np.maximum(1 - cells.counts.sum(axis=1) / cells.households, 0)[:, None]
        variance = (
            np.r_[[_PLACE_VARIANCE] * (slots - 1), _EXCESS_VARIANCE] * unsampled / np.maximum(counts, 1e-9)
        )
        periods = list(map(period_of, data.rounds[cells.round], data.spans))
        usual_sd = np.r_[[_PLACE_SD] * (slots - 1), _EXCESS_SD]
        return Figures(cells.area, periods, np.where(alone, value, np.nan), variance, usual_sd)

    @staticmethod
    def measured(incomes: Incomes, pieces: Pieces) -> Float[Array, "slot area draw"]:
        assert incomes.top is not None
        xp = namespace(incomes.probability)
        return xp.concatenate([pieces.positions(incomes), xp.log(incomes.top.mean_excess())[None]])

    @staticmethod
    def imposed(
        incomes: Incomes, pieces: Pieces, target: Float[Array, "slot area draw"], certainty: Batch
    ) -> Incomes:
        assert incomes.top is not None
        top = incomes.top.with_mean_excess(namespace(target).exp(target[-1]))
        return replace(pieces.with_positions(incomes, target[:-1]), top=top)
