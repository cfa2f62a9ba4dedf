"""Words for measures, areas and periods."""

from collections.abc import Mapping

import pandas as pd
from matplotlib import font_manager, rcParams

from ..measures.names import described
from ..messages.phrases import capitalized, number


def literal(text: object) -> str:
    """Text that matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({literal(unit)})" if unit else text


def income_unit(measure: str, unit: str | None) -> str | None:
    """`unit` for a measure that is an amount of money; shares and indices have none."""
    return unit if described(measure).kind == "money" else None


def measure_name(measure: str, unit: str | None = None) -> str:
    return literal(described(measure).label(unit))


def measure_label(measure: str, unit: str | None) -> str:
    return with_unit(measure_name(measure, unit), income_unit(measure, unit))


def is_year(period: float) -> bool:
    return 1800 <= period <= 2200


def period_phrase(period: float, status: str | None = None) -> str:
    """As it stands within a sentence."""
    text = number(period) if is_year(period) else f"period {number(period)}"
    return f"{text} ({status})" if status and status != "observed" else text


def period_title(period: float, status: str | None = None) -> str:
    return capitalized(period_phrase(period, status))


def in_period(subject: str, period: float, status: str | None = None) -> str:
    return f"{subject}, {period_phrase(period, status)}"


def _drawable(text: str) -> bool:
    if text.isascii():
        return True
    families = [font_manager.FontProperties(family=[family]) for family in rcParams["font.family"]]
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in text)


def area_label(area: str, names: Mapping[str, str] | pd.Series | None) -> str:
    """The area's name, or its id where it has none or the font lacks its letters."""
    name = str(area if names is None else names.get(area, area))
    return literal(name if _drawable(name) else area)
