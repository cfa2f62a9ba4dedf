"""Figures of the tables that choose and check a model."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import InputError
from ..posterior.selection import Periods
from .caveats import add_caveat
from .labels import income_unit, literal, measure_label, measure_name, period_title, with_unit
from .selection import of_periods, require
from .style import (
    BLUE,
    GRAY,
    STATUS_LOOKS,
    VERMILION,
    Look,
    Panels,
    is_own,
    legend,
    number_axis,
    panels,
    series_style,
    single_panel,
    tint,
)


def loss(tables: pd.DataFrame | Mapping[str, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """The log posterior predictive loss against the number of components, with the chosen one ringed.

    Args:
        tables: The result of `choose_components`, or several by name, such as one for each model.
        ax: Axes to draw on.
    """
    named = dict(tables) if isinstance(tables, Mapping) else {"": tables}
    if not named:
        raise InputError.of("no-table-to-draw")
    columns = ["components", "log_ppl", "converged"]
    named = {name: require(table, columns, "choose_components") for name, table in named.items()}
    column = "log_mixture_ppl" if all("log_mixture_ppl" in each for each in named.values()) else "log_ppl"
    ax = single_panel(ax)
    for position, (name, table) in enumerate(named.items()):
        rows, look = table.sort_values("components"), series_style(position)
        ax.plot(rows["components"], rows[column], marker="o", label=literal(name) or None, **look)
    rows = pd.concat(named.values())
    marks: dict[str, tuple[pd.Series | None, Look]] = {
        "Not converged": (~rows["converged"].astype(bool), {"markerfacecolor": "white", "color": GRAY}),
        "Chosen": (rows.get("chosen"), {"markerfacecolor": "none", "color": "black", "markersize": 13}),
    }
    for text, (chosen, look) in marks.items():
        if chosen is not None and chosen.any():
            ax.plot(
                *rows.loc[chosen.to_numpy(bool), ["components", column]].T.values, "o", label=text, **look
            )
    ax.set(xticks=np.unique(rows["components"]), xlabel="Number of components, K")
    ax.margins(0.07)
    number_axis(ax.yaxis, "Log posterior predictive loss" + " of the mixture" * (column != "log_ppl"))
    if ax.get_legend_handles_labels()[0]:
        legend(ax, labelspacing=0.9)
    add_caveat(ax, *named.values())
    return ax


def _against(ax: Axes, rows: pd.DataFrame, x: str, y: str, labels: Iterable[str]) -> None:
    """A square scatter plot with the line of equality, colored by status if there is one."""
    size = float(np.clip(900 / np.sqrt(len(rows)) / 3, 3, 20))
    groups = rows.groupby("status") if "status" in rows else [("observed", rows)]
    for status, own in groups:
        ax.scatter(own[x], own[y], size, alpha=0.55, linewidths=0, **STATUS_LOOKS[status])
    values = rows[[x, y]].to_numpy(float)
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.04 * ((high - low) or abs(high) or 1)
    ax.axline((low, low), slope=1, color=GRAY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(low - margin, high + margin), ylim=(low - margin, high + margin), aspect="equal")
    for axis, label in zip((ax.xaxis, ax.yaxis), labels, strict=True):
        number_axis(axis, label, ticks=5)


def crude(table: pd.DataFrame, *, unit: str | None = None, ax: Panels = None) -> np.ndarray:
    """The model's mean incomes against the crude ones, and its standard deviations against theirs.

    Args:
        table: The result of `compare_with_crude`.
        unit: The unit of income, such as "2020 dollars".
        ax: Two axes to draw on.

    Returns:
        An array of the two axes. Points below the dashed line in the second are a gain in precision.
    """
    table = require(table, ["estimate", "sd", "crude", "crude_sd"], "compare_with_crude")
    axes = panels(ax, 2, size=(4.3, 4.0))
    sides = [
        ("crude", "estimate", "Mean income", "Crude estimate", "Posterior mean"),
        ("crude_sd", "sd", "Its uncertainty", "Crude standard error", "Posterior SD"),
    ]
    for each, (x, y, title, *labels) in zip(axes, sides, strict=True):
        _against(each, table, x, y, (with_unit(label, unit) for label in labels))
        each.set_title(title)
    add_caveat(axes, table)
    return axes


def sensitivity(table: pd.DataFrame, *, unit: str | None = None, ax: Panels = None) -> np.ndarray:
    """Estimates (top row) and standard deviations (bottom row) under two sets of priors, by measure.

    Args:
        table: The result of `prior_sensitivity`.
        unit: The unit of income, such as "2020 dollars".
        ax: Axes to draw on, two for each measure, in reading order.

    Returns:
        An array of axes in reading order.
    """
    table = require(
        table, ["measure", "estimate", "sd", "alternative_estimate", "alternative_sd"], "prior_sensitivity"
    )
    measures = list(table["measure"].unique())
    axes = panels(ax, 2 * len(measures), columns=len(measures), size=(3.6, 3.4))
    for measure, top, bottom in zip(measures, *axes.reshape(2, -1), strict=True):
        rows = table[table["measure"] == measure]
        uncertainty = with_unit(f"{measure_name(measure, unit)}, SD", income_unit(measure, unit))
        for each, column, title in [
            (top, "estimate", measure_label(measure, unit)),
            (bottom, "sd", uncertainty),
        ]:
            _against(each, rows, column, f"alternative_{column}", ["The fit's priors", "Alternative priors"])
            each.set_title(title, fontsize="medium")
    legend(axes[0], loc="upper left", markerscale=1.5, handletextpad=0.2)
    add_caveat(axes, table)
    return axes


def predictive_check(
    table: pd.DataFrame, *, periods: Periods = None, unit: str | None = None, ax: Panels = None
) -> np.ndarray:
    """Each class's observed count against its predictive interval, and the areas' misfit, by round.

    The top row shows how far the count, summed over areas, is from its prediction. The bottom row shows the
    mean squared Pearson residual of the areas, which is about 1 if the model holds.

    Args:
        table: The result of `predictive_check`.
        periods: Which rounds. By default all, or five evenly spaced ones if there are more.
        unit: The unit of the class edges, which are in the prices of their own round.
        ax: Axes to draw on, two for each round, in reading order.

    Returns:
        An array of axes in reading order.
    """
    columns = ["period", "lower", "upper", "count", "estimate", "low", "high", "chi_square"]
    table = require(table, columns, "predictive_check")
    groups = of_periods(table, periods)
    times = np.array(list(groups), dtype=object)
    if periods is None and len(times) > 5:
        times = times[np.linspace(0, len(times) - 1, 5).round().astype(int)]
    width = 5.5 if len(times) == 1 else max(2.7, 7.5 / len(times))
    axes = panels(ax, 2 * len(times), columns=len(times), size=(width, 2.8), share_y="row")
    for time, top, bottom in zip(times, *axes.reshape(2, -1), strict=True):
        rows = groups[time].sort_values(["lower", "upper"])
        places = np.arange(len(rows))
        count, low, high = (100 * (rows[name] / rows["estimate"] - 1) for name in ("count", "low", "high"))
        outside = ((count < low) | (count > high)).to_numpy()
        top.axhline(0, color=GRAY, linewidth=0.6)
        top.vlines(places, low, high, color=[tint(BLUE)], linewidth=6, label="Predictive interval")
        top.plot(places[~outside], count[~outside], "o", color=BLUE, markersize=4, label="Observed")
        top.plot(
            places[outside], count[outside], "D", color=VERMILION, markersize=4, label="Observed, outside it"
        )
        top.set_xticks(places, [""] * len(places))
        top.set_title(period_title(time))
        bottom.bar(places, rows["chi_square"], 0.6, color=BLUE)
        bottom.axhline(1, color="black", linewidth=0.8, linestyle="--")
        texts = [f"{a:,.10g}" + "+" * np.isinf(b).item() for a, b in rows[["lower", "upper"]].to_numpy(float)]
        every = -(-len(rows) // 20)
        bottom.set_xticks(places[::every], texts[::every], rotation=90, fontsize="small")
        bottom.set_xlabel(with_unit("Class from", unit))
        for each in (top, bottom):
            each.set_xlim(-0.7, len(rows) - 0.3)
    axes[0].set_ylabel("Count less prediction (%)")
    axes[len(times)].set_ylabel("Mean squared residual")
    if is_own(axes[0]):
        look = {"loc": "outside upper center", "ncols": 3, "frameon": False, "fontsize": "small"}
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), **look)
    else:
        legend(axes[0])
    add_caveat(axes, table)
    return axes
