"""Telling the user what was understood and what was left out."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import pandas as pd

from ..errors import warn
from ..messages import Message

_SETTLED_BY_A_SCALE = ("export-without-margins", "areas-without-margins")


def is_rare(found: int, areas: int) -> bool:
    """Of a nation's areas a few always have other codes than its map, or are too small to be drawn."""
    return found <= areas / 500


class Note(Message):
    """Something to know about the input. A doubt is also worth a warning.

    A fact `about` holds the areas or area-rounds that it concerns, and shrinks if they are not all fitted.
    """

    is_doubt = False

    def among(self, areas: Collection[str]) -> "Note | None":
        """What is left to say if only these areas matter."""
        if (cells := self.facts.get("about")) is None:
            return self
        wanted = {area.lstrip("0").casefold() for area in areas}
        cells = cells[[area.lstrip("0").casefold() in wanted for area in cells["area"]]]
        note = Note(self.code, **self.facts | {"about": cells})
        note.is_doubt = self.is_doubt
        return None if cells.empty else note


def _frames(source: Any) -> list[pd.DataFrame]:
    sources = source if isinstance(source, list | tuple) else [source]
    return [each if isinstance(each, pd.DataFrame) else pd.DataFrame() for each in sources]


def _recorded(source: Any, name: str, kind: type) -> list[Any]:
    return [found for each in _frames(source) if isinstance(found := each.attrs.get(name), kind)]


def notes_of(source: Any) -> list[Note]:
    """Those that tables bring from their readers. After a trip through a file they are plain text."""
    notes = chain.from_iterable(_recorded(source, "notes", list))
    return [each if isinstance(each, Note) else Note("text", text=str(each)) for each in notes]


@dataclass
class Report:
    """Notes gathered during one public call. They are all kept; doubts are also raised as one warning."""

    notes: list[Note] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    """The names that a boundary file gives its areas."""
    spans: dict[float, int] = field(default_factory=dict)
    """The years of each round, where all its tables have the same."""

    def note(self, code: str, /, **facts: Any) -> Note:
        if (note := Note(code, **facts)) not in self.notes:
            self.notes.append(note)
        return self.notes[self.notes.index(note)]

    def doubt(self, code: str, /, **facts: Any) -> Note:
        note = self.note(code, **facts)
        note.is_doubt = True
        return note

    def doubt_unless_rare(self, found: int, areas: int, code: str, /, **facts: Any) -> None:
        (self.note if is_rare(found, areas) else self.doubt)(code, **facts)

    def finish(self, source: Any = None, areas: Collection[str] | None = None) -> tuple[Note, ...]:
        """Warn of new doubts, and return the notes, after those that `source` brings from its reader."""

        def relevant(notes: list[Note]) -> list[Note]:
            return notes if areas is None else [kept for note in notes if (kept := note.among(areas))]

        earlier, own = relevant(notes_of(source)), relevant(self.notes)
        if doubts := [note for note in own if note.is_doubt and note not in earlier]:
            warn("lines", messages=doubts)
        return tuple(dict.fromkeys([*earlier, *own]))

    def attach(self, table: pd.DataFrame, source: Any = None) -> pd.DataFrame:
        table.attrs["notes"] = list(self.finish(source))
        table.attrs |= {"about": about_of(source)} if about_of(source) else {}
        return with_unit(table, unit_of(source))


def about_of(counts: Any) -> dict[str, Any]:
    """The fields of `About` on which no readers differ, as a dict so that pandas can store them."""
    records = _recorded(counts, "about", dict)
    fields = {name: value for record in records for name, value in record.items() if value}
    return {
        name: its for name, its in fields.items() if all((each.get(name) or its) == its for each in records)
    }


def warn_again(notes: Iterable[str], has_scale: bool) -> None:
    """Raise the doubts that still hold, for a caller that kept the readers quiet."""
    for note in notes:
        if isinstance(note, Note) and note.is_doubt and not (has_scale and note.code in _SETTLED_BY_A_SCALE):
            warn(note)


def with_unit(counts: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    if unit is not None:
        counts.attrs |= {"unit": unit, "highest_edge": float(counts["lower"].max())}
    return counts


def unit_of(counts: Any) -> str | None:
    """The unit that the readers have recorded for all tables, unless edges have been converted since."""
    units = {
        each.attrs.get("unit")
        if "lower" in each and each["lower"].max() == each.attrs.get("highest_edge")
        else None
        for each in _frames(counts)
    }
    return units.pop() if len(units) == 1 else None
