"""From a table's figures to counts: totals, percentages, 'not stated' and withheld figures."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError, Option
from ..parsing.labels import Label
from ..parsing.numerals import Mark
from ..parsing.report import Report, counted, listing, number, places
from ..parsing.tables import Table
from .grouped import Grouped, group_classes, number_cells

MOE_PER_SE = 1.645
"""A 90% margin of error in standard errors, as the US Census Bureau rounds it."""


@dataclass
class Entries:
    """A table's figures, one entry each, whatever its shape was."""

    table: Table
    area: pd.Categorical
    period: Float[np.ndarray, " row"]
    about: dict[str, Any]
    """Figures and names that describe a row's area-round."""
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

    @classmethod
    def long(
        cls,
        table: Table,
        area: pd.Categorical,
        period: np.ndarray,
        about: dict[str, Any],
        column: int,
        labels: list[Label],
        label: Int[np.ndarray, " row"],
        texts: list[str],
    ) -> Self:
        value, mark = _figures(table, column, [column])
        lower, upper = np.array([(each.lower, each.upper) for each in labels]).T[:, label]
        row, percent = np.arange(len(table)), table.has_percent_signs(column)
        return cls(
            table, area, period, about, row, value, mark, labels, texts, label, lower, upper, percent, False
        )

    @classmethod
    def wide(
        cls,
        table: Table,
        area: pd.Categorical,
        period: np.ndarray,
        about: dict[str, Any],
        columns: dict[int, Label],
    ) -> Self:
        value, mark = map(
            np.concatenate, zip(*(_figures(table, each, list(columns)) for each in columns), strict=True)
        )
        labels, texts = list(columns.values()), [table.headings[each] for each in columns]
        label, row = np.divmod(np.arange(len(value)), len(table))
        lower, upper = np.array([(each.lower, each.upper) for each in labels]).T[:, label]
        classes = [each for each, parsed in columns.items() if parsed.kind == "class"]
        percent = any(table.has_percent_signs(each) or "%" in table.headings[each] for each in classes)
        return cls(
            table, area, period, about, row, value, mark, labels, texts, label, lower, upper, percent, True
        )

    def of_kind(self, kind: str) -> Bool[np.ndarray, " entry"]:
        return np.array([each.kind == kind for each in self.labels])[self.label]

    def texts_of_kind(self, kind: str) -> str:
        pairs = zip(self.label_texts, self.labels, strict=False)
        return listing(repr(text) for text, label in pairs if label.kind == kind)


def _figures(table: Table, column: int, siblings: list[int]) -> tuple[np.ndarray, np.ndarray]:
    value, mark = table.marked_numbers(column, siblings=siblings)
    table.refuse(
        mark == Mark.TEXT, column, "which is not a number. Correct it, or write N for a withheld figure."
    )
    table.refuse(
        value < 0, column, "but a count cannot be negative. Correct it, or write N for a withheld figure."
    )
    table.refuse(value > 1e15, column, "but a count must be finite and below 1e15. Correct it.")
    return value, mark


