"""The total income of each class, as tax statistics publish it."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ...errors import InputError
from ...messages import Message
from ..parsing.numerals import Mark
from ..parsing.tables import Table
from ..vocabulary import PATTERNS
from .totals import rounding_of

_OWN = ("classincome", "classmean")
_UNITS = {1: "", 10**3: "thousands", 10**6: "millions", 10**9: "billions"}


class _Limits(NamedTuple):
    """Between which each class's total must lie."""

    least: Float[np.ndarray, " row"]
    most: Float[np.ndarray, " row"]

    def hold(self, totals: Float[np.ndarray, " row"], slack: float = 0) -> Bool[np.ndarray, " row"]:
        return (self.least - slack <= totals) & (totals < self.most + slack)


def income_columns(table: Table, among: list[int]) -> list[int]:
    """Those whose headings could mean a class's total or mean income, the likeliest first."""
    if own := [column for name in _OWN if (column := table.find(name)) is not None]:
        return own
    found = [
        column
        for column in among
        if len(key := table.keys[column]) < 80 and PATTERNS.class_income.fullmatch(key)
    ]
    return sorted(found, key=lambda column: not re.search(PATTERNS.agi, table.keys[column]))


def class_incomes(
    table: Table, columns: list[int], rows: dict[str, np.ndarray], used: np.ndarray, keys: pd.DataFrame
) -> Float[np.ndarray, " row"] | None:
    """The totals of a long table's `rows`, of which the `used` ones are checked. NaN where unknown.

    A column under another heading than the package's own is taken only if its means lie within their classes,
    which also tells its unit.
    """
    count, filled = rows["count"], used & (rows["count"] > 0)
    lower = np.where((rows["lower"] <= 1) & (rows["upper"] > 20 * rows["lower"]), -np.inf, rows["lower"])
    size = np.where(filled, count, np.nan)
    strict = _Limits(lower * size, rows["upper"] * size)

    def totals_in(column: int) -> np.ndarray:
        values, marks = table.marked_numbers(column)
        if table.keys[column] in _OWN:
            table.refuse((marks == Mark.TEXT) | np.isinf(values), column, "cell-not-a-number")
        return values * (count if re.search(PATTERNS.mean, table.keys[column]) else 1)

    def unit_of(totals: np.ndarray) -> int | None:
        known = filled & ~np.isnan(totals)
        telling = known & np.isfinite(strict.most - strict.least)
        for unit in _UNITS if telling.any() else []:
            if min((inside := strict.hold(unit * totals))[known].mean(), inside[telling].mean()) >= 0.75:
                return unit
        return None

    is_own, totals = table.keys[columns[0]] in _OWN, None
    column = columns[0]
    if is_own:
        totals = totals_in(column)
        totals = np.where(np.isnan(totals), totals_in(columns[-1]), totals)
    for column in [] if is_own else columns:
        with suppress(InputError):
            if unit := unit_of(totals_in(column)):
                totals = unit * totals_in(column)
                table.note("class-incomes-found", column=table.headings[column], unit=unit)
                break
    if not is_own and (idle := [table.headings[c] for c in columns if totals is None or c != column]):
        table.note("columns-not-incomes", ignored=idle)
    if totals is None or np.isnan(totals[used]).all():
        return None

    outside = filled & ~np.isnan(totals) & ~strict.hold(totals)
    if not outside.any():
        return totals
    step = next((step for step in (1000, 1) if not np.nan_to_num(totals % step).any()), 0)
    rounded, widened = (each.hold(totals, step / 2) for each in _loose_limits(rows, lower, filled, keys))
    wrong = outside & ~widened
    if is_own and wrong.any():
        row = wrong.argmax()
        fits = [name for unit, name in _UNITS.items() if strict.hold(unit * totals)[wrong].mean() > 0.5]
        advice = Message("class-income-unit", unit=fits[0]) if fits else Message("class-income-other")
        edges, mean = (rows["lower"][row], rows["upper"][row]), totals[row] / count[row]
        table.refuse(wrong, column, "cell-outside-class", mean=mean, edges=edges, advice=advice)
    for bad, tell, code in [
        (outside & ~wrong, table.note, "class-incomes-blurred"),
        (wrong, table.doubt, "class-incomes-outside"),
    ]:
        if bad.any():
            tell(code, about=keys.iloc[np.unique(rows["cell"][bad])])
    if (folded := outside & widened & ~rounded).any():
        with_empty = np.unique(rows["cell"][used & (count == 0)])
        shown = keys.iloc[[rows["cell"][folded.argmax()]]]
        table.doubt("classes-folded", example=shown, about=keys.iloc[with_empty])
    return np.where(outside, np.nan, totals)


def _loose_limits(
    rows: dict[str, np.ndarray], lower: np.ndarray, filled: np.ndarray, keys: pd.DataFrame
) -> tuple[_Limits, _Limits]:
    """If counts are rounded; and if a class has also taken in the households of empty ones beside it."""
    classes = pd.DataFrame({name: rows[name] for name in ("cell", "lower", "upper", "count")})[filled]
    in_cell = classes.sort_values("lower").groupby("cell")
    reach = pd.DataFrame({"down": in_cell["upper"].shift(1), "up": in_cell["lower"].shift(-1)})
    down, up = reach.reindex(range(len(filled))).fillna({"down": -np.inf, "up": np.inf}).to_numpy().T
    in_round = classes["count"].groupby(keys["period"].to_numpy()[classes["cell"]])
    slack = np.zeros(len(filled))
    slack[filled] = in_round.transform(lambda counts: rounding_of(counts.to_numpy(), fewest=4)) / 2
    count = np.where(filled, rows["count"], np.nan)
    slack = np.minimum(slack + 0.01 * count, 0.6 * count)
    fewest, most = count - slack, count + slack
    return _Limits(lower * fewest, rows["upper"] * most), _Limits(np.minimum(lower, down) * fewest, up * most)
