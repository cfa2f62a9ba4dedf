"""Estimates with intervals, and the draws behind them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from ..result.fit import Fit
from .batches import DEFAULT_DRAWS
from .evaluation import Evaluation
from .measures import MeasureLike
from .regions import ByArea
from .selection import Areas, Periods, Tail
from .tables import STATUSES, check_level, long_table, named_intervals, period_labels, stacked_intervals


def summarize(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    periods: Periods = None,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail = "pareto",
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """Estimate income measures, with intervals, for any areas and periods.

    Args:
        fit: The result of `fit` or `load`.
        measures: Names such as `"mean"`, `"median"`, `"gini"`, `"theil"` and `"p10"`, measures made by
            `stmix_jax.measures`, or functions of a `measures.Distribution`.
        periods: Any periods that have covariates: rounds, years between them, or later ones. By default,
            the survey rounds.
        areas: Area ids, or with `regions`, region names. By default, all.
        level: The probability within the equal-tailed interval.
        tail: How incomes are spread inside the open top class. `"pareto"` takes the Pareto index from the
            fitted shares above the last two class edges. `"mixture"` keeps the log-normal mixture, as the
            paper does, and warns where the two differ much.
        regions: A table with `area` and `region`, or a mapping from area to region. Results are then for
            each region's pooled distribution, draw by draw, and the `area` column holds the region. An area
            may be in several regions. A `households` column gives its weight in that region.
        households: Weights for `regions` and for `measures.of_national_median`: a table with `area`,
            `households` and optionally `period`, or a mapping from area. By default, the totals of the counts
            as published. Each area's nearest period is used.
        draws: The most posterior draws to use, evenly spaced over the chains. `None` uses all.

    Returns:
        A row for each area, period and measure. `estimate` and `sd` are the posterior mean and standard
        deviation, and `low` to `high` the interval; amounts are in prices of the base period. `status` is
        `observed` (the area has counts in that period), `forecast` (the period is outside the rounds) or
        `interpolated`. `in_open_class` is true where the measure uses a quantile that the posterior or the
        area's own counts put inside the open class, so that it rests on `tail` and not on data.

    Raises:
        InputError: For an unknown area or measure, or a period without covariates.
    """
    check_level(level)
    job = Evaluation(fit, measures, periods, areas, tail, regions, households, draws)
    values, in_open_class = job.reduce(lambda block: stacked_intervals(block, level))
    return long_table(
        {"area": job.names, "period": period_labels(job.periods), "measure": job.measure_names},
        named_intervals(values)
        | {"status": STATUSES[job.status_codes][..., None], "in_open_class": in_open_class},
    )


def measure_draws(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    periods: Periods = None,
    areas: Areas = None,
    tail: Tail = "pareto",
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> xr.DataArray:
    """The posterior draws behind `summarize`, joint over measures, periods and areas.

    The arguments are those of `summarize`. The whole array is held in memory, at 8 bytes a value.

    Returns:
        An array with dimensions `measure`, `period`, `area` and `sample`. The coordinates `chain` and `draw`
        say where each sample comes from, and `status` is as in `summarize`.
    """
    job = Evaluation(fit, measures, periods, areas, tail, regions, households, draws)
    source = job.batches.source
    return xr.DataArray(
        job.reduce(lambda block: block).values.transpose(2, 1, 0, 3),
        dims=("measure", "period", "area", "sample"),
        coords={
            "measure": job.measure_names,
            "period": period_labels(job.periods),
            "area": job.names,
            "chain": ("sample", np.asarray(source.chain)),
            "draw": ("sample", np.asarray(source.draw)),
            "status": (("period", "area"), STATUSES[job.status_codes.T]),
        },
        name="value",
    )
