"""Scoring models on counts that they were not shown."""

from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..baselines.burr import SIGNS
from ..baselines.layout import refuse_windows, seeded
from ..baselines.parametric import fit_round, predict_round
from ..chains.fitting import formula_or_intercept
from ..data.income_data import IncomeData
from ..errors import ConvergenceWarning, InputError, warn
from ..io.areas import locate
from ..model.formula.design import build_design
from ..model.options import PRESETS, Model, check_choice, model_name, resolve_model
from ..model.usual_classes import tables_of
from ..posterior.batches import DEFAULT_DRAWS, Batches
from ..posterior.effects import FitDraws
from ..posterior.selection import as_list, as_period
from ..posterior.timeline import linear_weights
from ..result.fit import Fit, check_data
from ..summaries.counts import chunks_of, class_probabilities, predict_counts
from ..summaries.tables import check_level
from ..windows import covering, years_of
from .comparison import fit_one_of_many, without_needless_flag

ModelLike = str | Model
Options = Mapping[str, Any]


def validate(
    data: IncomeData,
    formula: str | None = None,
    *,
    models: ModelLike | Iterable[ModelLike] | Mapping[str, ModelLike | Options] = "standard",
    hold_out: str | float | Iterable[str] = "areas",
    fraction: float = 0.25,
    level: float = 0.95,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Hide some counts, fit models to the rest, and score their predictions of the hidden counts.

    Args:
        data: All the data.
        formula: As in `fit`.
        models: One model or a list: a `Model`, a preset of `fit`, `"dagum"` or `"singh_maddala"`. A dict
            names the rows, and its values may be arguments of `fit`, such as `{"K=2": {"components": 2}}`.
        hold_out: `"areas"` hides a random part of the observed areas in every round, which tests
            interpolation. A list of area ids hides those. A round, such as `2015`, hides that round, and
            `"last_round"` tests forecasts. With `single_years`, a year or a window such as `"2015-2019"`
            hides every table that shares a year with it.
        fraction: The part that `hold_out="areas"` hides.
        level: The probability within the predictive intervals.
        seed: Seed of the choice of areas, which all models share, and of the fits.
        **options: Passed to `fit` for every model. Dagum and Singh-Maddala take only `draws` from them.
            `sampler="variational"` scores previews, and adds a column `approximate`.

    Returns:
        A row for each model. `areas` and `counts` say how many were hidden. `rmse` is that of the counts, on
        the sample scale, and `coverage` the share of them inside their interval. `rae_50`, `rae_90` and
        `rae_99` are quantiles of the relative absolute error, |estimate - count| / (count + 1).
        With a hidden round, `ruler_rmse` and `ruler_rae_50` score the ruler: a straight line through the
        fit's own class shares in the rounds that it saw, level beyond the first and the last.

    Raises:
        InputError: Before anything is fitted, if a model cannot predict what is hidden.

    Warns:
        ConvergenceWarning: For each model whose chains have not converged.
    """
    check_data(data)
    check_level(level)
    hidden, training = _split(data, hold_out, fraction, seeded(seed))
    plans = _plans(models, {"formula": formula, "seed": seed} | options)
    usual = cache(lambda: formula_or_intercept(data, None))
    for name, plan in plans.items():
        plan["formula"] = usual() if plan["formula"] is None else plan["formula"]
        design = build_design(training, plan["formula"])
        if plan["model"] in SIGNS:
            refuse_windows(data)
        for period in np.setdiff1d(data.rounds, training.rounds):
            if plan["model"] in SIGNS or resolve_model(plan["model"]).temporal == "separate":
                raise InputError.of("round-not-predictable", name=name, period=period)
            design.at(period)
    rows = []
    for name, plan in plans.items():
        predict = _by_parametric if plan["model"] in SIGNS else _by_mixture
        predicted, others = predict(data, hidden, training, level, plan)
        sizes = {"areas": len(np.unique(data.cells.area[hidden])), "counts": len(predicted)}
        rows.append({"model": name, **sizes, **score_counts(predicted), **others})
    return without_needless_flag(pd.DataFrame(rows))


def score_counts(predicted: pd.DataFrame) -> dict[str, float]:
    """The paper's measures, from the columns of `predict_counts`."""
    count, error = predicted["count"], predicted["estimate"] - predicted["count"]
    relative = np.quantile(error.abs() / (count + 1), [0.5, 0.9, 0.99])
    return {
        "rmse": float(np.sqrt(np.mean(error.to_numpy() ** 2))),
        "coverage": float(count.between(predicted["low"], predicted["high"]).mean()),
        **dict(zip(("rae_50", "rae_90", "rae_99"), map(float, relative), strict=True)),
    }


def _split(
    data: IncomeData, hold_out: Any, fraction: float, rng: np.random.Generator
) -> tuple[Bool[np.ndarray, " cell"], IncomeData]:
    """Which of `data.cells` are hidden, and the data without them."""
    observed = np.unique(data.cells.area)
    if not isinstance(hold_out, str | Real):
        chosen = np.unique(locate(hold_out, data.areas, "hold_out"))
        if (empty := np.setdiff1d(chosen, observed)).size:
            raise InputError.of("no-counts-to-hide", area=data.areas[empty[0]])
    elif hold_out == "areas":
        if not (isinstance(fraction, Real) and 0 < fraction < 1):
            raise InputError.of("unusable-hidden-fraction", fraction=fraction)
        chosen = rng.choice(observed, round(fraction * len(observed)), replace=False)
    else:
        try:
            years = np.array(years_of(data.rounds[-1] if hold_out == "last_round" else as_period(hold_out)))
        except InputError:
            raise InputError.of("unknown-hold-out", hold_out=hold_out) from None
        hidden = covering(data.rounds[data.cells.round], data.spans, years).any(axis=1)
        if hidden.all():
            raise InputError.of("no-round-to-hide")
        return np.asarray(hidden), data.without(rounds=years)
    if not 0 < len(chosen) < len(observed):
        raise InputError.of("hides-all-or-none", hidden=len(chosen), observed=len(observed))
    return np.isin(data.cells.area, chosen), data.without(areas=data.areas[chosen])


def _plans(models: Any, shared: Options) -> dict[str, dict[str, Any]]:
    """The arguments of each model's fit, by the name of its row."""
    if "model" in shared:
        raise InputError.of("model-for-models")
    if not isinstance(models, Mapping):
        models = {
            model_name(each) if isinstance(each, Model) else str(each): each for each in as_list(models)
        }
    if not models:
        raise InputError.of("no-models")
    plans = {}
    for name, given in models.items():
        own = given if isinstance(given, Mapping) else {"model": given}
        plan = plans[name] = {"model": "standard", **shared, **own}
        if not isinstance(plan["model"], Model):
            check_choice("models", plan["model"], (*PRESETS, *SIGNS))
        if plan["model"] in SIGNS and (unused := set(own) - {"model", "formula", "draws", "seed"}):
            raise InputError.of("unknown-baseline-option", name=name, option=min(unused))
    return plans


def _by_mixture(
    data: IncomeData, hidden: Bool[np.ndarray, " cell"], training: IncomeData, level: float, plan: Options
) -> tuple[pd.DataFrame, dict[str, Any]]:
    fit = fit_one_of_many(training, **plan)
    if not (fit.converged or fit.approximate):
        which = {"model": model_name(fit.model), "components": fit.settings.components}
        warn("validated-not-converged", ConvergenceWarning, **which)
    counts = data.counts[np.repeat(hidden, np.isfinite(data.cells.edges).sum(axis=1))]
    others: dict[str, Any] = {"converged": fit.converged, "approximate": fit.approximate}
    if len(training.rounds) < len(data.rounds):
        ruler = score_counts(counts.assign(estimate=_ruler(fit, data, hidden), low=np.nan, high=np.nan))
        others = {"ruler_rmse": ruler["rmse"], "ruler_rae_50": ruler["rae_50"]} | others
    return predict_counts(fit, counts, level=level), others


def _ruler(fit: Fit, data: IncomeData, hidden: Bool[np.ndarray, " cell"]) -> Float[np.ndarray, " row"]:
    """The hidden counts by a line through the rounds. A window gets its mean over the years."""
    cells, rounds = data.cells, fit.data.rounds
    batches, shares = Batches(FitDraws(fit, rounds, DEFAULT_DRAWS)), np.zeros(cells.counts.shape)
    tables = {period: own[hidden[own]] for period, own in tables_of(data).items()}
    for period, chunk in chunks_of(tables, batches.samples):
        weights = np.mean([linear_weights(rounds, year) for year in years_of(period)], axis=0)
        for at in np.flatnonzero(weights):
            seen = batches.of_areas(rounds[at], cells.area[chunk])
            shares[chunk] += weights[at] * class_probabilities(seen, cells.edges[chunk]).mean(axis=-1)
    return (shares * cells.counts.sum(1, keepdims=True))[np.isfinite(cells.edges[:, :-1]) & hidden[:, None]]


def _by_parametric(
    data: IncomeData, hidden: Bool[np.ndarray, " cell"], training: IncomeData, level: float, plan: Options
) -> tuple[pd.DataFrame, dict[str, Any]]:
    tables, converged, rng = [], True, seeded(plan["seed"])
    for index in np.unique(data.cells.round[hidden]):
        period, cells = data.rounds[index], np.flatnonzero(hidden & (data.cells.round == index))
        fit = fit_round(
            plan["model"], training, plan["formula"], period, draws=plan.get("draws"), seed=plan["seed"]
        )
        tables.append(predict_round(fit, data, cells, level, rng))
        converged &= fit.converged
    return pd.concat(tables, ignore_index=True), {"converged": converged, "approximate": False}
