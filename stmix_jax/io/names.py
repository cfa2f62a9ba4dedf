"""The names of areas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .areas import clean_ids, spelled_as
from .parsing.sources import as_rows
from .parsing.tables import AREA, NAME, read_table
from .report import Report


def load_names(source: Any, areas: Any, report: Report) -> dict[str, str]:
    """The names that a table or a dict gives to any of `areas`."""
    own = Report()
    table = read_table(as_rows(source, "area", "name"), "names", own)
    # A guessed encoding matters more for names than for numbers.
    for note in own.notes:
        (report.doubt if note.code == "guessed-encoding" else report.note)(note.code, **note.facts)
    ids, names = table.ids(table.require(*AREA)), table.text(table.require(*NAME))
    found = names_among(areas, dict(zip(ids, names, strict=True)), table.name)
    if not found:
        raise table.error("names-match-no-area", areas=areas)
    return found


def names_among(areas: Any, names: Mapping[str, str], source: str) -> dict[str, str]:
    """The names that are not blank, by ids spelled as in `areas`."""
    ids, known = spelled_as(areas, pd.Series(clean_ids(names, source), dtype=object), source), set(areas)
    return {area: name for area, name in zip(ids, names.values(), strict=True) if name and area in known}


def in_order(areas: np.ndarray, *sources: Mapping[str, str]) -> np.ndarray:
    """Each area's name from the last source that has one, or ''."""
    names = {area: name for source in sources for area, name in source.items() if name}
    return np.array([names.get(area, "") for area in areas], dtype=object)
