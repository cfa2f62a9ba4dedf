"""The parameters that all areas share: time effects, traces and posterior densities."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from ..errors import InputError
from ..messages.phrases import listing, number
from ..model.effects import Exponential, LogLogistic, scale_prior
from ..posterior.selection import as_list
from ..result.fit import Fit, check_fit
from ..summaries.tables import interval_columns
from .caveats import add_caveat
from .labels import literal
from .style import (
    COLORS,
    GRAY,
    LIGHT_GRAY,
    Panels,
    legend,
    number_axis,
    panels,
    period_axis,
    series_style,
    single_panel,
)

_MOST_PANELS = 48
_GREEK = ("sigma", "mu", "tau", "rho", "alpha")


class Scalar(NamedTuple):
    name: str
    draws: Float[np.ndarray, "chain draw"]
    prior: Exponential | LogLogistic | None
    """If it is a standard deviation."""


def _scalars(fit: Fit, variables: str | Iterable[str] | None, usual: Iterable[str]) -> list[Scalar]:
    check_fit(fit)
    present = list(map(str, fit.posterior.data_vars))
    wanted = [name for name in usual if name in present] if variables is None else as_list(variables)
    if not wanted or not set(wanted) <= set(present):
        raise InputError.of("unknown-variables", present=present)

    def each(variable: str) -> Iterator[Scalar]:
        draws = fit.posterior[variable]
        for place in np.ndindex(draws.shape[2:]):
            at = [draws[dim].values[index] for dim, index in zip(draws.dims[2:], place, strict=True)]
            name = literal(f"{variable}[{listing(at)}]" if at else variable)
            if variable in _GREEK and len(at) == 1:
                name = rf"$\{variable}_{{{at[0]}}}$"
            yield Scalar(name, draws.values[(..., *place)], scale_prior(variable, *at[-1:]))

    found = [scalar for variable in wanted for scalar in each(variable)]
    if len(found) > _MOST_PANELS:
        raise InputError.of("too-many-panels", size=len(found), most=_MOST_PANELS)
    return found


def time_effects(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The period effects eta on each component's log odds against component 1, in the survey rounds.

    Args:
        fit: The result of `fit` or `load`, with at least two components and two rounds.
        level: The probability within the intervals.
        ax: Axes to draw on.
    """
    check_fit(fit)
    rounds = fit.data.rounds
    if "eta" not in fit.posterior or len(rounds) < 2:
        raise InputError.of("no-period-effects")
    draws = fit.posterior["eta"].stack(sample=("chain", "draw")).transpose("contrast", "period", "sample")
    columns = interval_columns(draws.values, level)
    ax = single_panel(ax)
    ax.axhline(0, color=LIGHT_GRAY, linewidth=0.8)
    for row, component in enumerate(draws["contrast"].values):
        look = series_style(component - 1)
        times = rounds + 0.04 * np.diff(rounds).min() * (row - (len(draws) - 1) / 2)
        ax.vlines(times, columns["low"][row], columns["high"][row], color=look["color"])
        ax.plot(times, columns["estimate"][row], marker="o", ms=4, label=f"Component {component}", **look)
    period_axis(ax.xaxis, rounds)
    number_axis(ax.yaxis, "Period effect (log odds against component 1)")
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, ncols=4)
    add_caveat(ax, fit, parameters=True)
    return ax


def traces(fit: Fit, variables: str | Iterable[str] | None = None, *, ax: Panels = None) -> np.ndarray:
    """The draws of each chain in order. Chains that have converged overlap and show no drift.

    Args:
        fit: The result of `fit` or `load`.
        variables: Names in `fit.posterior`. By default sigma, mu, tau, rho and alpha.
        ax: Axes to draw on, one for each scalar.

    Returns:
        An array of axes, one for each scalar.
    """
    scalars = _scalars(fit, variables, _GREEK)
    axes = panels(ax, len(scalars), size=(3.4, 1.8))
    for position, (each, scalar) in enumerate(zip(axes, scalars, strict=True)):
        for chain, draws in enumerate(scalar.draws):
            each.plot(draws, color=COLORS[chain % len(COLORS)], linewidth=0.4, alpha=0.7)
        each.set_ylabel(scalar.name, fontsize="large")
        number_axis(each.xaxis, "Draw" if position >= len(axes) - 3 else "", ticks=4)
    add_caveat(axes, fit, parameters=True)
    return axes


def posteriors(
    fits: Fit | Mapping[str, Fit], variables: str | Iterable[str] | None = None, *, ax: Panels = None
) -> np.ndarray:
    """Posterior densities of parameters, with the priors of the standard deviations as dotted lines.

    Args:
        fits: A fit, or several of one model by name, such as those under two sets of priors.
        variables: Names in `fit.posterior`. By default sigma, tau and alpha.
        ax: Axes to draw on, one for each scalar.

    Returns:
        An array of axes, one for each scalar.
    """
    from scipy.stats import gaussian_kde

    named = dict(fits) if isinstance(fits, Mapping) else {"Posterior": fits}
    variables = None if variables is None else as_list(variables)
    found = [_scalars(fit, variables, ("sigma", "tau", "alpha")) for fit in named.values()]
    if len({tuple(scalar.name for scalar in scalars) for scalars in found}) != 1:
        raise InputError.of("unlike-fits-to-draw")
    axes = panels(ax, len(found[0]), size=(3.4, 2.1))
    for place, (each, scalars) in enumerate(zip(axes, zip(*found, strict=True), strict=True)):
        pooled = np.concatenate([scalar.draws.ravel() for scalar in scalars])
        grid = np.linspace(np.quantile(pooled, 0.0005), np.quantile(pooled, 0.9995), 150)
        for position, ((name, fit), scalar) in enumerate(zip(named.items(), scalars, strict=True)):
            color, draws = COLORS[position % len(COLORS)], scalar.draws.ravel()
            if not np.ptp(draws):
                each.axvline(draws[0], color=color, label=f"{literal(name)}: fixed at {number(draws[0])}")
                continue
            kernel = gaussian_kde(draws)
            heights = kernel(grid)
            if scalar.prior:
                # A standard deviation is positive, so what the kernel spills below zero is folded back.
                heights += kernel(-grid)
                each.plot(grid, scalar.prior.density(fit.priors, fit.model, grid), color=color, linestyle=":")
            each.plot(grid, heights, color=color, label=literal(name))
        each.set(ylim=(0, None), ylabel="Density" if place % 3 == 0 else "")
        number_axis(each.xaxis, scalars[0].name, ticks=4)
    if any(scalar.prior for scalar in found[0]):
        axes[0].plot([], [], color=GRAY, linestyle=":", label="Prior")
    legend(axes[0], loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)
    add_caveat(axes, *named.values(), parameters=True)
    return axes
