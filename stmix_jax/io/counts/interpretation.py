"""From a table's figures to counts: subtotals, nil incomes, percentages and withheld figures."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...messages import Message
from .. import limits
from ..parsing.numerals import Mark
from ..parsing.tables import Table, heading_key
from .entries import Entries
from .grouped import Grouped, group_classes, number_cells
from .incomes import class_incomes
from .subtotals import State, own_classes
from .totals import Accounts, rounding_of
from .withheld import filled_in


def interpret(entries: Entries, dash: str | None) -> Grouped:
    """Checked counts of the area-rounds whose classes all have a figure, or get one from the total."""
    table = entries.rows.table
    row_cell, keys = number_cells(entries.rows.area, entries.rows.period, entries.rows.span)
    for name, values in entries.rows.about.items():
        keys[name] = _one_per_cell(values, row_cell, keys, name, table)
    keys["position"] = np.argsort(pd.unique(row_cell))
    cell, value, mark = row_cell[entries.row], np.nan_to_num(entries.value), entries.mark

    def summed(chosen: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(cell[chosen], None if weights is None else weights[chosen], minlength=len(keys))

    is_class, is_nil = _classes_and_nil(entries, cell, keys, dash)
    counted = is_class | is_nil
    has_figures = summed(counted & (mark == Mark.NUMBER)) > 0
    dashed = summed(counted & (mark == Mark.DASH)) > 0
    if dash is None and (unclear := dashed & has_figures).any():
        raise table.error("unclear-dash", cells=keys[unclear])
    is_hidden = (mark == Mark.WITHHELD) | ((mark == Mark.DASH) & (dash != "zero"))
    withheld = summed(counted & is_hidden) > 0
    usable = (has_figures | dashed) & ~withheld & (summed(is_class) > 0)
    _refuse_blanks(entries, counted & (mark == Mark.BLANK) & usable[cell], cell, keys)

    stated, unstated = summed(counted, value), summed(entries.of_kind("not stated"), value)
    total, total_label = _published_totals(entries, cell, keys)
    accounts = Accounts(table, keys, usable, summed(counted), stated, unstated, total)
    _refuse_unknown(entries, accounts, cell)
    scale = accounts.percent_scale(entries.percent, not (value[counted] % 1).any())
    factor = np.ones(len(keys)) if scale is None else total / scale
    rounding = rounding_of(value[counted])
    hides = entries.total_hides_unstated and not entries.of_kind("not stated").any()
    if scale is not None:
        usable &= ~np.isnan(total)
    elif not np.isnan(total).all():
        hidden = (summed(entries.of_kind("not stated") & (mark == Mark.WITHHELD)) > 0) & ~np.isnan(total)
        accounts.unstated = unstated = np.where(hidden, np.maximum(total - stated, unstated), unstated)
        # 'n' or 'households' may well be the sample beside the population, or the other way round.
        binding = heading_key(total_label) not in ("n", "households", "numberofhouseholds")
        accounts.check(total_label, rounding, binding=binding, may_hide_unstated=hides)
    due = accounts.due(scale, rounding, hides) * factor
    unclear = (counted & (mark == Mark.BLANK)) | (entries.of_kind("not stated") & is_hidden)
    mended = withheld & (summed(is_class & ~is_hidden) > 0) & (due > 0) & (summed(unclear) == 0)
    usable = usable | mended
    if not usable.any():
        raise table.error("no-full-counts")

    def share(part: np.ndarray) -> float:
        return (part * factor)[usable].sum() / max(((stated + unstated) * factor)[usable].sum(), 1e-300)

    if texts := entries.texts_of(entries.of_kind("not stated")):
        tell = table.doubt if share(unstated) > 0 else table.note
        tell("not-stated-left-out", texts=texts, share=share(unstated))
    if is_nil.any():
        code = "nil-labels-joined" if (texts := entries.texts_of(is_nil)) else "nil-incomes-joined"
        table.note(code, labels=texts, share=share(summed(is_nil, value)))
    if two := [
        text for text, label in zip(entries.label_texts, entries.labels, strict=False) if label.two_units
    ]:
        table.note("labels-in-two-units", label=two[0])

    def in_households(figures: np.ndarray) -> np.ndarray:
        return figures if scale is None else figures * total[cell] / scale

    rows = {"cell": cell, "lower": entries.lower, "upper": entries.upper, "count": in_households(value)}
    rows["inclusive"] = entries.inclusive
    if entries.moe is not None:
        rows["moe"] = in_households(entries.moe)
    if entries.income_columns:
        incomes = class_incomes(table, entries.income_columns, rows, is_class & usable[cell], keys)
        rows |= {} if incomes is None else {"income": incomes}
    rows["count"] = np.where(is_hidden, np.nan, rows["count"])
    if is_nil.any():
        rows = _with_nil_in_lowest(rows, is_class, is_nil, len(keys))
    if not (keep := is_class & usable[cell]).all():
        rows = {name: column[keep] for name, column in rows.items()}
    # The margin of a percentage already allows for the error of the total.
    spent = ["total"] if scale is None else ["total", "total_moe"]
    grouped = group_classes(keys.drop(columns=spent, errors="ignore"), rows, table.name)
    if mended.any():
        grouped = filled_in(grouped, due[usable], rounding)
        usable[usable] = has_classes = np.isfinite(grouped.edges[:, 1])
        if not usable.any():
            raise table.error("no-full-counts")
        grouped = grouped.take(np.flatnonzero(has_classes))
    for cells, tell, code in [
        (usable & mended, table.note, "withheld-from-total"),
        (~usable & (total == 0), table.note, "no-households"),
        (~usable & (total != 0), table.doubt, "figures-withheld"),
    ]:
        if cells.any():
            tell(code, about=keys[cells])
    return grouped if usable.all() else replace(grouped, withheld=keys[~usable])


def _classes_and_nil(
    entries: Entries, cell: np.ndarray, keys: pd.DataFrame, dash: str | None
) -> tuple[Bool[np.ndarray, " entry"], Bool[np.ndarray, " entry"]]:
    """The entries that are each area-round's own classes, and those of households without an income."""
    table, lower, upper, mark = entries.rows.table, entries.lower, entries.upper, entries.mark
    is_nil = entries.of_kind("nil") | (entries.of_kind("class") & (upper <= 0) & (lower <= upper))
    is_class = entries.of_kind("class") & ~is_nil
    listed = np.bincount(cell[is_class], minlength=1)
    limits.check_limit(
        int(listed.max()), limits.MAX_LABELS, "too-many-classes", cell=keys.iloc[[listed.argmax()]]
    )
    # 'Under $1' beside '$1 under $10,000' is how tax statistics say nil or negative.
    if (under_one := is_class & (upper == 1) & (lower == 0)).any():
        after = (
            is_class & (lower == 1) & np.isfinite(upper) & (upper >= (100 if entries.label_texts else 1000))
        )
        is_nil |= under_one & np.isin(cell, cell[after])
        is_class &= ~is_nil
    if is_nil.any():
        nil = pd.DataFrame({"cell": cell, "label": entries.label, "lower": lower, "upper": upper})[is_nil]
        if (twice := nil.duplicated()).any():
            raise table.error("repeated-nil-class", cell=keys.iloc[[nil["cell"][twice].iloc[0]]])
        # A round in which such a column is blank throughout does not have that class.
        rounds = [entries.label[is_nil], entries.rows.period[entries.row[is_nil]]]
        is_nil[is_nil] = pd.Series(mark[is_nil] != Mark.BLANK).groupby(rounds).transform("any").to_numpy()
        is_nil &= ~_subtotal_of_nil(entries, cell, is_nil)

    state = np.select(
        [entries.value > 0, mark == Mark.NUMBER, (mark == Mark.DASH) & (dash == "zero"), mark == Mark.BLANK],
        [State.POSITIVE, State.ZERO, State.DASH, State.BLANK],
        State.WITHHELD,
    )[is_class]
    value, spans = np.nan_to_num(entries.value[is_class]), np.column_stack([lower, upper])[is_class]
    rounding = 0.01 if value.max(initial=0) <= 1 else rounding_of(value, fewest=1)
    own = is_class.copy()
    own[is_class] = own_classes(keys, cell[is_class], spans, value, state, rounding, table.name)
    if (repeated := is_class & ~own & (entries.value > 0)).any():
        code = "subtotal-labels-left-out" if entries.label_texts else "subtotals-left-out"
        table.note(code, labels=entries.texts_of(repeated))
    return own, is_nil


