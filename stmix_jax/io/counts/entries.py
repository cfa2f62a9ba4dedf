"""A table's figures as one list of entries, whatever its shape was."""

import re
from dataclasses import dataclass, field
from numbers import Real
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError
from ..parsing.labels import Label
from ..parsing.numerals import Mark
from ..parsing.tables import Table

MOE_PER_SE = 1.645
"""A 90% margin of error in standard errors, as the US Census Bureau rounds it."""


def margin_factor(level: Any) -> float:
    """What makes a margin at this confidence level a 90% one."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError.of("unusable-margin-level", level=level)
    return 1.0 if level == 0.9 else MOE_PER_SE / NormalDist().inv_cdf((1 + float(level)) / 2)


def margin_column(table: Table, *names: str) -> int | None:
    """A heading may end in its level, as moe95 does."""
    return table.find(*(name + level for level in ("", "90", "95", "99") for name in names))


def margins_in(table: Table, column: int, *, in_percent: bool = False) -> Float[np.ndarray, " row"]:
    """At 90% if the heading has another level. They must be in the unit of their figures."""
    level = re.search("9[059]$", table.keys[column])
    if not in_percent and (table.has_percent_signs(column) or (not level and "%" in table.headings[column])):
        raise table.error("margins-in-percent", column=table.headings[column])
    return table.numbers(column) * (margin_factor(int(level[0]) / 100) if level else 1)


class Rows(NamedTuple):
    """The area-round of each row of a table."""

    table: Table
    area: pd.Categorical
    period: Float[np.ndarray, " row"]
    about: dict[str, Any]
    """Figures and names that describe a row's area-round."""
    span: Int[np.ndarray, " row"] | int = 1


@dataclass
class Entries:
    """A table's figures, one entry each, whatever its shape was."""

    rows: Rows
    row: Int[np.ndarray, " entry"]
    value: Float[np.ndarray, " entry"]
    mark: Int[np.ndarray, " entry"]
    labels: list[Label]
    label_texts: list[str]
    label: Int[np.ndarray, " entry"]
    lower: Float[np.ndarray, " entry"]
    upper: Float[np.ndarray, " entry"]
    percent: bool
    is_wide: bool
    moe: Float[np.ndarray, " entry"] | None = None
    income_columns: list[int] = field(default_factory=list)
    """Those of a long table that may hold each class's total or mean income."""
    total_heading: str = "total"
    total_hides_unstated: bool = False
    """Whether the publisher counts incomes not stated in the total without listing them."""

    @classmethod
    def long(
        cls, rows: Rows, column: int, labels: list[Label], label: Int[np.ndarray, " row"], texts: list[str]
    ) -> Self:
        table = rows.table
        value, mark = _figures(table, column, [column])
        lower, upper = np.array([(each.lower, each.upper) for each in labels]).T[:, label]
        row, percent = np.arange(len(table)), table.has_percent_signs(column)
        return cls(rows, row, value, mark, labels, texts, label, lower, upper, percent, False)

    @classmethod
    def wide(cls, rows: Rows, columns: dict[int, Label]) -> Self:
        table = rows.table
        known = [each for each, label in columns.items() if label.kind != "other"]

        def figures(column: int) -> tuple[np.ndarray, np.ndarray]:
            return _figures(table, column, known) if column in known else table.marked_numbers(column)

        value, mark = map(np.concatenate, zip(*map(figures, columns), strict=True))
        labels, texts = list(columns.values()), [table.headings[each] for each in columns]
        label, row = np.divmod(np.arange(len(value)), len(table))
        lower, upper = np.array([(each.lower, each.upper) for each in labels]).T[:, label]
        classes = [each for each, parsed in columns.items() if parsed.kind == "class"]
        percent = any(table.has_percent_signs(each) or "%" in table.headings[each] for each in classes)
        return cls(rows, row, value, mark, labels, texts, label, lower, upper, percent, True)

    def of_kind(self, kind: str) -> Bool[np.ndarray, " entry"]:
        return np.array([each.kind == kind for each in self.labels])[self.label]

    @property
    def inclusive(self) -> Bool[np.ndarray, " entry"]:
        return np.array([label.inclusive for label in self.labels])[self.label]

    def texts_of(self, chosen: Bool[np.ndarray, " entry"]) -> list[str]:
        """The labels of these entries; none if the table has edges in place of labels."""
        return (
            [self.label_texts[label] for label in np.unique(self.label[chosen])] if self.label_texts else []
        )


def _figures(table: Table, column: int, siblings: list[int]) -> tuple[np.ndarray, np.ndarray]:
    value, mark = table.marked_numbers(column, siblings=siblings)
    table.refuse(mark == Mark.TEXT, column, "cell-not-a-count")
    table.refuse(value < 0, column, "cell-negative-count")
    table.refuse(value > 1000000000000000.0, column, "cell-huge-count")
    return value, mark
