"""Checks of one fit: against its own counts, against other priors, and against crude means."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from ..baselines.direct import crude_moments
from ..baselines.layout import seeded
from ..chains import fitting
from ..chains.doubts import MisfitWarning
from ..errors import InputError
from ..measures.definitions import MeasureLike
from ..model.hyperparameters import Priors
from ..model.usual_classes import tables_of
from ..posterior.selection import Areas, Periods, Tail, as_list
from ..result.fit import Fit, check_fit
from ..summaries.estimates import summarize
from ..summaries.tables import check_level, interval_columns, marked, period_labels
from .expected import Shares, map_shares


def predictive_check(
    fit: Fit, *, level: float = 0.95, draws: int | None = 400, seed: int = 0
) -> pd.DataFrame:
    """Compare the counts of each class and round with counts replicated from the posterior.

    Args:
        fit: The result of `fit` or `load`.
        level: The probability within the predictive interval.
        draws: The most replications. `None` makes one for every posterior draw.
        seed: Seed of the replications.

    Returns:
        A row for each round or window and class, with its own edges. `count` is the sum over the `areas` that
        have that class, on the sample scale; `estimate`, `sd`, `low` and `high` describe its replications,
        and `p_value` is the share of them that are larger. Near 0 or 1, the mixture has the wrong shape.
        `chi_square` is the mean squared Pearson residual of the areas, about 1 if the model holds, and
        `chi_square_p_value` the share of replications with a larger one. Near 0, areas differ by more than
        the model allows, or the sample sizes are overstated.
    """
    check_fit(fit)
    fit.design.check_as_fitted()
    check_level(level)
    entropy, cells = int(seeded(seed).integers(2**63)), fit.data.cells
    row = np.full(cells.counts.shape, -1)
    cell, group = np.nonzero(np.isfinite(cells.edges[:, :-1]))
    classes = fit.data.counts.groupby([cells.round[cell], fit.data.spans[cell], "lower", "upper"])
    row[cell, group] = classes.ngroup()

    def sums(chunk: Int[np.ndarray, " cell"], shares: Shares) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([entropy, chunk[0]])
        real = row[chunk] >= 0
        present, position = np.unique(row[chunk][real], return_inverse=True)
        adding = sparse.csr_array((np.ones(len(position)), (position, np.arange(len(position)))))
        return present, np.stack(
            [adding @ each[real] for each in _replicate(cells.counts[chunk], shares, rng)]
        )

    parts = map_shares(fit, draws, sums)
    totals = np.zeros((3, classes.ngroups, parts[0][1].shape[-1]))
    for present, values in parts:
        totals[:, present] += values
    replicated, discrepancy, replicated_discrepancy = totals
    table = classes.agg(period=("period", "first"), areas=("count", "size"), count=("count", "sum"))
    table = table.reset_index()[["period", "lower", "upper", "areas", "count"]]
    table = table.assign(
        period=table["period"] if fit.data.spans.max() > 1 else period_labels(table["period"]),
        **interval_columns(replicated, level),
        p_value=(1 + np.sign(replicated - table[["count"]].to_numpy()).mean(1)) / 2,
        chi_square=discrepancy.mean(1) / table["areas"],
        chi_square_p_value=(1 + np.sign(replicated_discrepancy - discrepancy).mean(1)) / 2,
    )
    return marked(table, fit)


def _replicate(
    counts: Float[np.ndarray, "cell group"], shares: Shares, rng: np.random.Generator
) -> list[Shares]:
    """Replicated counts, and the squared Pearson residuals of the real and of the replicated ones."""
    total = counts.sum(1)[:, None, None]
    size = np.maximum(np.rint(total), 1)
    # A fractional total is rounded for the draw, and the noise is scaled back to its own variance.
    noise = (rng.binomial(size.astype(np.int64), shares) - size * shares) * np.sqrt(total / size)
    expected = total * shares
    variance = np.maximum(expected * (1 - shares), 1e-100)
    return [expected + noise, (counts[..., None] - expected) ** 2 / variance, noise**2 / variance]


def prior_sensitivity(
    fit: Fit,
    measures: MeasureLike | Iterable[MeasureLike] = ("mean", "median", "gini"),
    *,
    priors: Priors | None = None,
    periods: Periods = None,
    areas: Areas = None,
    tail: Tail | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit again under other priors, and show how far each estimate moves.

    Args:
        fit: The result of `fit` or `load`. The second fit has the same data, model and settings.
        measures: As in `summarize`.
        priors: The other priors. By default, the fit's with the prior mean of every standard deviation
            doubled, as in the paper.
        periods: As in `summarize`.
        areas: As in `summarize`.
        tail: As in `summarize`.
        progress: Show the second fit's progress.

    Returns:
        A row for each area, period and measure, with `estimate` and `sd` from the given fit, and
        `alternative_estimate` and `alternative_sd` from the second. `shift` is the change in the estimate in
        units of `sd`. Monte Carlo error alone gives shifts of about 0.05.
    """
    check_fit(fit)
    if priors is None:
        rates = {name: value / 2 for name, value in asdict(fit.priors).items() if name.startswith("a_")}
        priors = replace(fit.priors, **rates)
    elif priors == fit.priors:
        raise InputError.of("same-priors")
    measures = as_list(measures)
    periods, areas = (None if given is None else as_list(given) for given in (periods, areas))
    base = summarize(fit, measures, periods=periods, areas=areas, tail=tail)
    settings: dict[str, Any] = asdict(fit.settings) | {"model": fit.model, "progress": progress}
    # The first fit has told of any misfit already.
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        second = fitting.fit(fit.data, fit.design, priors=priors, **settings)
    other = summarize(second, measures, periods=periods, areas=areas, tail=tail)
    table = base[["area", "period", "measure", "estimate", "sd"]].assign(
        alternative_estimate=other["estimate"],
        alternative_sd=other["sd"],
        shift=(other["estimate"] - base["estimate"]) / base["sd"],
        status=base["status"],
    )
    return marked(table, fit)


def compare_with_crude(fit: Fit, *, tail: Tail | None = None) -> pd.DataFrame:
    """Set the model's mean income beside the crude one from class midpoints, for every observed area-round.

    Args:
        fit: The result of `fit` or `load`.
        tail: As in `summarize`.

    Returns:
        `area`, `period`, the model's `estimate` and `sd`, `crude` and `crude_sd` from `baselines.crude`, and
        `variance_reduction`, which is 1 - (sd / crude_sd) ** 2. Crude means put the open class just above its
        edge, so they run low where it is large. A window's table stands beside the window's own estimate.
    """
    check_fit(fit)
    fit.design.check_as_fitted()
    direct, (mean, variance) = fit.data.counts[["area", "period"]].drop_duplicates(), crude_moments(fit.data)
    model = summarize(fit, "mean", periods=tables_of(fit.data), areas=np.unique(direct["area"]), tail=tail)
    table = model[["area", "period", "estimate", "sd"]].merge(
        direct.assign(crude=mean, crude_sd=variance**0.5)
    )
    return marked(table.assign(variance_reduction=1 - (table["sd"] / table["crude_sd"]) ** 2), fit)
