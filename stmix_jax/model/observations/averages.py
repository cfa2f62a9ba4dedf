"""Published averages: the log of each is normal around that of a weighted mean over its member cells."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...data.income_data import IncomeData
from ...numerics import Array, namespace, segment_sum
from ...windows import spans_in
from ..layout import Layout, Predictors
from .base import CellIndex, Observation, Ties

# The work on groups that the normal approximation treats as wholes grows with the square of their number.
_MOST_TIED = 600


@dataclass(frozen=True)
class Averages(Observation):
    """A kind says only what is averaged. A group is one published figure; the largest groups come first."""

    cell: Int[Array, " member"]
    group: Int[Array, " member"]
    weight: Float[Array, " member"]
    log_value: Float[Array, " group"]
    relative_se: Float[Array, " group"]
    tied: int = field(metadata={"static": True})
    """How many groups are `ties`."""

    @staticmethod
    def fields_of(table: pd.DataFrame, column: str, data: IncomeData, cells: CellIndex) -> dict[str, Any]:
        """From a row for each member, with `group`, `area`, `period`, `weight`, this column and `se`."""
        _, first, group, sizes = np.unique(
            table["group"], return_index=True, return_inverse=True, return_counts=True
        )
        order = np.argsort(-sizes, kind="stable")
        value, se = (table[each].to_numpy(float)[first[order]] for each in (column, "se"))
        area = pd.Index(data.areas).get_indexer(table["area"])
        return {
            "cell": cells.find(area, np.searchsorted(cells.rounds, table["period"]), spans_in(table)),
            "group": np.argsort(order)[group].astype(np.int32),
            "weight": table["weight"].to_numpy(float),
            "log_value": np.log(value),
            "relative_se": se / value,
            "tied": min(int((sizes > 1).sum()), _MOST_TIED),
        }

    @abstractmethod
    def of_members(self, layout: Layout, values: Float[Array, "channel member"]) -> Float[Array, " member"]:
        """The positive quantity that is averaged."""

    def _of_groups(self, members: Float[Array, " member"]) -> Float[Array, " group"]:
        return segment_sum(self.weight * members, self.group, len(self.log_value))

    def expected_logs(self, layout: Layout, values: Predictors) -> Float[Array, " group"]:
        return namespace(values).log(self._of_groups(self.of_members(layout, values[:, self.cell])))

    def log_density(self, layout: Layout, values: Predictors) -> Float[Array, ""]:
        return -(((self.expected_logs(layout, values) - self.log_value) / self.relative_se) ** 2).sum() / 2

    def replicated(self, rng: np.random.Generator, layout: Layout, values: Predictors) -> Self:
        return replace(self, log_value=rng.normal(self.expected_logs(layout, values), self.relative_se))

    def _linearized(self, layout: Layout, values: Predictors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each member: the slopes of its log, its share of the group's precision, and the residual."""
        values, step = values[:, self.cell], 1e-6
        members = self.of_members(layout, values)
        shifted = [self.of_members(layout, values + step * unit[:, None]) for unit in np.eye(len(values))]
        totals = self._of_groups(members)
        precision = self.weight * members / (totals * self.relative_se**2)[self.group]
        slopes = (np.log(shifted) - np.log(members)).T / step
        return slopes, precision, (self.log_value - np.log(totals))[self.group]

    def host_score(self, layout: Layout, values: Predictors) -> Predictors:
        (slopes, precision, residual), score = self._linearized(layout, values), np.zeros(values.shape)
        np.add.at(score.T, self.cell, slopes * (precision * residual)[:, None])
        return score

    def information(self, layout: Layout, values: Predictors) -> Float[np.ndarray, "cell channel channel"]:
        # Exact for a group of one. Members of the small groups that are not tied each take their share of the
        # precision, an upper bound on the whole.
        slopes, precision, _ = self._linearized(layout, values)
        outer = (precision * (self.group >= self.tied))[:, None, None] * slopes[:, :, None] * slopes[:, None]
        information = np.zeros((values.shape[1], *outer.shape[1:]))
        np.add.at(information, self.cell, outer)
        return information

    def ties(self) -> Ties | None:
        group = namespace(self.group).minimum(self.group, self.tied)
        return Ties(self.cell, group, self.tied) if self.tied else None

    def tie_slopes(self, layout: Layout, values: Predictors) -> Float[np.ndarray, "member channel"]:
        slopes, precision, _ = self._linearized(layout, values)
        return slopes * (precision * self.relative_se[self.group] * (self.group < self.tied))[:, None]