def _subtotal_of_nil(entries: Entries, cell: np.ndarray, is_nil: np.ndarray) -> Bool[np.ndarray, " entry"]:
    """The entries of a label such as 'Nil or negative' that stands beside 'Nil' and 'Negative'."""
    value = np.where(is_nil, np.nan_to_num(entries.value), 0)
    labels, together = np.unique(entries.label[is_nil]), np.bincount(cell, value)
    for label in labels if len(labels) > 2 else []:
        mine = is_nil & (entries.label == label)
        is_joint = re.search(r"[/&]|\b(or|and|ou|et|o|y|und|oder)\b", entries.label_texts[label].lower())
        if is_joint and abs(2 * value[mine].sum() - together[cell[mine]].sum()) <= 0.1 * value[mine].sum():
            entries.rows.table.note("nil-subtotal-left-out", labels=entries.texts_of(mine))
            return mine
    return np.zeros(len(cell), dtype=bool)


def _with_nil_in_lowest(
    rows: dict[str, np.ndarray], is_class: np.ndarray, is_nil: np.ndarray, cells: int
) -> dict[str, np.ndarray]:
    cell, lower = rows["cell"], rows["lower"]
    least = np.full(cells, np.inf)
    np.minimum.at(least, cell[is_class], lower[is_class])
    lowest = is_class & (lower == least[cell]) & np.isin(cell, cell[is_nil])

    def added(figures: np.ndarray) -> np.ndarray:
        return figures + np.where(lowest, np.bincount(cell[is_nil], figures[is_nil], cells)[cell], 0)

    # The class above nil may start at the least amount that there is, such as $1.
    in_whole_numbers = rows["inclusive"] & ~np.isin(rows["upper"], lower) & np.isin(rows["upper"] + 1, lower)
    from_zero = lowest & (lower <= 1) & ((rows["upper"] >= 20 * lower) | in_whole_numbers)
    joined = {"count": added(rows["count"]), "lower": np.where(from_zero, 0.0, lower)}
    if "income" in rows:
        joined["income"] = added(np.where(np.isnan(rows["income"]) & (rows["count"] == 0), 0, rows["income"]))
    if "moe" in rows:
        squares = np.where(is_nil, np.nan_to_num(rows["moe"]), rows["moe"]) ** 2
        joined["moe"] = np.where(lowest & (rows["moe"] >= 0), np.sqrt(added(squares)), rows["moe"])
    return rows | joined


