"""What the files are made from, and the part of the table that fits into the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Shaped

from ..data.income_data import IncomeData
from ..measures.definitions import Measure
from ..measures.poverty_lines import RelativeLine
from ..messages import Message
from ..posterior.regions import ByArea, Households
from ..posterior.selection import Periods, Tail
from ..result.fit import Fit
from ..summaries.estimates import summarize
from ..summaries.tables import STATUSES
from .wording import Wording, is_scenario

CSV = "estimates.csv"
MOST_ROWS = 150_000


@dataclass(kw_only=True)
class Contents:
    """A fit and what to make of it. `measures` to `households` are the arguments of `summarize`."""

    fit: Fit
    measures: Sequence[Measure]
    periods: Periods = None
    level: float = 0.95
    tail: Tail | None = None
    areas: Sequence[str] | None = None
    regions: ByArea | None = None
    households: ByArea | None = None
    """They also weight the whole map, where the table does not need them."""
    shapes: pd.DataFrame | None = None
    names: pd.Series | None = None
    unit: str | None = None
    files: Sequence[tuple[str, Path]] = ()
    """Role and path of each input."""
    warnings: Sequence[Message] = ()
    """Read last, since drawing may add to it."""

    def __post_init__(self) -> None:
        self.unit = self.unit or self.fit.data.unit
        self.noun = "area" if self.regions is None else "region"
        self.percent = f"{100 * self.level:g}%"

    def arguments(self, measures: Sequence[Measure] = ()) -> dict[str, Any]:
        """Those that all summaries share. They refuse households that `measures` have no use for."""
        weighted = self.regions is not None or _has_relative_line(measures)
        households = self.households if weighted else None
        return {"tail": self.tail, "areas": self.areas, "regions": self.regions, "households": households}

    @cached_property
    def table(self) -> pd.DataFrame:
        arguments = self.arguments(self.measures)
        if arguments["households"] is None:
            check_households(self.fit.data, self.households)
        table = summarize(self.fit, self.measures, periods=self.periods, level=self.level, **arguments)
        names = self.fit.data.names if self.regions is None else pd.Series(dtype=object)
        if self.names is not None:
            names = self.names.combine_first(names)
        named = {area: name for area, name in names.items() if name != area}
        if table["area"].isin(list(named)).any():
            table["name"] = [named.get(area, "") for area in table["area"]]
        return table


def _has_relative_line(measures: Sequence[Measure]) -> bool:
    return any(isinstance(measure.line, RelativeLine) for measure in measures)


def check_households(data: IncomeData, households: ByArea | None, measures: Sequence[Measure] = ()) -> None:
    """Find a bad table of them, or too few for the measures, before any long work."""
    if _has_relative_line(measures):
        Households(data, households).at(data.rounds[-1], np.arange(len(data.areas)))
    elif households is not None:
        Households(data, households)


def periods_after_update(before: Fit, after: Fit) -> list[float]:
    """The rounds, and the periods that can be estimated and are new or have other values."""
    known = dict(zip(before.design.periods, before.design.values, strict=True))
    return list(after.data.rounds) + [
        period
        for period, values in zip(after.design.periods, after.design.values, strict=True)
        if np.isfinite(values).all() and not np.array_equal(values, known.get(period, []))
    ]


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
        # The median leads, as the measure that most readers know and the counts tell best.
        measures = sorted(contents.measures, key=lambda measure: measure.family != "median")
        measures = measures[: max(MOST_ROWS // len(self.areas), 1)]
        names = [measure.name for measure in measures]
        room = max(MOST_ROWS // (len(self.areas) * len(names)), 1)
        self.periods = np.array(chosen_periods(np.unique(table["period"]), rounds, room), dtype=float)
        order = pd.MultiIndex.from_product([names, self.periods, self.areas])
        self._rows = table.astype({"period": float}).set_index(["measure", "period", "area"]).loc[order]
        self._shape = len(names), len(self.periods), len(self.areas)
        self.is_cut = len(self._rows) < len(table)
        self.names = self["name"][0, 0] if "name" in table else np.full(len(self.areas), "", dtype=object)
        pairs = zip(measures, self["estimate"], strict=True)
        self.measures = [Wording(measure, contents.unit, values) for measure, values in pairs]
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
    def is_forecast(self) -> Bool[np.ndarray, " period"]:
        return (STATUSES[self.status] == "forecast").all(axis=1)

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The changes that the opening tells: up to the latest round, and from there to the last period."""
        first, last = int(self.rounds[0]) if len(self.rounds) > 1 else 0, len(self.periods) - 1
        return [(start, end) for start, end in [(first, self.latest), (self.latest, last)] if start < end]

    def label(self, area: int) -> str:
        name, code = self.names[area], self.areas[area]
        return f"{name} ({code})" if name and (self.names == name).sum() > 1 else str(name or code)
