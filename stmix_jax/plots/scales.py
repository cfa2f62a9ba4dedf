"""What a map's colors stand for: the values, their scale, and the words for them."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize

from ..errors import InputError
from ..measures.names import described
from ..messages import Message, templates
from ..messages.phrases import capitalized
from .labels import income_unit, literal, with_unit
from .style import LIGHT_GRAY

_PREFIXES = {"sd": "Posterior SD of", "low": "Lower limit of", "high": "Upper limit of"}


def mapped_values(rows: pd.DataFrame, column: str) -> np.ndarray:
    relative = column == "relative_sd" and column not in rows
    needed = ["sd", "estimate"] if relative else [column]
    numeric = list(rows.select_dtypes(["number", "bool"]))
    if not set(needed) <= set(numeric):
        raise InputError.of("no-numbers-to-map", needed=needed, numeric=numeric)
    values = (100 * rows["sd"] / rows["estimate"].abs() if relative else rows[column]).to_numpy(float)
    if not np.isfinite(values).any():
        raise InputError.of("no-finite-value-to-map", column=column)
    if rows.attrs.get("relative") and column in ("estimate", *_PREFIXES):
        values = 100 * values
    return np.where(np.isfinite(values), values, np.nan)


def movement(rows: pd.DataFrame) -> str | None:
    """Whether the table compares two periods or two scenarios."""
    if {"start", "end"} <= set(rows):
        return "change"
    return "difference" if "probability_of_increase" in rows else None


def scale_words(rows: pd.DataFrame, measure: str, column: str, unit: str | None) -> tuple[str, str]:
    """A title, and the label of the color bar."""
    name = literal(described(measure).phrase(unit))
    name = f"{movement(rows)} in {name}" if movement(rows) else name
    own_unit = "%" if rows.attrs.get("relative") else income_unit(measure, unit)
    if measure and column in ("estimate", *_PREFIXES):
        title = f"{_PREFIXES[column]} {name}" if column in _PREFIXES else capitalized(name)
        return title, with_unit(title, own_unit)
    if measure and f"{column}.map_title" in templates():
        return Message(f"{column}.map_title", name=name), Message(f"{column}.color_bar", name=name)
    words = literal(column.replace("_", " ").capitalize())
    return (f"{words}: {name}", words) if measure else (words, with_unit(words, unit))


def color_scale(
    values: np.ndarray, column: str, is_change: bool, limits: Any, cmap: str | Colormap | None, classes: Any
) -> tuple[ScalarMappable, str]:
    """The scale, and the ends of its bar beyond which values lie."""
    low, high = np.nanpercentile(values, [1, 99] if len(values) >= 200 else [0, 100])
    usual = "magma_r" if column in ("sd", "relative_sd", "cv") else "viridis"
    signed = is_change and column in ("estimate", "low", "high")
    if column.startswith("probability"):
        low, high, usual = 0, 1, "RdYlBu_r"
    elif signed:
        high = max(abs(low), abs(high))
        low, usual = -high, "RdYlBu"
    palette = colormaps.get_cmap(cmap or usual).with_extremes(bad=LIGHT_GRAY)
    if classes is not None:
        if limits is not None:
            raise InputError.of("limits-with-classes")
        return _in_classes(values, classes, signed, palette), "neither"
    if low == high:
        low, high = low - 0.5 * (abs(low) or 1), high + 0.5 * (abs(high) or 1)
    if limits is not None:
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise InputError.of("unusable-limits", limits=limits)
        low, high = limits
    beyond = int(np.nanmin(values) < low) + 2 * int(np.nanmax(values) > high)
    return ScalarMappable(Normalize(low, high), palette), ("neither", "min", "max", "both")[beyond]


def _in_classes(values: np.ndarray, classes: Any, signed: bool, palette: Colormap) -> ScalarMappable:
    if not isinstance(classes, Integral) or not 2 <= int(classes) <= 12:
        raise InputError.of("unusable-color-classes", classes=classes)
    inner = (signed_breaks if signed else quantile_breaks)(values, int(classes))
    beyond = 2 * np.nanmax(np.abs(values)) or 1
    colors = palette(np.linspace(0.05, 0.95, len(inner) + 1))
    norm = BoundaryNorm([-beyond, *inner, beyond], len(colors))
    return ScalarMappable(norm, ListedColormap(colors).with_extremes(bad=LIGHT_GRAY))


def quantile_breaks(values: Float[np.ndarray, " value"], classes: int) -> Float[np.ndarray, " inner"]:
    """Round numbers that part the finite values into at most `classes` groups of about equal size."""
    values = np.sort(values[np.isfinite(values)])
    breaks = []
    for position in range(1, classes if len(values) else 0):
        # Rounding may move a break by a sixth of a class.
        low, exact, high = np.quantile(values, (position + np.array([-1, 0, 1]) / 6) / classes)
        breaks.append(_roundest(low, exact, high))
    inner = np.unique(breaks)
    return inner[inner > values[0]] if len(values) else inner


def _roundest(low: float, exact: float, high: float) -> float:
    largest = int(np.floor(np.log10(abs(exact) or 1)))
    for exponent in range(largest, largest - 6, -1):
        for step in (1, 0.5):
            unit = step * 10.0**exponent
            if low <= (rounded := float(f"{round(exact / unit) * unit:.12g}")) <= high:
                return rounded
    return rounded


def signed_breaks(values: Float[np.ndarray, " value"], classes: int) -> Float[np.ndarray, " inner"]:
    """Breaks at 0 and at the quantiles of the values' sizes, alike for rises and falls."""
    sizes = quantile_breaks(np.abs(values), (classes + 1) // 2)
    return np.concatenate([-sizes[::-1], [0], sizes])
