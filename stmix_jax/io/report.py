"""Telling the user what was understood and what was left out."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..errors import Message, Option, warn
from ..messages.phrases import places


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
