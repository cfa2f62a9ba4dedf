"""Telling the user what was understood and what was left out."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import Message, Option, warn


class Note(Message):
    """Something to know about the input. A doubt is also worth a warning."""

    is_doubt = False
    cells: pd.DataFrame | None = None
    """The areas or area-rounds that it is about, which its last part but one lists."""

    def __deepcopy__(self, memo: Any) -> "Note":
        # pandas copies a table's attrs at every step.
        return self

    def among(self, areas: Collection[str]) -> "Note | None":
        """What is left to say if only these areas matter."""
        if self.cells is None:
            return self
        wanted = {area.lstrip("0").casefold() for area in areas}
        cells = self.cells[[area.lstrip("0").casefold() in wanted for area in self.cells["area"]]]
        if cells.empty:
            return None
        note = Note(*self.parts[:-2], places(cells), self.parts[-1])
        note.is_doubt, note.cells = self.is_doubt, cells
        return note


def as_note(text: str) -> Note:
    return text if isinstance(text, Note) else Note(str(text))


def notes_of(source: Any) -> list[Note]:
    """Those that a table brings from its reader."""
    notes = source.attrs.get("notes") if isinstance(source, pd.DataFrame) else None
    return [as_note(each) for each in notes] if isinstance(notes, list) else []


@dataclass
class Report:
    """Notes gathered during one public call. They are all kept; doubts are also raised as one warning."""

    notes: list[Note] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    """The names that a boundary file gives its areas."""

    def note(self, *parts: str | Option) -> Note:
        if (note := Note(*parts)) not in self.notes:
            self.notes.append(note)
        return self.notes[self.notes.index(note)]

    def doubt(self, *parts: str | Option) -> Note:
        note = self.note(*parts)
        note.is_doubt = True
        return note

    def about(self, cells: pd.DataFrame, *parts: str | Option, is_doubt: bool = True) -> None:
        """A note that ends in a list of areas or area-rounds, and shrinks with it if they are not fitted."""
        note = self.note(*parts, places(cells), ".")
        note.is_doubt, note.cells = is_doubt, cells.filter(["area", "period", "name"])

    def finish(self, source: Any = None, areas: Collection[str] | None = None) -> tuple[str, ...]:
        """Warn of new doubts, and return the notes, after those that `source` brings from its reader."""

        def relevant(notes: list[Note]) -> list[Note]:
            return notes if areas is None else [kept for note in notes if (kept := note.among(areas))]

        earlier, own = relevant(notes_of(source)), relevant(self.notes)
        if doubts := [note for note in own if note.is_doubt and note not in earlier]:
            warn(Message.joined("\n", doubts))
        return tuple(dict.fromkeys([*earlier, *own]))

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
    when = [f" in {number(period)}" for period in first["period"]] if "period" in first else [""] * len(first)
    shown = ", ".join(
        named(area, name) + its for area, name, its in zip(first["area"], names, when, strict=True)
    )
    return shown + (f" and {len(keys) - most:,} more" if len(keys) > most else "")


def named(area: str, name: str) -> str:
    return f"{area} ({name})" if name and name != area else area
