"""What the files are made from, and the part of the table that fits into the page."""

from collections.abc import Callable, Mapping, Reversible, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from ..about import AboutLike, currency_of
from ..data.income_data import IncomeData
from ..errors import InputError
from ..measures.definitions import Measure
from ..measures.poverty_lines import RelativeLine
from ..messages import Message
from ..messages.phrases import counted, noun_forms, number
from ..model.formula.design import Design, Origin
from ..model.usual_classes import tables_of
from ..plots.labels import is_year, period_phrase
from ..posterior.batches import DEFAULT_DRAWS
from ..posterior.regions import ByArea, Households, last_periods, read_by_area
from ..posterior.selection import Periods, Tail, as_list, positions
from ..result.fit import Fit
from ..summaries.estimates import estimates_table
from ..summaries.evaluation import Draws, Evaluation
from ..summaries.tables import STATUSES, check_level, stacked_intervals
from ..windows import span_of
from .wording import Wording, is_scenario

CSV = "estimates.csv"
MOST_ROWS = 150_000
_KEPT_VALUES, _FEWEST_KEPT = 900_000, 100
WITH_COUNTS, WITHOUT_COUNTS, FORECAST, IN_WINDOW, ENDED = range(5)
"""What an estimate rests on. The first three are the `STATUSES`."""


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
    draws: int | None = DEFAULT_DRAWS
    shapes: pd.DataFrame | None = None
    names: pd.Series | None = None
    unit: str | None = None
    title: str | None = None
    note: str | None = None
    given: AboutLike = None
    """What is said of the data for these files alone."""
    ranks: bool = False
    changes: Sequence[float] | None = None
    """The start and the end."""
    files: Sequence[tuple[str, Path]] = ()
    """Role and path of each input."""
    warnings: Reversible[Message] = ()
    """Read last, since drawing may add to it."""
    worded: Callable[[object], str] = str
    """A command words the options in a message as flags."""

    def __post_init__(self) -> None:
        data, about = self.fit.data, self.fit.data.about
        if self.unit not in (None, data.unit) or not about.currency:
            about = replace(about, currency=currency_of(self.unit or data.unit))
        self.about = (about if self.regions is None else replace(about, kind="region"))._updated(self.given)
        if self.about.ended != about.ended:  # regions weight their members by it
            self.fit = replace(self.fit, data=data._with_ended(self.about.ended))
        self.unit, self.universe = self.unit or data.unit, self.about.universe or "households"
        self.kind = self.about.kind or "area"
        self.noun, self.nouns = noun_forms(self.kind)
        self.members = self.nouns if self.regions is None else noun_forms(about.kind or "area")[1]
        """What the fit's own areas are called."""
        self.areas = None if self.areas is None else as_list(self.areas)
        self.percent = f"{100 * self.level:g}%"
        code = "page-title" if self.universe == "households" else "page-title-of-others"
        self.heading = str(self.title or Message(code, universe=self.universe, noun=self.noun))
        tables = [f"{number(at)} ({counted(len(own), 'area')})" for at, own in tables_of(data).items()]
        used = data.spans.max() > 1 and Message("page-single-years", tables=tables)
        lines = {"Source": self.about.source, "Unit": self.unit, "Note": self.note, "Tables": used}
        self.credits = {name: str(text) for name, text in lines.items() if text}
        """What every file says under its title."""

    def span(self, period: float) -> int:
        """How many years its estimate is of. Other periods are like the rounds, if those are all alike."""
        spans = self.about.span if isinstance(self.about.span, Mapping) else {period: self.about.span}
        span = spans.get(period, min(spans.values()) if len(set(spans.values())) == 1 else 1)
        return span if span and is_year(period) and period % 1 == 0 and not self.fit.data.single_years else 1

    def when(self, period: float) -> str:
        """As it stands within a sentence."""
        span = max(self.span(period), span_of(period))
        return f"{period - span + 1:.0f}–{period:.0f}" if span > 1 else period_phrase(period)

    def wording(self, measure: Measure, estimates: np.ndarray) -> Wording:
        return Wording(measure, self.unit, self.about.currency, self.universe, estimates)

    @cached_property
    def membership(self) -> pd.DataFrame:
        """By region, or by area without any: each member's `position`, and the `last` period of its life."""
        data, last = self.fit.data, last_periods(self.fit.data)
        if self.regions is None:
            return pd.DataFrame({"position": np.arange(len(last)), "last": last}, data.areas)
        table = read_by_area(self.regions, "regions", "region", "households").set_index("region")
        at = positions(data.areas, table["area"], "regions")
        return table.assign(position=at, last=last[at])

    def has_ended(self, areas: Any, periods: Any) -> Bool[np.ndarray, "*batch"]:
        """Whether they no longer existed. One with counts in the last round still does."""
        last = self.membership["last"].groupby(level=0, sort=False).max()
        return np.asarray(periods, float) > last.reindex(areas).to_numpy()

    def top_edges(self, period: float, areas: np.ndarray) -> list[float]:
        """Where their open class begins. A region has the usual edge."""
        edges = pd.Series(self.fit.data.tail_edges(period)[:, 1], self.fit.data.areas)
        return (edges[areas] if self.regions is None else np.full(len(areas), edges.mode()[0])).tolist()

    def arguments(self, measures: Sequence[Measure] = (), **own: Any) -> dict[str, Any]:
        """Those that all summaries share. They refuse households that `measures` have no use for."""
        weighted = self.regions is not None or _has_relative_line(measures)
        households = self.households if weighted else None
        shared = {name: getattr(self, name) for name in ("tail", "areas", "regions", "draws")}
        return shared | {"households": households} | own

    @cached_property
    def _evaluated(self) -> tuple[pd.DataFrame, Float[np.ndarray, "row sample"]]:
        check_households(self.fit.data, self.households)
        check_level(self.level)
        job = Evaluation(self.fit, self.measures, self.periods, **self.arguments(self.measures))
        samples = job.batches.samples
        count = min(max(_KEPT_VALUES // (len(job.names) * len(job.periods)), _FEWEST_KEPT), samples)

        def reduction(block: Draws) -> tuple[np.ndarray, np.ndarray]:
            few = block[..., np.arange(count) * samples // count].astype(float)
            with np.errstate(all="ignore"):
                few = (few - few.mean(-1, keepdims=True)) / few.std(-1, ddof=1, keepdims=True)
            return stacked_intervals(block, self.level), np.nan_to_num(few).astype(np.float16)

        found = job.reduce(reduction)
        intervals, scores = found.values
        return estimates_table(job, found._replace(values=intervals)), scores.reshape(-1, count)

    @property
    def scores(self) -> Float[np.ndarray, "row sample"]:
        """Some joint draws of the table's rows, each with a mean of 0 and a standard deviation of 1."""
        return self._evaluated[1]

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self._evaluated[0]
        if not pd.api.types.is_numeric_dtype(table["period"]):
            raise InputError.of("report-of-windows")
        if (ended := self.has_ended(table["area"], table["period"])).any():
            table["ended"] = ended
        return self.with_names(table)

    def with_names(self, table: pd.DataFrame) -> pd.DataFrame:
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


def periods_after_update(before: Design | Origin, after: Fit) -> list[float]:
    """The rounds, and the periods that can be estimated and are new or have other values."""
    known = dict(zip(before.periods, before.values, strict=True))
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
        rows = table.astype({"period": float}).assign(row=np.arange(len(table)))
        self._rows = rows.set_index(["measure", "period", "area"]).loc[order]
        if "ended" in table:
            ended = self._rows["ended"]
            self._rows.loc[ended, ["estimate", "sd", "low", "high", "open_class_share"]] = np.nan
            self._rows.loc[ended, ["in_open_class", "unreliable"]] = False
        self._shape = len(names), len(self.periods), len(self.areas)
        self.is_cut = len(self._rows) < len(table)
        self.names = self["name"][0, 0] if "name" in table else np.full(len(self.areas), "", dtype=object)
        pairs = zip(measures, self["estimate"], strict=True)
        self.measures = [contents.wording(measure, values) for measure, values in pairs]
        self.rounds = np.flatnonzero(np.isin(self.periods, rounds))
        """Positions of the survey rounds among the periods."""
        self.latest = int(self.rounds[-1]) if len(self.rounds) else len(self.periods) - 1
        is_update = contents.fit.design.origin is not None and not is_scenario(contents.fit)
        self.headline = len(self.periods) - 1 if is_update else self.latest
        """The period that the page opens with: the latest round, or after new covariates the last period."""
        self.labels = [contents.when(period) for period in self.periods]
        self.status = self._status(contents)

    def __getitem__(self, column: str) -> Shaped[np.ndarray, "measure period area"]:
        return self._rows[column].to_numpy().reshape(self._shape)

    def _status(self, contents: Contents) -> Int[np.ndarray, "period area"]:
        data = contents.fit.data
        status = pd.Index(STATUSES).get_indexer(self["status"][0].ravel()).reshape(self._shape[1:])
        if data.single_years:
            members = contents.membership
            seen = data.observed[members["position"]] | (data.rounds > members[["last"]].to_numpy())
            covered = pd.DataFrame(seen, members.index, data.rounds).groupby(level=0).all()
            covered = covered.reindex(self.areas, columns=self.periods, fill_value=False)
            status[(status == WITHOUT_COUNTS) & covered.to_numpy().T] = IN_WINDOW
        return np.where(contents.has_ended(self.areas, self.periods[:, None]), ENDED, status)

    @property
    def is_forecast(self) -> Bool[np.ndarray, " period"]:
        return (self["status"][0] == "forecast").all(axis=1)

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The changes that the opening tells: up to the latest round, and from there to the last period."""
        first, last = int(self.rounds[0]) if len(self.rounds) > 1 else 0, len(self.periods) - 1
        return [(start, end) for start, end in [(first, self.latest), (self.latest, last)] if start < end]

    def label(self, area: int) -> str:
        name, code = self.names[area], self.areas[area]
        return f"{name} ({code})" if name and (self.names == name).sum() > 1 else str(name or code)
