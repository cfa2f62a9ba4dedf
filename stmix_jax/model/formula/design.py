"""The formula, evaluated once for every area and every period that has covariates."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from ...data import datasets
from ...data.income_data import IncomeData
from ...errors import InputError
from ...messages import Message
from ...windows import window_means, years_of

Values = Float[np.ndarray, "period area term"]


class Origin(NamedTuple):
    """What was fitted, kept by a design whose covariates have been replaced since."""

    covariates: pd.DataFrame
    periods: Float[np.ndarray, " period"]
    values: Values
    changed_rounds: Float[np.ndarray, " round"]
    """The survey rounds whose terms are no longer those that were fitted."""


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrix on the user's scale. It holds numbers only, so a stored one runs no code."""

    formula: str
    terms: tuple[str, ...]
    """Column names; the first is the intercept."""
    spline: Int[np.ndarray, " term"]
    """Which P-spline a column belongs to, or -1."""
    areas: np.ndarray
    periods: Float[np.ndarray, " period"]
    """Empty if the formula uses no covariate, so that any period will do."""
    values: Values
    origin: Origin | None = None
    trusted: bool = False
    """Whether the caller gave the formula, and not a file. Only then may any code in it run again."""
    common: Float[np.ndarray, "period term"] | None = None
    """For `damped_growth`: the terms' means over the areas, as each period first had them."""

    def at(self, period: float) -> Float[np.ndarray, "area term"]:
        if len(self.terms) == 1:
            return np.ones((len(self.areas), 1))
        if len(years := years_of(period)) > 1:
            return np.mean([self.at(year) for year in years], axis=0)
        found = np.flatnonzero(np.isclose(self.periods, period, rtol=1e-12, atol=1e-9))
        if not found.size:
            raise InputError.of("period-without-covariates", period=period, known=self.periods)
        matrix = self.values[found[0]]
        areas, terms = np.nonzero(~np.isfinite(matrix))
        if areas.size:
            term, area, size = self.terms[terms[0]], self.areas[areas[0]], np.unique(areas).size
            fault = Message("term-not-finite", term=term, area=area, period=period, size=size)
            raise InputError(Message("lag-not-finite", fault=fault) if "lag(" in term else fault)
        return matrix

    def common_at(self, period: float) -> Float[np.ndarray, " term"]:
        assert self.common is not None
        return self.common[[np.abs(self.periods - year).argmin() for year in years_of(period)]].mean(axis=0)

    def check_as_fitted(self) -> None:
        """Refuse to set the counts against covariates other than those that they came with."""
        if self.origin is not None and self.origin.changed_rounds.size:
            raise InputError.of("scenario-against-counts", rounds=self.origin.changed_rounds)

    def to_dataset(self) -> xr.Dataset:
        stored = xr.Dataset(
            {"matrix": (("period", "area", "term"), self.values), "spline": ("term", self.spline)},
            coords={"period": self.periods, "area": self.areas, "term": np.array(self.terms, dtype=object)},
            attrs={"formula": self.formula},
        )
        if self.common is not None:
            stored["common"] = ("period", "term"), self.common
        if self.origin is None:
            return stored
        fitted = datasets._pack(self.origin.covariates).assign(
            fitted_matrix=(("fitted_period", "area", "term"), self.origin.values),
            changed=("period", np.isin(self.periods, self.origin.changed_rounds).astype(np.int8)),
        )
        fitted = fitted.assign_coords(fitted_period=self.origin.periods)
        return stored.merge(fitted, combine_attrs="no_conflicts", compat="identical", join="exact")

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        origin = None
        if "fitted_matrix" in stored:
            origin = Origin(
                covariates=datasets._unpack(stored),
                periods=stored["fitted_period"].values,
                values=stored["fitted_matrix"].values,
                changed_rounds=stored["period"].values[stored["changed"].values > 0],
            )
        return cls(
            formula=str(stored.attrs["formula"]),
            terms=tuple(map(str, stored["term"].values)),
            spline=stored["spline"].values,
            areas=stored["area"].values.astype(object),
            periods=stored["period"].values,
            values=stored["matrix"].values,
            origin=origin,
            common=stored["common"].values if "common" in stored else None,
        )


def covariates_or_rounds(data: IncomeData) -> pd.DataFrame:
    """Without covariates, a formula can still use `period`."""
    if (table := data.covariates) is not None:
        return table
    return pd.MultiIndex.from_product([data.areas, data.rounds], names=["area", "period"]).to_frame(False)


def by_period_and_area(
    table: pd.DataFrame, rows: Float[np.ndarray, "row term"], areas: np.ndarray
) -> tuple[Float[np.ndarray, " period"], Values]:
    """The table's periods, and the terms of its rows arranged by them."""
    periods, period = np.unique(table["period"].to_numpy(float), return_inverse=True)
    values = np.full((len(periods), len(areas), rows.shape[1]), np.nan)
    values[period, pd.Index(areas).get_indexer(table["area"])] = rows
    values[..., 0] = 1
    return periods, values


def build_design(data: IncomeData, formula: str) -> Design:
    from .evaluated import Evaluated

    if not isinstance(formula, str):
        raise InputError.of("formula-not-text", formula=formula)
    table = covariates_or_rounds(data)
    evaluated = Evaluated.checked(formula, table)
    if evaluated.terms[:1] != ("Intercept",):
        raise InputError.of("formula-without-intercept", formula=formula)
    used = slice(None if len(evaluated.terms) > 1 else 0)
    periods, values = by_period_and_area(table[used], evaluated.rows[used], data.areas)
    design = Design(formula, evaluated.terms, evaluated.spline, data.areas, periods, values, trusted=True)
    check_rank(design, observed_rows(data, design))
    return design


def observed_rows(data: IncomeData, design: Design) -> Float[np.ndarray, "cell term"]:
    matrices = np.stack([design.at(period) for period in data.rounds])
    return window_means(matrices, data.cells.round, data.spans, data.cells.area)


def check_rank(design: Design, rows: Float[np.ndarray, "cell term"]) -> None:
    """Refuse a term that the terms before it already span. A spline's prior identifies its columns."""
    # Every run of a sampler passes here.
    design.check_as_fitted()
    plain = np.flatnonzero(design.spline < 0)
    norms = np.linalg.norm(rows[:, plain], axis=0)
    triangle = np.linalg.qr(rows[:, plain] / np.where(norms > 0, norms, 1), mode="r")
    independent = np.zeros(len(plain))
    independent[: len(triangle)] = np.abs(np.diag(triangle))
    if (independent < 1e-9).any():
        first = int(np.argmax(independent < 1e-9))
        *earlier, term = (design.terms[column] for column in plain[: first + 1])
        raise InputError.of("collinear-term", term=term, earlier=earlier)
