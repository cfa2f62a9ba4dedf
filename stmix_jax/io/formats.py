"""The formats that counts come in: one record for each, which tells its files and reads them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError
from .census.reader import read_census
from .counts.exports import export_format, is_estat
from .counts.layouts import has_own_classes
from .counts.reader import counts_table, load_classes, read_counts
from .estat.reader import read_estat
from .parsing.labels import GivenLabels
from .parsing.sources import Source
from .parsing.tables import Table
from .report import Report


@dataclass(frozen=True)
class Format:
    name: str
    detect: Callable[[Table, GivenLabels], bool]
    read: Callable[..., pd.DataFrame]
    options: Mapping[str, str]
    """The options of `read_any` that apply, each with the name that `read` has for it."""


def _is_census(table: Table, given: GivenLabels) -> bool:
    return export_format(table, has_own_classes(table, given) and "variable" not in table.keys) == "census"


FORMATS = [
    Format(
        "estat",
        lambda table, _: is_estat(table),
        read_estat,
        {"geography": "level", "select": "select", "classes": "classes"},
    ),
    Format(
        "census",
        _is_census,
        read_census,
        {"geography": "level", "universe": "universe", "margin_level": "margin_level"},
    ),
    Format(
        "table",
        lambda *_: True,
        read_counts,
        {"area_column": "area", "dash": "dash", "decimal": "decimal", "sheet": "sheet", "classes": "classes"},
    ),
]
"""The first that detects a table reads it."""
OPTIONS = sorted({name for each in FORMATS for name in each.options})


def detect(sources: Sequence[Source], options: Mapping[str, Any]) -> Format:
    """The format of the first export among the files. A file that does not open is left to its reader."""
    reading = {name: options.get(name) for name in ("decimal", "sheet")}
    with suppress(InputError):
        given = load_classes(options.get("classes"), Report())
        for source in sources:
            table = counts_table(source, Report(), given, options.get("area_column"), **reading)
            if (found := next(each for each in FORMATS if each.detect(table, given))) is not FORMATS[-1]:
                return found
    return FORMATS[-1]


def read_any(
    sources: Sequence[Source], name: str | None, period: Any, **options: Any
) -> tuple[pd.DataFrame, str]:
    """The counts, and the name of their format, which is detected unless it is given."""
    kind = {each.name: each for each in FORMATS}[name] if name else detect(sources, options)
    own = {theirs: options[ours] for ours, theirs in kind.options.items() if ours in options}
    counts = kind.read(sources, period=period, **own)
    # A decimal mark also serves the tables beside the counts.
    if idle := sorted(set(options) - {*kind.options, "decimal"}):
        raise InputError.of("option-of-other-format", option=idle[0].replace("_", "-"), format=kind.name)
    return counts, kind.name
