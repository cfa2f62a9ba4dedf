"""Density, distribution and Lorenz curves with pointwise bands."""

from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from ..distribution.base import Batch, Distribution
from ..errors import InputError
from ..measures.definitions import Measure
from ..model.options import check_choice
from ..posterior.batches import DEFAULT_DRAWS
from ..posterior.regions import ByArea
from ..posterior.selection import Areas, Periods, Tail
from ..result.fit import Fit, check_fit
from .evaluation import Evaluation
from .tables import (
    STATUSES,
    check_level,
    long_table,
    marked,
    named_intervals,
    period_labels,
    stacked_intervals,
)

_METHODS = {"density": "pdf", "cdf": "cdf", "lorenz": "lorenz"}


def curves(
    fit: Fit,
    kind: Literal["density", "cdf", "lorenz"] = "density",
    *,
    areas: Areas = None,
    periods: Periods = None,
    grid: ArrayLike | None = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """Curves of the income distribution, with pointwise bands.

    Each grid point costs about as much as a measure does in `summarize`, so name the `areas` you need. The
    arguments not listed here are those of `summarize`.

    Args:
        kind: `"density"`, `"cdf"` (the share of households below `x`), or `"lorenz"` (the share of income
            that goes to the poorest share `x`). The density jumps at the open class, and with class
            factors or departures at every class edge.
        grid: The values of `x`. By default 101 incomes from 0 to 1.5 times the highest class edge, in prices
            of the base period, or for a Lorenz curve 51 shares from 0 to 1.

    Returns:
        `area`, `period`, `x`, `estimate`, `sd`, `low`, `high` and `status`.
    """
    check_fit(fit)
    check_level(level)
    check_choice("kind", kind, tuple(_METHODS))
    points = _grid(fit, kind, grid)

    def at(distribution: Distribution, x: Batch) -> Batch:
        return getattr(distribution, _METHODS[kind])(x)

    measures = [Measure(f"{kind} at {x}", at, x, family=kind) for x in points.tolist()]
    job = Evaluation(fit, measures, periods, areas, tail, regions, households, draws)
    values = job.reduce(lambda block: stacked_intervals(block, level)).values
    table = long_table(
        {"area": job.names, "period": period_labels(job.periods), "x": points},
        named_intervals(values) | {"status": STATUSES[job.status_codes][..., None]},
    )
    return marked(table, fit, regions)


def _grid(fit: Fit, kind: str, grid: ArrayLike | None) -> Float[np.ndarray, " point"]:
    if grid is None:
        edges = fit.data.cells.edges
        return (
            np.linspace(0, 1, 51)
            if kind == "lorenz"
            else np.linspace(0, 1.5 * edges[edges < np.inf].max(), 101)
        )
    try:
        points = np.unique(np.asarray(grid, dtype=float))
    except (TypeError, ValueError):
        points = np.array([])
    if (
        not len(points)
        or not np.isfinite(points).all()
        or points[0] < 0
        or (kind == "lorenz" and points[-1] > 1)
    ):
        raise InputError.of("unusable-lorenz-grid" if kind == "lorenz" else "unusable-income-grid", kind=kind)
    return points
