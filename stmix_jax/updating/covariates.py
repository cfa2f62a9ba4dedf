"""`with_covariates`.

Nothing about the transforms is stored. They are learned again from the table that was fitted, and must then
give the fitted terms, which is what makes files of any version usable.
"""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..data.income_data import IncomeData
from ..errors import InputError, warn
from ..io.parsing.sources import Source
from ..messages import Message
from ..model.formula.derived_terms import with_common_terms, with_derived_terms
from ..model.formula.design import Design, Origin, Values, by_period_and_area, covariates_or_rounds
from ..model.formula.evaluated import Evaluated, differs
from ..model.formula.transforms import is_closed
from ..model.options import check_choice
from ..result.fit import Fit, check_fit
from .extrapolation import warn_if_far_out
from .table import numbers_of, overlay


def with_covariates(
    fit: Fit,
    table: Source,
    *,
    scenario: Literal["temporary", "lasting"] | None = None,
    formula: str | None = None,
) -> Fit:
    """The same fit with covariates for new periods, or with changed values. Nothing is sampled.

    Terms keep the centers, scales, knots and categories of the fit. Lags and the neighbors' means follow the
    new values. The result can be summarized, saved and given more covariates.

    Args:
        fit: A fit, fresh or loaded. It is left as it is.
        table: Columns area, period and covariates, in the units and prices of the fit's. A filled cell is
            added or replaces the fit's own, and all others stay. A new period needs every area.
        scenario: Says that changes to survey rounds are meant. With `"temporary"`, an area's mean over the
            rounds (a term of the extended model) stays as it is, so other periods do not move. With
            `"lasting"` it follows, as if the area had always been different. By default such changes are
            temporary, with a warning.
        formula: The fit's formula, as consent to run it. Only a loaded fit needs it, and only if the formula
            has more than arithmetic and the usual transforms.

    Returns:
        A fit with the same draws. If survey rounds were changed, it cannot be extended.

    Raises:
        InputError: If a value or a category is unusable, or a term cannot be carried over to new rows.

    Warns:
        StmixWarning: If values lie far outside the fitted range, areas are unknown, or survey rounds are
            changed without `scenario`.
    """
    check_fit(fit)
    if scenario is not None:
        check_choice("scenario", scenario, ("temporary", "lasting"))
    before = fit.design
    if len(before.terms) == 1:
        raise InputError.of("formula-uses-no-covariates", formula=before.formula)
    origin = before.origin or Origin(
        covariates_or_rounds(fit.data), before.periods, before.values, np.empty(0)
    )
    evaluated = _as_fitted(fit, origin, formula)
    data = fit.data._with_covariates(overlay(fit.data, table, evaluated.covariates))
    covariates = covariates_or_rounds(data)
    periods, own = by_period_and_area(covariates, evaluated.on(covariates), data.areas)
    earlier, in_rounds = _in_periods(periods, before.periods, before.values), np.isin(periods, data.rounds)
    terms = slice(own.shape[2])
    touched = _changed(own, earlier[..., terms])
    # Only this table's changes enter the means over the rounds, so that scenarios compose in any order.
    lasting = np.nan_to_num(own[in_rounds] - earlier[in_rounds, :, terms], posinf=0, neginf=0).mean(axis=0)
    values = with_derived_terms(
        data, fit.model, before.terms, own, before.values[0], lasting if scenario == "lasting" else None
    )

    # What has not changed keeps its stored digits, so that the chains can go on exactly.
    fitted = _in_periods(periods, origin.periods, origin.values)
    changed = _changed(values, fitted)
    values = np.where(changed[..., None], values, fitted)
    values[..., 0] = 1
    origin = origin._replace(changed_rounds=periods[in_rounds & changed.any(1)])
    design = replace(before, periods=periods, values=values, origin=origin)
    if before.common is not None:
        common = np.full((len(periods), len(before.terms)), np.nan)
        common[np.searchsorted(periods, before.periods)] = before.common
        design = with_common_terms(replace(design, common=common))

    _check_usable(design, data, periods[touched.any(1) | ~np.isin(periods, before.periods)])
    _check_range(design, origin, data, evaluated, touched)
    if scenario == "lasting" and not touched[in_rounds].any():
        raise InputError.of("lasting-without-rounds", rounds=data.rounds)
    if scenario is None and touched[in_rounds].any() and origin.changed_rounds.size:
        size = int(touched[in_rounds].any(0).sum())
        warn("rounds-changed", size=size, rounds=periods[in_rounds & touched.any(1)])
    notes = [note for note in data.notes if note not in _notes(before)] + _notes(design)
    return replace(fit, data=data._of(replace(data._parts, notes=tuple(notes))), design=design)


