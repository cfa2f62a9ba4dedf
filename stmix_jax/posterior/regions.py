"""Groups of areas, and the numbers of households that weight them."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
from ..distribution.pooled import Pools
from ..errors import InputError, warn
from ..messages import Message
from .selection import TableLike, positions, read

ByArea: TypeAlias = TableLike | pd.Series | Mapping


def read_by_area(source: ByArea, name: str, column: str, *optional: str) -> pd.DataFrame:
    if isinstance(source, pd.Series | Mapping):
        source = pd.DataFrame(list(source.items()), columns=["area", column])
    return read(source, name, ["area", column], optional)


def _checked_households(table: pd.DataFrame, name: str) -> Float[np.ndarray, " row"]:
    values = table["households"].to_numpy(float)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        row = table[bad].iloc[0]
        raise InputError.of("unusable-households", table=name, area=row["area"], value=row["households"])
    return values


def last_periods(data: IncomeData) -> Float[np.ndarray, " area"]:
    """The last round of each area that has ceased to exist. One with counts in the last round still does."""
    last = np.where(data.observed, data.rounds, -np.inf).max(axis=1)
    return np.where(pd.Index(data.areas).isin(data.about.ended) & (last < data.rounds[-1]), last, np.inf)


class Households:
    """Each area's number of households, from a table or else from the totals of the counts."""

    def __init__(self, data: IncomeData, source: ByArea | None, continuous: bool = False) -> None:
        self._continuous, self._rounds, self._last = continuous, data.rounds, last_periods(data)
        self.areas, self.from_counts = data.areas, source is None
        self._at: dict[float, np.ndarray] = {}
        cells = data.cells
        if source is None:
            self.area, self.period, self.values = cells.area, data.rounds[cells.round], cells.households
            if cells.are_unscaled:
                warn("weighted-by-sample")
            return
        table = read_by_area(source, "households", "households", "period")
        self.area = positions(data.areas, table["area"], "households")
        self.period = table["period"].to_numpy(float) if "period" in table else np.zeros(len(table))
        self.values = _checked_households(table, "households")
        if (repeated := pd.MultiIndex.from_arrays([self.area, self.period]).duplicated()).any():
            raise InputError.of("repeated-households", area=data.areas[self.area[repeated][0]])

    def _nearest(self, distance: Float[np.ndarray, " row"]) -> Float[np.ndarray, "2 area"]:
        """Each area's value at its least distance that is not negative, and that distance."""
        found, rows = np.full((2, len(self.areas)), [[np.nan], [np.inf]]), np.flatnonzero(distance >= 0)
        rows = rows[np.argsort(distance[rows])]
        listed, first = np.unique(self.area[rows], return_index=True)
        found[:, listed] = self.values[rows[first]], distance[rows[first]]
        return found

    def at(self, period: float, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, " area"]:
        """From each area's nearest period, the later of two; or in continuous time, along a line."""
        if period not in self._at:
            before, back = self._nearest(period - self.period)
            after, ahead = self._nearest(self.period - period)
            found = np.array(np.where(ahead <= back, after, before))
            between = (back > 0) & (back + ahead < np.inf)
            if self._continuous:
                found[between] = (before * ahead + after * back)[between] / (back + ahead)[between]
            self._at[period] = found
        values = self._at[period][areas]
        if len(unknown := areas[np.isnan(values)]):
            why = Message("never-counted" if self.from_counts else "not-in-households")
            raise InputError.of("unknown-households", size=len(unknown), area=self.areas[unknown[0]], why=why)
        # A place that has ended leaves its households to its successors, unless it is pooled with none.
        standing = values * self._standing(period, self._last[areas])
        return standing if standing.any() else values

    def _standing(self, period: float, last: Float[np.ndarray, " area"]) -> Float[np.ndarray, " area"]:
        following = self._rounds[np.searchsorted(self._rounds[:-1], last, "right")]
        fading = np.clip((following - period) / (following - last), 0, 1) * self._continuous
        return np.where(period <= last, 1, fading)


@dataclass(frozen=True)
class Region:
    name: str
    areas: Int[np.ndarray, " member"]
    households: Households | Float[np.ndarray, " member"]

    def members(self, period: float) -> Int[np.ndarray, " area"]:
        """The areas that have households."""
        return self.areas[self.shares(period) > 0]

    def shares(self, period: float) -> Float[np.ndarray, " member"]:
        source = self.households
        weights = source.at(period, self.areas) if isinstance(source, Households) else source
        if not weights.sum() > 0:
            raise InputError.of("empty-region", region=self.name)
        return weights / weights.sum()


def pools_of(
    regions: list[Region], periods: list[float]
) -> tuple[Int[np.ndarray, " member"], dict[float, Pools]]:
    """The areas that have households in any of the periods, region by region, and their pools in each."""
    shares = np.hstack([[region.shares(period) for period in periods] for region in regions])
    used = shares.any(axis=0)
    region = np.repeat(np.arange(len(regions), dtype=np.int32), [len(each.areas) for each in regions])[used]
    pools = {
        period: Pools(region, own[used], len(regions)) for period, own in zip(periods, shares, strict=True)
    }
    return np.concatenate([each.areas for each in regions])[used], pools


def _bare(name: str) -> str:
    """Without case, width, leading zeros or a final period."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".").lstrip("0")


def read_regions(data: IncomeData, source: ByArea, households: Callable[[], Households]) -> list[Region]:
    """Sorted by name. An area may be in several regions, and a `households` column overrides `households`."""
    table = read_by_area(source, "regions", "region", "households")
    if len(blank := table.loc[table["region"].isna(), "area"]):
        raise InputError.of("area-without-region", area=blank.iloc[0])
    names = table["region"].drop_duplicates()
    for _, alike in names.groupby(names.map(_bare)):
        if len(alike) > 1:
            warn("regions-spelled-alike", spellings=list(map(repr, alike)))
    table["position"] = positions(data.areas, table["area"], "regions")
    if (repeated := table.duplicated(["region", "position"])).any():
        row = table[repeated].iloc[0]
        raise InputError.of("area-twice-in-region", area=row["area"], region=row["region"])
    return [
        Region(
            str(name),
            rows["position"].to_numpy(),
            _checked_households(rows, "regions") if "households" in rows else households(),
        )
        for name, rows in table.sort_values("position").groupby("region")
    ]
