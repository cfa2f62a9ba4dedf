"""Answers that need the joint posterior: exceedance probabilities, ranks and changes."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError
from ..measures.definitions import Measure, MeasureLike
from ..measures.names import resolve
from ..posterior.batches import DEFAULT_DRAWS, HELD, slices
from ..posterior.regions import ByArea
from ..posterior.selection import Areas, Periods, Tail, as_period
from ..result.fit import Fit
from .evaluation import Draws, Evaluation
from .tables import (
    STATUSES,
    check_level,
    difference_intervals,
    long_table,
    marked,
    named_intervals,
    period_labels,
    stacked_intervals,
)


def _single(measure: MeasureLike) -> Measure:
    resolved = resolve(measure)
    if len(resolved) > 1:
        raise InputError.of("one-measure-needed", size=len(resolved))
    return resolved[0]


def _table(
    job: Evaluation, columns: dict[str, np.ndarray], in_open_class: np.ndarray, open_class_share: np.ndarray
) -> pd.DataFrame:
    axes = {"area": job.names, "period": period_labels(job.periods), "measure": job.measure_names}
    flags = {
        "status": STATUSES[job.status_codes][..., None],
        "in_open_class": in_open_class,
        "open_class_share": open_class_share,
    }
    return marked(long_table(axes, columns | flags), job.fit, job.regions)


def exceedance(
    fit: Fit,
    measure: MeasureLike,
    threshold: float,
    *,
    periods: Periods = None,
    areas: Areas = None,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """The posterior probability that a measure is above a threshold.

    The arguments not listed here are those of `summarize`.

    Args:
        measure: One measure.
        threshold: In the measure's unit: prices of the base period for incomes, 0 to 1 for shares.

    Returns:
        `area`, `period`, `measure`, `probability`, `status`, `in_open_class` and `open_class_share`. The
        probability is a share of the draws, so 0 and 1 mean only that no draw fell on the other side.
    """
    if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise InputError.of("unusable-threshold", threshold=threshold)
    job = Evaluation(fit, _single(measure), periods, areas, tail, regions, households, draws)
    probability, *flags = job.reduce(lambda block: _share_above(block, threshold))
    return _table(job, {"probability": probability}, *flags)


def _share_above(draws: np.ndarray, threshold: float) -> np.ndarray:
    return np.where(np.isnan(draws).any(-1), np.nan, (draws > threshold).mean(-1))


def rank(
    fit: Fit,
    measure: MeasureLike,
    *,
    ascending: bool = False,
    periods: Periods = None,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """Rank the areas asked for among themselves, in each period and draw. Ties share their mean rank.

    One period's draws are held in memory, at 8 bytes for each area and draw. The arguments not listed here
    are those of `summarize`.

    Args:
        measure: One measure.
        ascending: Give rank 1 to the lowest value instead of the highest.

    Returns:
        The columns of `summarize` but `cv` and `unreliable`, for the rank. `low` and `high` are rounded
        outward to whole ranks.
    """
    check_level(level)
    job = Evaluation(fit, _single(measure), periods, areas, tail, regions, households, draws)
    units, samples = len(job.names), job.batches.samples
    summary, flags = np.empty((units, len(job.periods), 1, 4)), []
    for period in slices(len(job.periods), 1):
        values, *own_flags = job.reduce(lambda block: block if ascending else -block, period)
        for part in slices(samples, HELD // units):
            values[..., part] = stats.rankdata(values[..., part], axis=0)
        for part in slices(units, HELD // samples):
            summary[part, period] = stacked_intervals(values[part], level)
        flags.append(own_flags)
    columns = named_intervals(summary)
    columns |= {"low": np.floor(columns["low"]), "high": np.ceil(columns["high"])}
    return _table(job, columns, *(np.concatenate(each, axis=1) for each in zip(*flags, strict=True)))


def change(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike],
    start: float | str,
    end: float | str,
    *,
    relative: bool = False,
    areas: Areas = None,
    level: float = 0.95,
    tail: Tail | None = None,
    regions: ByArea | None = None,
    households: ByArea | None = None,
    draws: int | None = DEFAULT_DRAWS,
) -> pd.DataFrame:
    """The change in measures between two periods, draw by draw, in constant prices if the data have prices.

    The arguments not listed here are those of `summarize`.

    Args:
        start: The period to compare with.
        end: The period whose value is taken, less that of `start`.
        relative: Divide by the value at `start`, so that 0.1 is a rise of 10%. The estimate compares the
            two periods' estimates, so a rise of 25% is a fall of 20% the other way.

    Returns:
        `area`, `start`, `end`, `measure`, `estimate`, `sd`, `low`, `high`, `probability_of_increase`,
        `status` (the less direct of the two periods'), `in_open_class` (in either period) and
        `open_class_share` (the larger).
    """
    check_level(level)
    job = Evaluation(fit, measures, [start, end], areas, tail, regions, households, draws)
    if len(job.periods) == 1:
        raise InputError.of("change-within-period", period=start)
    first, last = (list(job.periods).index(as_period(each)) for each in (start, end))

    def difference(block: Draws) -> np.ndarray:
        before, after = block[:, first], block[:, last]
        intervals = difference_intervals(before, after, level, relative)
        return np.concatenate([intervals, _share_above(after - before, 0)[..., None]], axis=-1)

    values, in_open_class, open_class_share = job.reduce(difference)
    table = long_table(
        {"area": job.names, "measure": job.measure_names},
        named_intervals(values[..., :4])
        | {
            "probability_of_increase": values[..., 4],
            "status": STATUSES[job.status_codes.max(1, keepdims=True)],
            "in_open_class": in_open_class.any(1),
            "open_class_share": open_class_share.max(1),
        },
    )
    labels = period_labels(job.periods[[first, last]])
    table.insert(1, "start", labels[0])
    table.insert(2, "end", labels[1])
    table.attrs["relative"] = bool(relative)
    return marked(table, fit, regions)
