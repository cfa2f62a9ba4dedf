"""Telling the user what was understood and what was left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import Message, Option, warn


@dataclass
class Report:
    """Notes gathered during one public call. They are all kept; doubts are also raised as one warning."""

    notes: list[str] = field(default_factory=list)
    doubtful: bool = False
    names: dict[str, str] = field(default_factory=dict)
    """The names that a boundary file gives its areas."""

    def note(self, *parts: str | Option) -> None:
        if (text := Message(*parts)) not in self.notes:
            self.notes.append(text)

    def doubt(self, *parts: str | Option) -> None:
        self.note(*parts)
        self.doubtful = True

    def finish(self, source: Any = None) -> tuple[str, ...]:
        """Warn if need be, and return the notes, after those that `source` brings from its reader."""
        if self.doubtful:
            warn(Message.joined("\n", self.notes))
        earlier = source.attrs.get("notes") if isinstance(source, pd.DataFrame) else None
        return tuple(dict.fromkeys([*map(str, earlier if isinstance(earlier, list) else []), *self.notes]))

    def attach(self, table: pd.DataFrame, source: Any = None) -> pd.DataFrame:
        table.attrs["notes"] = list(self.finish(source))
        return with_unit(table, unit_of(source))


def with_unit(counts: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    if unit is not None:
        counts.attrs |= {"unit": unit, "highest_edge": float(counts["lower"].max())}
    return counts


def unit_of(counts: Any) -> str | None:
    """The unit that a reader has recorded, unless the edges have been converted since."""
    if not isinstance(counts, pd.DataFrame) or "highest_edge" not in counts.attrs or "lower" not in counts:
        return None
    return counts.attrs.get("unit") if counts["lower"].max() == counts.attrs["highest_edge"] else None


def number(value: Any) -> str:
    """A period or an amount without a trailing '.0'."""
    return f"{float(value):.12g}"


def listing(items: Iterable[Any], most: int = 10) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    shown = ", ".join(
        number(item) if isinstance(item, float | np.floating) else str(item) for item in items[:most]
    )
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(size: int, noun: str) -> str:
    return f"{size:,} {noun}{'' if size == 1 else 'es' if noun.endswith('s') else 's'}"


def places(keys: pd.DataFrame, most: int = 10) -> str:
    """Area-rounds, as in '01001 (Autauga County) in 2020'."""
    first = keys.iloc[:most]
    names = first["name"].fillna("") if "name" in first else [""] * len(first)
    shown = ", ".join(
        f"{named(area, name)} in {number(period)}"
        for area, name, period in zip(first["area"], names, first["period"], strict=True)
    )
    return shown + (f" and {len(keys) - most:,} more" if len(keys) > most else "")


def named(area: str, name: str) -> str:
    return f"{area} ({name})" if name and name != area else area
