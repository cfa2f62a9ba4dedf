"""Estimates with intervals, and the draws behind them."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..measures.definitions import MeasureLike
from ..posterior.batches import DEFAULT_DRAWS
from ..posterior.regions import ByArea
from ..posterior.selection import Areas, Periods, Tail
from ..result.fit import Fit
from .evaluation import Evaluation, Reduced
from .tables import (
    STATUSES,
    approximate_attribute,
    check_level,
    long_table,
    marked,
    named_intervals,
    period_labels,
    stacked_intervals,
)

_MAX_CV = 0.2


def summarize(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    periods: Periods = None,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
    max_cv: float = _MAX_CV,
) -> pd.DataFrame:
    """Estimate income measures, with intervals, for any areas and periods.

    Args:
        fit: The result of `fit` or `load`.
        measures: Names such as `"mean"`, `"median"`, `"gini"`, `"theil"` and `"p10"`, measures made by
            `stmix_jax.measures`, or functions of a `measures.Distribution`.
        periods: Any periods that have covariates: rounds, years between them, or later ones. By default,
            the survey rounds. With single years, "2015-2019" gives those years together.
        areas: Area ids, or with `regions`, region names. By default, all.
        level: The probability within the equal-tailed interval.
        tail: How incomes are spread inside the open top class; by default as the model's `tail` says.
            `"burr"` is an uncertain tail that suits any share of households in that class. `"pareto"` takes
            a Pareto index from the fitted shares above the last two class edges. `"mixture"` keeps the
            log-normal mixture, as the paper does, and warns where that runs away. With known means, the
            first two give the same means.
        regions: A table with `area` and `region`, or a mapping from area to region. Results are then for
            each region's pooled distribution, draw by draw, and the `area` column holds the region. An area
            may be in several regions. A `households` column gives its weight in that region.
        households: Weights for `regions` and for `measures.of_national_median`: a table with `area`,
            `households` and optionally `period`, or a mapping from area. By default, the totals of the counts
            as published. Each area's nearest period is used.
        draws: The most posterior draws to use, evenly spaced over the chains. `None` uses all.
        max_cv: The coefficient of variation above which an estimate is `unreliable`.

    Returns:
        A row for each area, period and measure. `estimate` and `sd` are the posterior mean and standard
        deviation, and `low` to `high` the interval; amounts are in prices of the base period. `status` is
        `observed` (the area has counts in that period), `forecast` (the period is outside the rounds) or
        `interpolated`. `in_open_class` is true where the measure uses a quantile or a poverty line that the
        posterior or the area's own counts put inside the open class, so that it rests on `tail`.
        `open_class_share` is that class's share of all income, for the measures that depend on it, such as
        the mean and the Gini index; it is 0 for quantiles and poverty measures. `cv` is `sd` over the size of
        `estimate`, and `unreliable` says that it is over `max_cv`, or that the area is one of a few that
        have not converged. Only the table of an approximate fit has the column `approximate`.

    Warns:
        StmixWarning: If the open class holds most of the income behind some measure.

    Raises:
        InputError: For an unknown area or measure, or a period without covariates.
    """
    check_level(level)
    if isinstance(max_cv, bool) or not isinstance(max_cv, Real) or not float(max_cv) > 0:
        raise InputError.of("unusable-max-cv", max_cv=max_cv)
    job = Evaluation(fit, measures, periods, areas, tail, regions, households, draws)
    return estimates_table(job, job.reduce(lambda block: stacked_intervals(block, level)), max_cv)


def estimates_table(job: Evaluation, intervals: Reduced, max_cv: float = _MAX_CV) -> pd.DataFrame:
    values, in_open_class, open_class_share = intervals
    columns = named_intervals(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.where(columns["sd"] == 0, 0.0, columns["sd"] / np.abs(columns["estimate"]))
    is_slow = np.isin(job.areas, job.fit._slow_areas)[:, None, None] if job.regions is None else False
    columns |= {
        "status": STATUSES[job.status_codes][..., None],
        "in_open_class": in_open_class,
        "open_class_share": open_class_share,
        "cv": cv,
        "unreliable": ~(cv <= max_cv) | is_slow,
    }
    axes = {"area": job.names, "period": period_labels(job.periods), "measure": job.measure_names}
    return marked(long_table(axes, columns), job.fit, job.regions)


def measure_draws(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    periods: Periods = None,
    areas: Areas = None,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> xr.DataArray:
    """The posterior draws behind `summarize`, joint over measures, periods and areas.

    The arguments are those of `summarize`. The whole array is held in memory, at 8 bytes a value.

    Returns:
        An array with dimensions `measure`, `period`, `area` and `sample`. The coordinates `chain` and `draw`
        say where each sample comes from, and `status` is as in `summarize`. That of an approximate fit has
        the attribute `approximate`.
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
        attrs=approximate_attribute(fit),
    )
