"""The rule that says whether chains have converged, and what to try if not."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..messages import Message
from .diagnostics import bulk_ess, r_hat, slowness
from .settings import Settings

MOST_R_HAT = 1.01
MOST_AREA_R_HAT = 1.05
LEAST_ESS = 400
_APART_R_HAT = 1.1
_SUSPECTS = 256
"""Of each kind of area effect, those that a quick screen leaves to be examined."""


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
    if per_area and r_hats is None and len(shown) > _SUSPECTS:
        parts = np.array_split(shown, len(shown) // _SUSPECTS)
        screen = np.concatenate([slowness(draws[..., part], batches=2) for part in parts])
        shown = shown[np.argsort(-screen)[:_SUSPECTS]]
    r_hats = r_hat(draws[..., shown]) if r_hats is None else r_hats.ravel()[shown]
    if per_area:
        shown, r_hats = (each[[np.argmax(r_hats)]] for each in (shown, r_hats))
    draws = draws[..., shown]
    columns = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), bulk_ess(draws), r_hats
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


def verdict(table: pd.DataFrame) -> Message:
    missed = failures(table)
    if missed.empty:
        shared = table[~table["per_area"]]
        return Message("verdict-converged", ess=shared["ess"].min(), r_hat=shared["r_hat"].max())
    worst = dict(missed.iloc[0][["parameter", "r_hat", "ess"]])
    if np.isnan(worst["r_hat"]):
        return Message("verdict-parameter-unjudged", **worst)
    rule = {"most_r_hat": MOST_R_HAT, "least_ess": LEAST_ESS, "most_area_r_hat": MOST_AREA_R_HAT}
    return Message("verdict-not-converged", **worst, missed=len(missed), count=len(table), **rule)


def advice(verdict: Message, table: pd.DataFrame, settings: Settings) -> Message:
    """The verdict on a fit that has not converged, and what to try, the most promising first."""
    shared = table[~table["per_area"]]
    apt = {
        "try-collapsed-sampler": settings.sampler != "collapsed",
        "try-smaller-model": settings.components > 1 and shared["r_hat"].max() > _APART_R_HAT,
        "try-more-area-draws": settings.area_draws and settings.chains == 1 and failures(shared).empty,
        "try-longer-run": True,
    }
    return Message("not-converged", verdict=verdict, remedies=[Message(code) for code in apt if apt[code]])
