"""How a table of results shows in a notebook."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import pandas as pd

_PERIODS = ("period", "start", "end")


class _AnyFrame(type):
    def __instancecheck__(cls, other: object) -> bool:
        # pandas.testing refuses to compare a plain frame with one of a subclass, unless it passes for one.
        return isinstance(other, pd.DataFrame)


class Summary(pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame in all but its display, which has the areas' names, and each estimate by its interval."""

    _metadata = ["_area_names"]  # noqa: RUF012
    _area_names: Mapping[str, str] | None = None

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A pickle opens without this package."""
        return copy, (pd.DataFrame(self).__finalize__(self),)

    def _repr_html_(self) -> str | None:
        shown, columns = pd.DataFrame(self), list(self.columns)
        if not self.columns.is_unique or "area" not in columns:
            return shown._repr_html_()
        if {"sd", "high"} <= set(columns):
            columns.insert(columns.index("high"), columns.pop(columns.index("sd")))
        shown = shown[columns].astype({name: str for name in _PERIODS if name in columns})
        if self._area_names and "name" not in columns:
            names = shown["area"].astype(object).map(self._area_names).fillna("")
            shown = shown.set_index(names.rename(None), append=True)
        with pd.option_context("display.float_format", pd.get_option("display.float_format") or _short):
            return shown._repr_html_()


def _short(value: float) -> str:
    """Incomes and indices share a column, which pandas would print with exponents."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
