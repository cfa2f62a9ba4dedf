"""Holding the classes of each area-round against its published total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..parsing.tables import Table


def rounding_of(figures: np.ndarray, fewest: int = 12) -> int:
    """10 or 5 if the publisher has evidently rounded to that, and else 1."""
    filled = figures[figures > 0]
    return next((step for step in (10, 5) if len(filled) >= fewest and not (filled % step).any()), 1)


def share_scale(sums: Float[np.ndarray, " cell"]) -> int | None:
    """100 or 1, if that is what nine in ten of the sums come to."""
    return next(
        (scale for scale in (100, 1) if len(sums) and np.mean(np.abs(sums / scale - 1) <= 0.03) >= 0.9), None
    )


@dataclass
class Accounts:
    """What each area-round's figures add up to, and what they should."""

    table: Table
    keys: pd.DataFrame
    usable: Bool[np.ndarray, " cell"]
    classes: Int[np.ndarray, " cell"]
    stated: Float[np.ndarray, " cell"]
    unstated: Float[np.ndarray, " cell"]
    total: Float[np.ndarray, " cell"]
    """NaN where none is given."""

    def missing(self, whole: np.ndarray | float) -> Float[np.ndarray, " cell"]:
        """How much of `whole` is unaccounted for. A total may or may not include incomes not stated."""
        without, including = whole - self.stated, whole - self.stated - self.unstated
        return np.where(np.abs(without) < np.abs(including), without, including)

    def due(self, scale: int | None, rounding: int, may_hide_unstated: bool) -> Float[np.ndarray, " cell"]:
        """What the classes must add up to, where the total tells that as the complete area-rounds show."""
        whole = self.total if scale is None else np.where(np.isnan(self.total), np.nan, scale)
        complete = self.usable & ~np.isnan(whole)
        slack = 0.002 * whole + (scale or 0) * 0.005 + rounding * np.sqrt(self.classes) * (scale is None)
        for due in (whole - self.unstated, whole):
            if not complete.any():
                tells = (self.stated > due / 2) & (not may_hide_unstated)
            else:
                tells = np.mean((np.abs(due - self.stated) <= slack)[complete]) >= 0.9
            if np.any(tells):
                return np.where(tells & (due >= self.stated - slack), due, np.nan)
        return np.full(len(whole), np.nan)

    def percent_scale(self, marked: bool, whole_numbers: bool) -> int | None:
        """What the figures are parts of if they are percentages or shares, and None if they are counts."""
        sums = self.stated + self.unstated
        filled = self.usable & (sums > 0)
        scale = share_scale(sums[filled])
        has_totals = (np.abs(self.total[filled] / (scale or 100) - 1) > 0.03).any()
        if not marked and not (scale and has_totals):
            return None
        if np.isnan(self.total).all() or (filled.sum() > 1 and not has_totals):
            if "sample_size" not in self.keys:
                raise self.table.error("percentages-without-totals")
            self.total[:] = self.keys["sample_size"]
            self.table.note("percentages-of-sample")
        scale = scale or (1 if sums.max() < 2 else 100)
        off = np.where(filled, np.abs(sums / scale - 1), 0)
        if (bad := off > 0.05).any():
            raise self.table.error(
                "percentages-far-off", cells=self.keys[bad], total=100 * sums[bad][0] / scale
            )
        if (bad := off > 0.005 + self.classes * (0.005 if whole_numbers or scale == 1 else 0.0005)).any():
            self.table.doubt("percentages-slightly-off", about=self.keys[bad])
        if marked or not whole_numbers:
            self.table.note("percentages-to-counts")
        else:
            self.table.doubt("taken-as-percentages", scale=scale)
        return scale

    def check(self, label: str, rounding: int, *, binding: bool, may_hide_unstated: bool) -> None:
        """Warn of a difference beyond rounding, and refuse a large one from a binding total."""
        missing = np.where(self.usable & ~np.isnan(self.total), self.missing(self.total), 0)
        total, figures = np.nan_to_num(self.total), self.classes + 1
        slack = 0.005 * total + rounding * np.minimum(figures / 2, 1.5 * np.sqrt(figures))
        if may_hide_unstated and (missing > slack).any():
            share = missing.clip(0).sum() / total[self.usable].sum()
            self.table.doubt("shortfall-not-stated", label=label, share=share)
            missing = missing.clip(max=0)
        # Some offices perturb every small count by a few households.
        gross = np.abs(missing) > slack + 0.05 * total + 2 * figures
        if binding and gross.any():
            first = int(gross.argmax())
            raise self.table.error(
                "total-far-off",
                label=label,
                cells=self.keys[gross],
                found=total[first] - missing[first],
                total=total[first],
            )
        if (off := np.abs(missing) > slack).any():
            self.table.doubt("total-slightly-off", label=label, about=self.keys[off])
        else:
            self.table.note("total-recognized", label=label)