def _one_per_cell(
    values: Any, cell: Int[np.ndarray, " row"], keys: pd.DataFrame, name: str, table: Table
) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        # Of several names the last in the alphabet is taken: never a blank, and not subject to row order.
        codes = np.zeros(len(keys), dtype=values.codes.dtype)
        np.maximum.at(codes, cell, values.codes)
        return values.categories.to_numpy(object)[codes]
    given, result = ~np.isnan(values), np.full(len(keys), np.nan)
    result[cell[given]] = values[given]
    if (differs := given & (values != result[cell])).any():
        if name in ("mean", "moe_mean"):  # those of each class
            return np.full(len(keys), np.nan)
        raise table.error("several-values-for-area", cell=keys.iloc[[cell[differs.argmax()]]], column=name)
    return result


def _refuse_blanks(entries: Entries, blank: np.ndarray, cell: np.ndarray, keys: pd.DataFrame) -> None:
    if blank.any():
        entry = int(blank.argmax())
        raise entries.rows.table.error(
            "blank-count",
            row=entries.rows.table.cells.index[entries.row[entry]],
            cell=keys.iloc[[cell[entry]]],
            label=next(map(repr, entries.texts_of(np.arange(len(blank)) == entry)), None)
            or f"from {entries.lower[entry]:.12g}",
        )


def _refuse_unknown(entries: Entries, accounts: Accounts, cell: np.ndarray) -> None:
    """Counts under a label that is not understood may be households, unless the totals rule that out."""
    table, usable = entries.rows.table, accounts.usable
    missing = accounts.missing(accounts.total)[usable]
    for label in np.unique(entries.label[entries.of_kind("other") & (entries.value > 0)]):
        mine, text = (entries.label == label) & (entries.value > 0), entries.label_texts[label]
        figures = np.bincount(cell[mine], entries.value[mine], len(usable))[usable]
        if entries.is_wide and np.abs(missing).sum() < min(0.005 * accounts.stated.sum(), figures.sum() / 4):
            table.doubt("unknown-column-left-out", text=text)
            continue
        row = entries.rows.table.cells.index[entries.row[mine.argmax()]]
        code = "unknown-class-column" if entries.is_wide else "unknown-class-label"
        raise table.error(code, row=row, label=text, advice=Message("how-to-map", label=text))


def _published_totals(
    entries: Entries, cell: np.ndarray, keys: pd.DataFrame
) -> tuple[Float[np.ndarray, " cell"], str]:
    """The totals, and the label of the first of them."""
    candidates = [(keys["total"].to_numpy(), entries.total_heading)] if "total" in keys else []
    for label in (index for index, each in enumerate(entries.labels) if each.kind == "total"):
        candidate = np.full(len(keys), np.nan)
        candidate[cell[entries.label == label]] = entries.value[entries.label == label]
        candidates.append((candidate, entries.label_texts[label]))
    # A table of percentages may have both 'Total' (100) and 'Households'.
    candidates.sort(
        key=lambda each: (bool((each[0][~np.isnan(each[0])] == 100).all()), "total" not in each[1].lower())
    )
    total = np.full(len(keys), np.nan)
    for candidate, _ in candidates:
        total = np.where(np.isnan(total), candidate, total)
    return total, candidates[0][1] if candidates else ""
