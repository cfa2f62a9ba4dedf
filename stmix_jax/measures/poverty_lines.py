"""Poverty lines that are not one amount for all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
from ..errors import InputError
from ..messages import Message
from ..posterior.regions import ByArea, read_by_area
from ..posterior.selection import positions

_SOURCE = "the table of poverty lines"


@dataclass(frozen=True)
class RelativeLine:
    """A poverty line made by `of_national_median`."""

    fraction: float


@dataclass(frozen=True)
class OwnMedianLine:
    """A poverty line made by `of_own_median`."""

    fraction: float


class AreaLines:
    """An amount for each area, or for each area and period."""

    def __init__(self, source: ByArea) -> None:
        self.table = read_by_area(source, _SOURCE, "line", "period")
        if (bad := ~(np.isfinite(self.table["line"]) & (self.table["line"] > 0))).any():
            row = self.table[bad].iloc[0]
            raise InputError.of("unusable-area-line", area=row["area"], line=row["line"])

    def at(
        self, data: IncomeData, period: float, needed: Int[np.ndarray, " needed"]
    ) -> Float[np.ndarray, " area"]:
        """For all of the data's areas. Those that are not needed may be NaN."""
        rows, when = self.table, ""
        if "period" in rows:
            rows, when = rows[rows["period"] == period], Message("line-period", period=period)
        listed = positions(data.areas, rows["area"], _SOURCE) if len(rows) else np.zeros(0, int)
        if (repeated := pd.Index(listed).duplicated()).any():
            raise InputError.of("repeated-area-line", area=data.areas[listed[repeated][0]], when=when)
        lines = np.full(len(data.areas), np.nan)
        lines[listed] = rows["line"]
        if len(missing := needed[np.isnan(lines[needed])]):
            raise InputError.of("missing-area-lines", size=len(missing), areas=data.areas[missing], when=when)
        return lines
