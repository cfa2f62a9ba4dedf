"""The rule that says whether chains have converged, and the words for it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import Message, Option
from .diagnostics import bulk_ess, r_hat
from .settings import Settings

MOST_R_HAT = 1.01
MOST_AREA_R_HAT = 1.05
LEAST_ESS = 400
_APART_R_HAT = 1.1


def _label(variable: xr.DataArray, flat_index: int) -> str:
    place = np.unravel_index(flat_index, variable.shape[2:])
    values = [variable[dim].values[index] for dim, index in zip(variable.dims[2:], place, strict=True)]
    words = [f"{value:.10g}" if isinstance(value, float) else str(value) for value in values]
    return f"{variable.name}[{', '.join(words)}]" if words else str(variable.name)


def _rows(
    variable: xr.DataArray, per_area: bool, r_hats: np.ndarray | None = None
) -> list[tuple[str, float, float, float, float, bool]]:
    draws = variable.values.reshape(*variable.shape[:2], -1)
    # Centering makes the effect of a lone round, or of a lone observed area, zero in every draw.
    shown = np.flatnonzero(draws.any(axis=(0, 1)))
    if not shown.size:
        return []
    r_hats = r_hat(draws) if r_hats is None else r_hats.ravel()
    if per_area:
        shown = shown[[np.argmax(r_hats[shown])]]
    draws = draws[..., shown]
    columns = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), bulk_ess(draws), r_hats[shown]
    return [
        (_label(variable, int(index)), float(mean), float(sd), ess, ratio, per_area)
        for index, mean, sd, ess, ratio in zip(shown, *columns, strict=True)
    ]


def diagnose(
    posterior: xr.Dataset, effects: xr.Dataset | None = None, r_hats: Mapping[str, np.ndarray] | None = None
) -> pd.DataFrame:
    """A row for each parameter, and for the worst of each kind of area effect.

    `r_hats` replaces the R-hat of area effects of which few draws were kept.
    """
    rows = [row for variable in posterior.data_vars.values() for row in _rows(variable, per_area=False)]
    for name, variable in () if effects is None else effects.data_vars.items():
        rows += _rows(variable, True, (r_hats or {}).get(str(name)))
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "ess", "r_hat", "per_area"])


def failures(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that miss the rule, worst first. A diagnostic that could not be computed misses it."""
    limit = np.where(table["per_area"], MOST_AREA_R_HAT, MOST_R_HAT)
    passed = (table["r_hat"] <= limit) & (table["per_area"] | (table["ess"] >= LEAST_ESS))
    return table[~passed].sort_values(["per_area", "ess"], na_position="first")


def verdict(table: pd.DataFrame) -> str:
    missed = failures(table)
    if missed.empty:
        shared = table[~table["per_area"]]
        return f"Converged: least ESS {shared['ess'].min():.0f}, largest R-hat {shared['r_hat'].max():.3f}."
    worst = missed.iloc[0]
    if np.isnan(worst["r_hat"]):
        return f"NOT converged: {worst['parameter']} has too few distinct draws to be judged."
    return (
        f"NOT converged: {worst['parameter']} has R-hat {worst['r_hat']:.3f} and ESS {worst['ess']:.0f}; "
        f"{len(missed)} of {len(table)} diagnostics miss the rule "
        f"(R-hat <= {MOST_R_HAT} and ESS >= {LEAST_ESS}; area effects R-hat <= {MOST_AREA_R_HAT})."
    )


def advice(verdict: str, table: pd.DataFrame, settings: Settings) -> str:
    """The verdict on a fit that has not converged, and what to try."""
    again = "by repeating the command with --overwrite and more --draws"
    remedies: list[str] = [
        Message("run on ", Option("draws", python="with stmix.extend(fit)", command=again))
    ]
    shared = table[~table["per_area"]]
    if settings.area_draws is not None and settings.chains == 1 and failures(shared).empty:
        remedies.insert(0, "raise area_draws or use several chains, since few draws make R-hat noisy")
    if settings.components > 1 and shared["r_hat"].max() > _APART_R_HAT:
        remedies.insert(0, "use fewer components or terms, since the counts may not tell them apart")
    if settings.sampler != "collapsed":
        remedies.insert(0, Message("use ", Option("sampler", "collapsed"), ", which mixes much faster"))
    return Message(
        verdict,
        " Estimates and intervals may be off. To mend it, ",
        Message.joined("; or ", remedies),
        ".",
    )
