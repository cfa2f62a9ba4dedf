"""Colors, axes and number formats that all figures share. No global matplotlib setting is changed."""

from collections.abc import Sequence
from math import ceil
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from ..errors import InputError
from .labels import is_year

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
Look: TypeAlias = dict[str, Any]
"""Keyword arguments for matplotlib."""

# Okabe and Ito's palette, which stays distinct under the common kinds of color blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION = COLORS[:2]
GRAY, LIGHT_GRAY = "#555555", "#DDDDDD"
# A figure shows the model's estimates, and the label "observed" would pass them off as the data's own.
STATUS_LOOKS: dict[str, Look] = {
    "observed": {"color": BLUE, "marker": "o", "label": "With counts"},
    "interpolated": {"color": VERMILION, "marker": "^", "label": "Without counts"},
    "forecast": {"color": "#009E73", "marker": "s", "label": "Forecast"},
}
_OWN = "stmix"
_DASHES = ("-", "--", "-.", ":")


def series_style(position: int) -> Look:
    """A color and a dash pattern, so that lines also differ in gray print."""
    return {"color": COLORS[position % len(COLORS)], "linestyle": _DASHES[position % len(_DASHES)]}


def tint(color: str) -> tuple[float, ...]:
    """A pale, opaque version: thousands of transparent lines would add up to the full color."""
    return tuple(0.65 + 0.35 * np.array(to_rgb(color)))


def is_own(ax: Axes) -> bool:
    """Whether the figure was made here, so that its margins are free."""
    return ax.figure.get_gid() == _OWN


def panels(
    ax: Panels,
    count: int,
    *,
    columns: int = 3,
    size: tuple[float, float] = (3.4, 2.9),
    share_y: bool | Literal["row"] = False,
    figure: Figure | None = None,
) -> np.ndarray:
    """`count` axes in reading order: those given, or new ones of `size` inches each, on `figure` if given."""
    if ax is not None:
        given = np.ravel(np.array(ax, dtype=object))
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            raise InputError.of("wrong-axes-count", panels=count)
        return given
    columns = min(columns, count)
    rows = ceil(count / columns)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set(size_inches=(size[0] * columns, size[1] * rows), layout_engine="constrained", gid=_OWN)
    axes = figure.subplots(rows, columns, squeeze=False, sharey=share_y).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def single_panel(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8)) -> Axes:
    return panels(ax, 1, size=size)[0]


class Plain(Formatter):
    """Ticks such as 25,000 and 0.35, with equally many decimals and never an offset or an exponent."""

    _decimals = 0

    def set_locs(self, locs: Any) -> None:
        ticks = np.asarray(locs, dtype=float)
        slack = 1e-6 * (np.ptp(ticks) if len(ticks) > 1 else np.abs(ticks).sum())
        exact = (d for d in range(12) if np.all(np.abs(ticks.round(d) - ticks) <= slack))
        self._decimals = next(exact, 12)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x, self._decimals) + 0.0:,.{self._decimals}f}")


def number_axis(axis: Axis, label: str, ticks: int | None = None) -> None:
    axis.set_label_text(label)
    axis.set_major_formatter(Plain())
    if ticks is not None:
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))


def period_axis(axis: Axis, periods: np.ndarray) -> None:
    whole = bool(np.all(periods == np.round(periods)))
    axis.set_label_text("Year" if whole and all(map(is_year, periods)) else "Period")
    if len(periods) <= 6 and np.diff(periods).min(initial=np.inf) > np.ptp(periods) / 8:
        axis.set_ticks(periods)
    else:
        axis.set_major_locator(MaxNLocator(7, integer=whole, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:.10g}")


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(**{"frameon": False, "fontsize": "small"} | options)