def _as_fitted(fit: Fit, origin: Origin, given: str | None) -> Evaluated:
    """The formula on the table that was fitted."""
    design = fit.design
    if not isinstance(given, str | None):
        raise InputError.of("consent-not-text", formula=design.formula, given=given)
    if given is None and not (design.trusted or is_closed(design.formula, list(origin.covariates))):
        raise InputError.of("formula-needs-consent", formula=design.formula)
    evaluated = Evaluated(design.formula if given is None else given, origin.covariates)
    own, derived = design.terms[: len(evaluated.terms)], design.terms[len(evaluated.terms) :]
    if evaluated.terms == own and all(term.startswith(("area_mean(", "neighbor_mean(")) for term in derived):
        periods, values = by_period_and_area(origin.covariates, evaluated.rows, design.areas)
        if np.array_equal(periods, origin.periods):
            values = with_derived_terms(fit.data, fit.model, design.terms, values, origin.values[0])
            # A row with a gap has placeholders for its other terms.
            if not (_changed(values, origin.values) & np.isfinite(origin.values).all(2)).any():
                return evaluated
    remedy = Message("try-fitting-again" if given is None else "try-fitted-formula", formula=design.formula)
    raise InputError.of("terms-not-reproduced", formula=evaluated.formula, remedy=remedy)


def _in_periods(periods: Float[np.ndarray, " period"], known: np.ndarray, values: Values) -> Values:
    wider = np.full((len(periods), *values.shape[1:]), np.nan)
    wider[np.searchsorted(periods, known)] = values
    wider[..., 0] = 1
    return wider


def _changed(new: Values, old: Values) -> Bool[np.ndarray, "period area"]:
    terms = new.shape[2]
    return np.reshape(differs(new.reshape(-1, terms), old.reshape(-1, terms)).any(1), new.shape[:2])


def _check_usable(design: Design, data: IncomeData, periods: Float[np.ndarray, " period"]) -> None:
    """An incomplete period beside a complete one is only doubted, since it may serve for a lag."""
    faults = []
    for period in periods:
        try:
            design.at(period)
        except InputError as fault:
            if period in data.rounds:
                raise
            faults.append(fault)
    if faults and len(faults) == len(periods):
        raise faults[-1]
    if faults:
        warn("periods-not-estimable", size=len(faults), fault=faults[-1].message)


def _check_range(
    design: Design, origin: Origin, data: IncomeData, evaluated: Evaluated, touched: np.ndarray
) -> None:
    """Of the covariates, and then of the terms. A spline's columns have no scale of their own."""
    plain = [at for at, term in enumerate(evaluated.terms) if not re.search(r"\b(pspline|bs|c[rsc])\(", term)]

    def columns(table: pd.DataFrame, terms: Values) -> tuple[list[str], Values]:
        names, numbers = numbers_of(table, evaluated.covariates)
        values = by_period_and_area(table, numbers, data.areas)[1][..., 1:]
        return names + [design.terms[at] for at in plain[1:]], np.dstack([values, terms[..., plain[1:]]])

    names, values = columns(covariates_or_rounds(data), design.values)
    fitted = columns(origin.covariates, origin.values)[1]
    observed = fitted[np.searchsorted(origin.periods, data.rounds)[data.cells.round], data.cells.area]
    warn_if_far_out(design, names, values, observed, touched)


def _notes(design: Design) -> list[Message]:
    """How the design differs from the fitted one. The note travels with a saved fit, and into its report."""
    if (origin := design.origin) is None:
        return []
    periods, known = design.periods, np.isin(design.periods, origin.periods)
    changed = _changed(design.values, _in_periods(periods, origin.periods, origin.values)).any(1)
    kinds = {
        "periods-added": periods[~known],
        "periods-changed": np.setdiff1d(periods[known & changed], origin.changed_rounds),
        "scenario-rounds": origin.changed_rounds,
    }
    changes = [Message(code, periods=which) for code, which in kinds.items() if which.size]
    return [Message("covariates-after-fit", changes=changes)] if changes else []
