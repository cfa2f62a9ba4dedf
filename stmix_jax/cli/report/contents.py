"""What a report is made from, and the part of the table that fits into the page."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from ...result.fit import Fit
from ...summaries.tables import STATUSES
from ..wording import Wording, is_scenario, wording

MOST_ROWS = 150_000


@dataclass(frozen=True, kw_only=True)
class Contents:
    fit: Fit
    table: pd.DataFrame
    summary: dict[str, Any]
    """The arguments of `summarize` that made the table."""
    households: Any
    """Weights for the whole map, which the table may not have needed."""
    shapes: pd.DataFrame | None
    unit: str | None
    files: list[tuple[str, str]]
    """Role and name of each input."""
    warnings: list[str]
    """Read last, since drawing may add to it."""

    @property
    def level(self) -> float:
        return float(self.summary.get("level", 0.95))

    @property
    def noun(self) -> str:
        return "area" if self.summary.get("regions") is None else "region"


def chosen_periods(periods: np.ndarray, rounds: np.ndarray, most: int) -> list[float]:
    """All periods if they are few; otherwise the last round, both ends, the rounds and others, far apart."""
    rounds = np.intersect1d(rounds, periods)
    chosen = list(dict.fromkeys([*rounds[-1:], periods[-1], periods[0]]))[:most]
    for pool in (rounds, periods):
        while len(chosen) < most and (left := sorted(set(pool) - set(chosen))):
            chosen.append(max(left, key=lambda period: min(abs(period - each) for each in chosen)))
    return sorted(chosen)


class Grid:
    """The table's columns as arrays. A table of over MOST_ROWS rows loses periods, and then measures."""

    def __init__(self, contents: Contents) -> None:
        table, rounds = contents.table, contents.fit.data.rounds
        self.areas = np.asarray(table["area"].unique(), dtype=object)
        names = list(table["measure"].unique())
        # The median leads, as the measure that most readers know and the counts tell best.
        names = sorted(names, key=lambda name: name != "median")[: max(MOST_ROWS // len(self.areas), 1)]
        room = max(MOST_ROWS // (len(self.areas) * len(names)), 1)
        self.periods = np.array(chosen_periods(np.unique(table["period"]), rounds, room), dtype=float)
        order = pd.MultiIndex.from_product([names, self.periods, self.areas])
        self._rows = table.astype({"period": float}).set_index(["measure", "period", "area"]).loc[order]
        self._shape = len(names), len(self.periods), len(self.areas)
        self.is_cut = len(self._rows) < len(table)
        self.names = self["name"][0, 0] if "name" in table else np.full(len(self.areas), "", dtype=object)
        self.measures: list[Wording] = [
            wording(name, contents.unit, values) for name, values in zip(names, self["estimate"], strict=True)
        ]
        self.rounds = np.flatnonzero(np.isin(self.periods, rounds))
        """Positions of the survey rounds among the periods."""
        self.latest = int(self.rounds[-1]) if len(self.rounds) else len(self.periods) - 1
        is_update = contents.fit.design.origin is not None and not is_scenario(contents.fit)
        self.headline = len(self.periods) - 1 if is_update else self.latest
        """The period that the page opens with: the latest round, or after new covariates the last period."""

    def __getitem__(self, column: str) -> Shaped[np.ndarray, "measure period area"]:
        return self._rows[column].to_numpy().reshape(self._shape)

    @cached_property
    def status(self) -> Int[np.ndarray, "period area"]:
        """Positions in `STATUSES`."""
        return pd.Index(STATUSES).get_indexer(self["status"][0].ravel()).reshape(self._shape[1:])

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The changes that the opening tells: up to the latest round, and from there to the last period."""
        first, last = int(self.rounds[0]) if len(self.rounds) > 1 else 0, len(self.periods) - 1
        return [(start, end) for start, end in [(first, self.latest), (self.latest, last)] if start < end]

    def label(self, area: int) -> str:
        name, code = self.names[area], self.areas[area]
        return f"{name} ({code})" if name and (self.names == name).sum() > 1 else str(name or code)
