"""Words for measures, areas and periods."""

import re
from collections.abc import Mapping

import pandas as pd
from matplotlib import font_manager, rcParams

from ..messages.phrases import number

_NAMES = {
    "mean": "Mean income",
    "median": "Median income",
    "gini": "Gini index",
    "theil": "Theil index",
    "mean_log_deviation": "Mean log deviation",
    "palma": "Palma ratio",
    "quintile_share_ratio": "Quintile share ratio",
}
_POVERTY = {
    "share_below": "Share of households below",
    "poverty_gap": "Poverty gap at",
    "poverty_severity": "Poverty severity at",
}


def literal(text: object) -> str:
    """Text that matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({literal(unit)})" if unit else text


def income_unit(measure: str, unit: str | None) -> str | None:
    """`unit` for a measure that is an amount of money; shares and indices have none."""
    return unit if re.fullmatch(r"mean|median|p[\d.]+", measure) else None


def measure_name(measure: str, unit: str | None = None) -> str:
    if found := re.fullmatch(r"p([\d.]+)", measure):
        return f"Income at percentile {found[1]}"
    if re.fullmatch(r"p[\d.]+/p[\d.]+", measure):
        return f"{measure.upper()} ratio"
    if found := re.fullmatch(r"income_share_p([\d.]+)_p([\d.]+)", measure):
        return f"Income share of percentiles {found[1]} to {found[2]}"
    if found := re.fullmatch(r"atkinson_([\d.]+)", measure):
        return f"Atkinson index, aversion {found[1]}"
    if found := re.fullmatch(rf"({'|'.join(_POVERTY)})_(\d+(?:\.\d+)?)(_median|_own_median)?", measure):
        line = float(found[2])
        if found[3]:
            whose = "national" if found[3] == "_median" else "local"
            return f"{_POVERTY[found[1]]} {100 * line:g}% of the {whose} median"
        return with_unit(f"{_POVERTY[found[1]]} {line:,.12g}", unit)
    if (kind := measure.removesuffix("_area_line")) in _POVERTY:
        return f"{_POVERTY[kind]} the local poverty line"
    return _NAMES.get(measure, literal(measure))


def measure_label(measure: str, unit: str | None) -> str:
    return with_unit(measure_name(measure, unit), income_unit(measure, unit))


def in_sentence(label: str) -> str:
    """A label after the first word of a phrase."""
    return label if re.match(r"Gini|Theil|Palma|Atkinson|P\d", label) else label[:1].lower() + label[1:]


def period_title(period: float, status: str | None = None) -> str:
    text = number(period) if 1800 <= period <= 2200 else f"Period {number(period)}"
    return f"{text} ({status})" if status and status != "observed" else text


def in_period(subject: str, period: float, status: str | None = None) -> str:
    return f"{subject}, {in_sentence(period_title(period, status))}"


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
