"""What a scenario changes, draw by draw."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import InputError
from ..measures.definitions import MeasureLike
from ..posterior.batches import DEFAULT_DRAWS, HELD, slices
from ..posterior.regions import ByArea
from ..posterior.selection import Areas, Periods, Tail, as_list
from ..result.fit import Fit, check_fit
from ..summaries.evaluation import Evaluation
from ..summaries.tables import (
    STATUSES,
    check_level,
    difference_intervals,
    long_table,
    marked,
    named_intervals,
    period_labels,
)


def scenario_difference(
    baseline: Fit,
    scenario: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    periods: Periods = None,
    relative: bool = False,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """A scenario's measures less the baseline's, on the same draws, so that what they share cancels.

    One period's draws are held in memory, at 16 bytes for each area, measure and draw. The arguments not
    listed here are those of `summarize`.

    Args:
        baseline: A fit, with or without `with_covariates`.
        scenario: The same fit with other covariates, from `with_covariates`.
        periods: By default those that both can estimate and in which their covariates differ.
        relative: Divide by the baseline's value, so that 0.1 is a rise of 10%.

    Returns:
        `area`, `period`, `measure`, `estimate`, `sd`, `low`, `high`, `probability_of_increase`, `status`,
        `in_open_class` (under either) and `open_class_share` (the larger). An area that the scenario does not
        reach has a difference of zero.
    """
    check_fit(baseline)
    check_fit(scenario)
    check_level(level)
    _check_same_draws(baseline, scenario)
    periods = _differing_periods(baseline, scenario) if periods is None else as_list(periods)
    measures, areas = as_list(measures), None if areas is None else as_list(areas)
    first, second = (
        Evaluation(fit, measures, periods, areas, tail, regions, households, draws)
        for fit in (baseline, scenario)
    )
    shape = len(first.names), len(first.periods), len(first.measures)
    intervals, rise = np.empty((*shape, 4)), np.empty(shape)
    in_open_class, open_class_share = np.empty(shape, bool), np.empty(shape)
    for period in slices(len(first.periods), 1):
        before, after = (job.reduce(lambda block: block, period) for job in (first, second))
        in_open_class[:, period] = before.in_open_class | after.in_open_class
        open_class_share[:, period] = np.maximum(before.open_class_share, after.open_class_share)
        for units in slices(len(first.names), HELD // before.values[0].size):
            old, new = before.values[units], after.values[units]
            intervals[units, period] = difference_intervals(old, new, level, relative)
            with np.errstate(invalid="ignore"):
                rise[units, period] = np.heaviside(new - old, 0).mean(-1)
    table = long_table(
        {"area": first.names, "period": period_labels(first.periods), "measure": first.measure_names},
        named_intervals(intervals)
        | {
            "probability_of_increase": rise,
            "status": STATUSES[first.status_codes][..., None],
            "in_open_class": in_open_class,
            "open_class_share": open_class_share,
        },
    )
    table.attrs["relative"] = bool(relative)
    return marked(table, baseline, regions)


def _check_same_draws(baseline: Fit, scenario: Fit) -> None:
    groups = ("posterior", "effects")
    if not all(getattr(baseline, name).equals(getattr(scenario, name)) for name in groups):
        raise InputError.of("unpaired-draws")


def _differing_periods(baseline: Fit, scenario: Fit) -> list[float]:
    one, other = baseline.design, scenario.design
    shared, here, there = np.intersect1d(one.periods, other.periods, return_indices=True)
    usable = np.isfinite(one.values[here] + other.values[there]).all((1, 2))
    if not (found := shared[usable & (one.values[here] != other.values[there]).any((1, 2))]).size:
        raise InputError.of("no-differing-period")
    return list(found)
