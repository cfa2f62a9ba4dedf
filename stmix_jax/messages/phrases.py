"""Numbers and lists as they stand in a sentence."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..windows import Window, periods_in


def number(value: Any) -> str:
    """A period or an amount without a trailing '.0'."""
    return repr(value) if isinstance(value, Window) else f"{float(value):.12g}"


def listing(items: Iterable[Any], most: int = 10) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    shown = ", ".join(
        number(item) if isinstance(item, float | np.floating) else str(item) for item in items[:most]
    )
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def quoted(items: Iterable[Any], most: int = 10) -> str:
    return listing(map(repr, items), most)


def extent(values: Any) -> str:
    """The least and the greatest, as in '3 to 16', or the one value that all have."""
    return " to ".join(map(number, np.unique([np.min(values), np.max(values)])))


def noun_forms(noun: str) -> tuple[str, str]:
    """The singular and the plural, which may be given, as in "Kreis/Kreise"."""
    one, _, several = noun.partition("/")
    return one, several or re.sub(r"(?<=[^aeiou])y$", "ie", re.sub(r"(s|sh|ch|x)$", r"\1e", one)) + "s"


def counted(size: int, noun: str) -> str:
    return f"{size:,} {noun_forms(noun)[int(size != 1)]}"


def places(keys: pd.DataFrame, most: int = 10) -> str:
    """Area-rounds, as in '01001 (Autauga County) in 2020'."""
    first = keys.iloc[:most]
    names = first["name"].fillna("") if "name" in first else [""] * len(first)
    when = (
        [f" in {number(period)}" for period in periods_in(first)] if "period" in first else [""] * len(first)
    )
    shown = ", ".join(
        named(area, name) + its for area, name, its in zip(first["area"], names, when, strict=True)
    )
    return shown + (f" and {len(keys) - most:,} more" if len(keys) > most else "")


def named(area: str, name: str) -> str:
    return f"{area} ({name})" if name and name != area else area


FORMATS: dict[str, Callable[..., str]] = {
    "number": number,
    "rough": lambda amount: f"{float(f'{amount:.3g}'):,.12g}",
    "list": listing,
    "any": lambda items: listing(items) or "none",
    "quoted": quoted,
    "extent": extent,
    "class": lambda edges: f"[{number(edges[0])}, {number(edges[1])})",
    "count": counted,
    "places": places,
}
"""For templates, as in `{period:number}`, `{ids:list 3}` and `{size:count area}`.

`{parts:join ; }` joins messages, and `{sentences:more}` puts a space before each.
"""