def interpret(entries: Entries, report: Report, dash: str | None) -> Grouped:
    """Checked counts of the area-rounds whose classes all have a figure."""
    source = entries.table.name
    row_cell, keys = number_cells(entries.area, entries.period)
    for name, values in entries.about.items():
        keys[name] = _one_per_cell(values, row_cell, keys, name, source)
    cell, is_class = row_cell[entries.row], entries.of_kind("class")

    def summed(chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(cell[chosen], None if weights is None else weights[chosen], minlength=len(keys))

    value, mark = np.nan_to_num(entries.value), entries.mark
    has_figures = summed(is_class & (mark == Mark.NUMBER)) > 0
    dashed = summed(is_class & (mark == Mark.DASH)) > 0
    if dash is None and (unclear := dashed & has_figures).any():
        raise InputError(
            f"{source} has '-' among the counts of area {places(keys[unclear], 3)}. Some publishers mean "
            "zero by it and others a missing figure. Say which: ",
            Option("dash", "zero", python="read_counts(table, dash='zero')"),
            " or ",
            Option("dash", "missing"),
            ".",
        )
    withheld = (summed(is_class & (mark == Mark.WITHHELD)) > 0) | (dashed & (dash != "zero"))
    usable = (has_figures | dashed) & ~withheld
    blank = is_class & (mark == Mark.BLANK) & usable[cell]
    _refuse_blanks(entries, blank, is_class & ~blank, cell, keys)

    stated = summed(is_class, value)
    unstated = summed(entries.of_kind("not stated"), value)
    total = _published_totals(entries, cell, keys)
    scale = _percent_scale(entries, stated + unstated, total, usable, keys, report)
    if scale is not None:
        usable &= ~np.isnan(total)
        value, unstated = value * total[cell] / scale, unstated * total / scale
        stated = stated * total / scale
    elif not np.isnan(total).all():
        _check_totals(entries, stated + unstated, total, usable, keys, report)
    if not usable.any():
        raise InputError(f"{source} has no area with a full set of counts. Check that it holds the figures.")
    if not usable.all():
        report.doubt(
            f"{source}: {counted(int((~usable).sum()), 'area-round')} with withheld or missing figures left "
            f"out, and so unobserved: {places(keys[~usable])}."
        )
    if texts := entries.texts_of_kind("not stated"):
        share = unstated[usable].sum() / max((stated + unstated)[usable].sum(), 1e-300)
        report.doubt(f"{source}: left out {texts}, which is no income class ({share:.1%} of households).")

    keep = is_class & usable[cell] & ~blank
    inclusive = np.array([label.inclusive for label in entries.labels])[entries.label]
    rows = {
        "cell": cell,
        "lower": entries.lower,
        "upper": entries.upper,
        "count": value,
        "inclusive": inclusive,
    }
    if entries.moe is not None:
        rows["moe"] = entries.moe if scale is None else entries.moe * total[cell] / scale
    if not keep.all():
        rows = {name: column[keep] for name, column in rows.items()}
    # The margin of a percentage already allows for the error of the total.
    spent = ["total"] if scale is None else ["total", "total_moe"]
    grouped = group_classes(keys.drop(columns=spent, errors="ignore"), rows, source)
    return grouped if usable.all() else replace(grouped, withheld=keys[~usable])


def _one_per_cell(
    values: Any, cell: Int[np.ndarray, " row"], keys: pd.DataFrame, name: str, source: str
) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        # Of several names the last in the alphabet is taken: never a blank, and not subject to row order.
        codes = np.zeros(len(keys), dtype=values.codes.dtype)
        np.maximum.at(codes, cell, values.codes)
        return values.categories.to_numpy(object)[codes]
    given, result = ~np.isnan(values), np.full(len(keys), np.nan)
    result[cell[given]] = values[given]
    if (differs := given & (values != result[cell])).any():
        if name in ("mean", "moe_mean"):  # means within each class, of which a fit makes no use
            return np.full(len(keys), np.nan)
        raise InputError(
            f"{source}: area {places(keys.iloc[[cell[differs.argmax()]]])} has several values of '{name}'. "
            "Give one for each area and period, and remove repeated rows."
        )
    return result


def _refuse_blanks(
    entries: Entries, blank: np.ndarray, filled: np.ndarray, cell: np.ndarray, keys: pd.DataFrame
) -> None:
    """A blank is no zero. It is harmless only in a wide table's column for another round's classes."""
    if entries.is_wide and blank.any():
        middle = np.where(np.isinf(entries.upper), entries.lower + 1, (entries.lower + entries.upper) / 2)
        blank = blank.copy()
        for label in np.unique(entries.label[blank]):
            mine = entries.label == label
            point = middle[mine][0]
            covering = filled & (entries.lower <= point) & (point <= entries.upper)
            blank[mine] &= np.bincount(cell[covering], minlength=len(keys))[cell[mine]] == 0
    if blank.any():
        entry = int(blank.argmax())
        raise InputError(
            f"{entries.table.name}, row {entries.table.cells.index[entries.row[entry]]}: area "
            f"{places(keys.iloc[[cell[entry]]])} has no count for the class from "
            f"{number(entries.lower[entry])}. Write 0 if the class is empty, or N if the figure is "
            "withheld, which leaves the area unobserved in that round."
        )


def _published_totals(entries: Entries, cell: np.ndarray, keys: pd.DataFrame) -> Float[np.ndarray, " cell"]:
    total = keys["total"].to_numpy(copy=True) if "total" in keys else np.full(len(keys), np.nan)
    candidates = []
    for label in (index for index, each in enumerate(entries.labels) if each.kind == "total"):
        candidate = np.full(len(keys), np.nan)
        candidate[cell[entries.label == label]] = entries.value[entries.label == label]
        candidates.append(candidate)
    # A table of percentages may have both 'Total' (100) and 'Households'.
    for candidate in sorted(candidates, key=lambda each: bool((each[~np.isnan(each)] == 100).all())):
        total = np.where(np.isnan(total), candidate, total)
    return total


def share_scale(sums: Float[np.ndarray, " cell"]) -> int | None:
    """100 or 1, if that is what nine in ten of the sums come to."""
    return next(
        (scale for scale in (100, 1) if len(sums) and np.mean(np.abs(sums / scale - 1) <= 0.03) >= 0.9), None
    )


def _percent_scale(
    entries: Entries,
    sums: np.ndarray,
    total: np.ndarray,
    usable: np.ndarray,
    keys: pd.DataFrame,
    report: Report,
) -> int | None:
    """What the figures are parts of if they are percentages or shares, and None if they are counts."""
    source, filled = entries.table.name, usable & (sums > 0)
    scale = share_scale(sums[filled])
    has_totals = (np.abs(total[filled] / (scale or 100) - 1) > 0.03).any()
    if not entries.percent and not (scale and has_totals):
        return None
    if np.isnan(total).all() or (filled.sum() > 1 and not has_totals):
        if "sample_size" not in keys:
            raise InputError(
                f"{source} holds percentages but no totals. Add a column 'total' with the number of "
                "households."
            )
        total[:] = keys["sample_size"]
    scale = scale or (1 if sums.max() < 2 else 100)
    if (off := filled & (np.abs(sums / scale - 1) > 0.05)).any():
        raise InputError(
            f"{source}: the percentages of area {places(keys[off], 1)} add up to "
            f"{100 * sums[off][0] / scale:.4g}, not 100. Look for a missing or repeated class or row."
        )
    if entries.percent or (np.nan_to_num(entries.value) % 1).any():
        report.note(f"{source}: percentages were turned into counts with the totals.")
    else:
        report.doubt(
            f"{source}: the figures add up to {scale} and not to the totals, so they were read as "
            "percentages. If they are counts, remove the totals."
        )
    return scale


def _check_totals(
    entries: Entries,
    sums: np.ndarray,
    total: np.ndarray,
    usable: np.ndarray,
    keys: pd.DataFrame,
    report: Report,
) -> None:
    source, texts = entries.table.name, entries.texts_of_kind("total") or "'total'"
    report.note(f"{source}: {texts} is a total, and was not taken for a class.")
    # Publishers round each figure by itself, often to tens.
    if (off := usable & (np.abs(sums - total) > 0.05 * total + 5)).any():
        report.doubt(
            f"{source}: the classes do not add up to the total for {places(keys[off], 5)} (in the first, "
            f"{number(sums[off][0])} against {number(total[off][0])}). The classes were used; check that "
            "none is missing or misread."
        )
