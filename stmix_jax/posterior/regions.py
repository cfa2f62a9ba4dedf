"""Groups of areas, and the numbers of households that weight them."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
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


class Households:
    """Each area's number of households, from a table or else from the totals of the counts."""

    def __init__(self, data: IncomeData, source: ByArea | None) -> None:
        self.areas, self.from_counts = data.areas, source is None
        self._at: dict[float, np.ndarray] = {}
        cells = data.cells
        if source is None:
            self.area, self.period, self.values = cells.area, data.rounds[cells.round], cells.households
            if np.allclose(cells.households, cells.counts.sum(1)):
                warn("weighted-by-sample")
            return
        table = read_by_area(source, "households", "households", "period")
        self.area = positions(data.areas, table["area"], "households")
        self.period = table["period"].to_numpy(float) if "period" in table else np.zeros(len(table))
        self.values = _checked_households(table, "households")
        if (repeated := pd.MultiIndex.from_arrays([self.area, self.period]).duplicated()).any():
            raise InputError.of("repeated-households", area=data.areas[self.area[repeated][0]])

    def at(self, period: float, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, " area"]:
        """From each area's nearest period; the later of two that are equally near."""
        if period not in self._at:
            order = np.lexsort((-self.period, np.abs(self.period - period)))
            listed, nearest = np.unique(self.area[order], return_index=True)
            self._at[period] = np.full(len(self.areas), np.nan)
            self._at[period][listed] = self.values[order[nearest]]
        values = self._at[period][areas]
        if len(unknown := areas[np.isnan(values)]):
            why = Message("never-counted" if self.from_counts else "not-in-households")
            raise InputError.of("unknown-households", size=len(unknown), area=self.areas[unknown[0]], why=why)
        return values


@dataclass(frozen=True)
class Region:
    name: str
    areas: Int[np.ndarray, " member"]
    households: Households | Float[np.ndarray, " member"]

    def members(self, period: float) -> tuple[Int[np.ndarray, " area"], Float[np.ndarray, " area"]]:
        """The areas that have households, and their shares of the region's."""
        source = self.households
        weights = source.at(period, self.areas) if isinstance(source, Households) else source
        if not weights.sum() > 0:
            raise InputError.of("empty-region", region=self.name)
        return self.areas[weights > 0], weights[weights > 0] / weights.sum()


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
