"""Holding the classes of each area-round against its published total."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError
from ...messages.phrases import number, places
from ..report import Report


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

    source: str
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

    def percent_scale(self, marked: bool, whole_numbers: bool, report: Report) -> int | None:
        """What the figures are parts of if they are percentages or shares, and None if they are counts."""
        source, sums = self.source, self.stated + self.unstated
        filled = self.usable & (sums > 0)
        scale = share_scale(sums[filled])
        has_totals = (np.abs(self.total[filled] / (scale or 100) - 1) > 0.03).any()
        if not marked and not (scale and has_totals):
            return None
        if np.isnan(self.total).all() or (filled.sum() > 1 and not has_totals):
            if "sample_size" not in self.keys:
                raise InputError(
                    f"{source} holds percentages but no totals. Add a column 'total' with the number of "
                    "households."
                )
            self.total[:] = self.keys["sample_size"]
        scale = scale or (1 if sums.max() < 2 else 100)
        off = np.where(filled, np.abs(sums / scale - 1), 0)
        if (bad := off > 0.05).any():
            raise InputError(
                f"{source}: the percentages of area {places(self.keys[bad], 1)} add up to "
                f"{100 * sums[bad][0] / scale:.4g}, not 100. Look for a missing or repeated class or row."
            )
        if (bad := off > 0.005 + self.classes * (0.005 if whole_numbers or scale == 1 else 0.0005)).any():
            text = f"{source}: look for a missing class, since the percentages do not add up to 100 for "
            report.about(self.keys[bad], text)
        if marked or not whole_numbers:
            report.note(f"{source}: percentages were turned into counts with the totals.")
        else:
            report.doubt(
                f"{source}: the figures add up to {scale} and not to the totals, so they were read as "
                "percentages. If they are counts, remove the totals."
            )
        return scale

    def check(
        self, label: str, rounding: int, report: Report, *, binding: bool, may_hide_unstated: bool
    ) -> None:
        """Warn of a difference beyond rounding, and refuse a large one from a binding total."""
        missing = np.where(self.usable & ~np.isnan(self.total), self.missing(self.total), 0)
        total, figures = np.nan_to_num(self.total), self.classes + 1
        slack = 0.005 * total + rounding * np.minimum(figures / 2, 1.5 * np.sqrt(figures))
        if may_hide_unstated and (missing > slack).any():
            share = missing.clip(0).sum() / total[self.usable].sum()
            report.doubt(
                f"{self.source}: the classes fall short of the total {label} by {share:.1%} of households, "
                "which were taken as not stated and left out. Check that no class is missing."
            )
            missing = missing.clip(max=0)
        # Some offices perturb every small count by a few households.
        gross = np.abs(missing) > slack + 0.05 * total + 2 * figures
        if binding and gross.any():
            first = int(gross.argmax())
            raise InputError(
                f"{self.source}: the classes do not add up to the total {label} for "
                f"{places(self.keys[gross], 5)} "
                f"(in the first, {number(total[first] - missing[first])} against "
                f"{number(total[first])}). Add "
                "what is missing, as a class or as 'Not stated'; or remove the total if it counts "
                "something else."
            )
        if (off := np.abs(missing) > slack).any():
            report.about(
                self.keys[off],
                f"{self.source}: check that no class is missing or misread, since the classes, which were "
                f"used, do not add up to the total {label} for ",
            )
        else:
            report.note(f"{self.source}: {label} is a total, and was not taken for a class.")
