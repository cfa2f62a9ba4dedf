"""Counts as one row of classes per area and round, with the checks that every reader shares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError
from ...messages import Message
from .. import limits

# Figures that describe a whole area-round, in the order in which readers return them.
EXTRAS = ("total_moe", "sample_size", "mean", "moe_mean")


@dataclass(frozen=True)
class Grouped:
    """Published counts in nominal prices, sorted by period, span and area."""

    keys: pd.DataFrame
    """Columns area and period, and any of name, span (the years up to the period) and `EXTRAS`."""
    edges: Float[np.ndarray, "cell edge"]
    """From 0 to inf, padded with inf."""
    counts: Float[np.ndarray, "cell group"]
    """Padded with 0."""
    moe: Float[np.ndarray, "cell group"] | None = None
    incomes: Float[np.ndarray, "cell group"] | None = None
    """The total income of each class, NaN where it is unknown."""
    withheld: pd.DataFrame | None = None
    """Keys of the area-rounds that are listed without usable figures."""

    @property
    def totals(self) -> Float[np.ndarray, " cell"]:
        return self.counts.sum(axis=1)

    def take(self, rows: np.ndarray) -> "Grouped":
        arrays: list[Any] = [self.edges, self.counts, self.moe, self.incomes]
        arrays = [None if each is None else each[rows] for each in arrays]
        return Grouped(self.keys.iloc[rows].reset_index(drop=True), *arrays)

    def merged(self, joins: Bool[np.ndarray, "cell group"]) -> "Grouped":
        """Each class that `joins` becomes a part of the one below it."""
        place = np.arange(len(joins))[:, None], (~joins).cumsum(axis=1) - 1

        def summed(values: np.ndarray) -> np.ndarray:
            np.add.at(sums := np.zeros(joins.shape), place, values)
            return sums

        edges = np.sort(np.where(np.pad(joins, [(0, 0), (0, 1)]), np.inf, self.edges), axis=1)
        moe = None if self.moe is None else np.sqrt(summed(self.moe**2))
        incomes = None if self.incomes is None else summed(np.where(self.counts > 0, self.incomes, 0))
        return replace(self, edges=edges, counts=summed(self.counts), moe=moe, incomes=incomes)

    def to_frame(self) -> pd.DataFrame:
        cell, slot = np.nonzero(np.isfinite(self.edges[:, :-1]))
        keys = self.keys.astype({name: str for name in ("area", "name") if name in self.keys})
        rows = keys.take(cell).reset_index(drop=True)
        table = rows[["area", "period"]].assign(
            lower=self.edges[cell, slot], upper=self.edges[cell, slot + 1], count=self.counts[cell, slot]
        )
        for name, values in [("class_income", self.incomes), ("moe", self.moe)]:
            if values is not None:
                table[name] = values[cell, slot]
        return table.join(rows[[name for name in (*EXTRAS, "name", "span") if name in rows]])


def number_cells(
    area: pd.Categorical, period: Float[np.ndarray, " row"], span: Int[np.ndarray, " row"] | int
) -> tuple[Int[np.ndarray, " row"], pd.DataFrame]:
    """Each row's area-round, and the area-rounds sorted by period, span and area."""
    round_code, rounds = pd.factorize(period + 1j * span, sort=True)
    size = len(area.categories)
    limits.check_limit(size, limits.MAX_AREAS, "too-many-areas")
    limits.check_limit(len(rounds), limits.MAX_ROUNDS, "too-many-rounds")
    cell, found = pd.factorize(round_code * size + area.codes, sort=True)
    ids = pd.Series(area.categories.to_numpy(object)[found % size], dtype=object)
    keys = pd.DataFrame({"area": ids, "period": rounds.real[found // size]})
    return cell, keys if np.all(span == 1) else keys.assign(span=rounds.imag.astype(int)[found // size])


def group_classes(keys: pd.DataFrame, rows: dict[str, np.ndarray], source: str) -> Grouped:
    """Lay out rows (cell, lower, upper, count, inclusive, perhaps moe and income), and check the tiling."""
    used = np.bincount(rows["cell"], minlength=len(keys)) > 0
    keys, cell = keys[used].reset_index(drop=True), (used.cumsum() - 1)[rows["cell"]]
    rank, lowers = pd.factorize(rows["lower"], sort=True)
    order = np.argsort(cell * len(lowers) + rank, kind="stable")
    cell, sizes = cell[order], np.bincount(cell)
    lower, upper = rows["lower"][order], rows["upper"][order]
    slot = np.arange(len(cell)) - (sizes.cumsum() - sizes)[cell]
    lower, upper = _close_gaps(cell, slot, lower, upper, rows["inclusive"][order])
    _check_tiling(keys, cell, slot, lower, upper, source)

    limits.check_limit(
        int(sizes.max()), limits.MAX_CLASSES, "too-many-classes", cell=keys.iloc[[sizes.argmax()]]
    )
    limits.check_limit(len(keys) * int(sizes.max()), limits.MAX_COUNTS, "too-many-counts")

    def padded(values: np.ndarray, fill: float, extra: int = 0) -> np.ndarray:
        matrix = np.full((len(keys), sizes.max() + extra), fill)
        matrix[cell, slot] = values + 0.0  # turns -0.0 into 0.0
        return matrix

    moe, incomes = (padded(rows[name][order], np.nan) if name in rows else None for name in ("moe", "income"))
    return Grouped(keys, padded(lower, np.inf, extra=1), padded(rows["count"][order], 0.0), moe, incomes)


def _close_gaps(
    cell: Int[np.ndarray, " row"],
    slot: Int[np.ndarray, " row"],
    lower: Float[np.ndarray, " row"],
    upper: Float[np.ndarray, " row"],
    inclusive: Bool[np.ndarray, " row"],
) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Join classes written with both ends included: 10,000 to 14,999 meets the next class at 15,000."""
    lower = np.where((slot == 0) & (lower == 1) & (upper >= 100) & np.isfinite(upper), 0.0, lower)
    upper = upper.copy()
    row = np.flatnonzero((slot[1:] > 0) & (upper[:-1] != lower[1:]) & np.isfinite(upper[:-1]))
    end, start = upper[row], lower[row + 1]
    gap = start - end
    last_digit = np.isclose(gap[:, None], [1, 0.1, 0.01, 0.001], rtol=1e-6, atol=0).any(axis=1)
    # In '10k to 14k' and '300～499万円' the last digit written is worth more than 1.
    coarse = np.isin(gap, [1e3, 1e4, 1e6]) & inclusive[row]
    coarse[coarse] = end[coarse] / gap[coarse] % 5 == 4
    last_digit |= coarse
    # A gap of 1 between small amounts may be a lost class, unless the labels leave such a gap throughout.
    gaps = np.bincount(cell[row], last_digit, minlength=cell[-1] + 1)
    throughout = gaps >= np.maximum(2, np.bincount(cell) - 2)
    negligible = gap <= np.where(inclusive[row], 1.001e-2, 1.001e-3) * start
    spelled = last_digit & (negligible | (inclusive[row] & throughout[cell[row]]))
    close = spelled | (np.abs(gap) <= 1e-9 * start)
    row, end, start, gap = row[close], end[close], start[close], gap[close]
    # After a class that ends at 10,000 the next may begin at 10,001.
    round_end = spelled[close] & (np.round(end / gap) % 5 == 0)
    upper[row] = lower[row + 1] = np.where(round_end, end, start)
    return lower, upper


def _check_tiling(
    keys: pd.DataFrame,
    cell: Int[np.ndarray, " row"],
    slot: Int[np.ndarray, " row"],
    lower: Float[np.ndarray, " row"],
    upper: Float[np.ndarray, " row"],
    source: str,
) -> None:
    first = slot == 0
    last = np.append(first[1:], True)
    next_lower, next_upper = np.roll(lower, -1), np.roll(upper, -1)
    faults = {
        "class-reversed": ~(lower < upper),
        "class-repeated": ~last & (lower == next_lower) & (upper == next_upper),
        "classes-cumulative": (slot == 2) & (lower == 0) & ~last,
        "classes-overlap": ~last & (upper > next_lower),
        "classes-leave-gap": ~last & (upper < next_lower),
        "lowest-class-missing": first & (lower != 0),
        "top-class-closed": last & np.isfinite(upper),
        "single-class": first & last,
    }
    for code, bad in faults.items():
        if bad.any():
            row, others = int(bad.argmax()), len(np.unique(cell[bad])) - 1
            this, following = (lower[row], upper[row]), (next_lower[row], next_upper[row])
            more = [Message("more-area-rounds", size=others)] if others else []
            place = keys.iloc[[cell[row]]]
            raise InputError.of(code, source=source, cell=place, this=this, next=following, more=more)


def stack(parts: list[Grouped], sources: list[str]) -> Grouped:
    """Join the counts of several files, which must not share an area-round."""
    keys = pd.concat([part.keys for part in parts], ignore_index=True)
    if "span" in keys:
        keys["span"] = keys["span"].fillna(1).astype(int)
    which = keys.filter(["period", "span", "area"])
    if (repeated := which.duplicated(keep=False)).any():
        example = keys[repeated].iloc[:1]
        same = (which == which[repeated].iloc[0]).all(axis=1)
        files = np.repeat(sources, [len(part.keys) for part in parts])[same]
        raise InputError.of("area-in-two-files", example=example, one=files[0], other=files[1])
    if "name" in keys:
        keys["name"] = keys["name"].fillna("")
    width = max(part.counts.shape[1] for part in parts)

    def joined(name: str, columns: int, fill: float) -> Any:
        """None if no part has the array."""
        whole, start = np.full((len(keys), columns), fill), 0
        for part in parts:
            if (own := getattr(part, name)) is not None:
                whole[start : start + len(own), : own.shape[1]] = own
            start += len(part.keys)
        return whole if any(getattr(part, name) is not None for part in parts) else None

    extras = (joined(name, width, np.nan) for name in ("moe", "incomes"))
    whole = Grouped(keys, joined("edges", width + 1, np.inf), joined("counts", width, 0.0), *extras)
    withheld = [part.withheld for part in parts if part.withheld is not None]
    whole = whole.take(which.sort_values(list(which)).index.to_numpy())
    return replace(whole, withheld=pd.concat(withheld) if withheld else None)
