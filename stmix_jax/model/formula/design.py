"""The formula, evaluated once for every area and every period that has covariates."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from ...data import datasets
from ...data.income_data import IncomeData
from ...errors import InputError, Option
from ...messages.phrases import counted, listing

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

    def at(self, period: float) -> Float[np.ndarray, "area term"]:
        if len(self.terms) == 1:
            return np.ones((len(self.areas), 1))
        found = np.flatnonzero(np.isclose(self.periods, period, rtol=1e-12, atol=1e-9))
        if not found.size:
            known = ", ".join(f"{each:.10g}" for each in self.periods)
            raise InputError(
                f"There are no covariates for period {period:.10g}, only for {known}. "
                "Add its rows to the covariates table. A finished fit takes them without sampling, by ",
                Option("covariates", python="stmix.with_covariates(fit, table)"),
                ".",
            )
        matrix = self.values[found[0]]
        areas, terms = np.nonzero(~np.isfinite(matrix))
        if areas.size:
            lag = (
                " lag(x, k) needs the row k steps earlier; a step is the shortest gap between fitted periods."
            )
            raise InputError(
                f"The term {self.terms[terms[0]]} is missing or not finite for area {self.areas[areas[0]]} "
                f"in period {period:.10g} ({counted(np.unique(areas).size, 'area')} in all). "
                "Give every area usable covariates in that period, or change the formula."
                + lag
                * ("lag(" in self.terms[terms[0]])
            )
        return matrix

    def check_as_fitted(self, action: str) -> None:
        """Refuse to set the counts against covariates other than those that they came with."""
        if self.origin is not None and self.origin.changed_rounds.size:
            raise InputError(
                f"This is a scenario: with_covariates changed the survey round(s) "
                f"{listing(self.origin.changed_rounds)}, so it cannot be {action}. Use the original fit, and "
                "call with_covariates last. If the new values are corrections, fit again with them."
            )

    def to_dataset(self) -> xr.Dataset:
        stored = xr.Dataset(
            {"matrix": (("period", "area", "term"), self.values), "spline": ("term", self.spline)},
            coords={"period": self.periods, "area": self.areas, "term": np.array(self.terms, dtype=object)},
            attrs={"formula": self.formula},
        )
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
        raise InputError(f"The formula must be text such as 'tax + I(tax**2)', not {formula!r}.")
    table = covariates_or_rounds(data)
    evaluated = Evaluated.checked(formula, table)
    if evaluated.terms[:1] != ("Intercept",):
        raise InputError(f"The formula {formula!r} has no intercept. Remove its '0 +' or '- 1'.")
    used = slice(None if len(evaluated.terms) > 1 else 0)
    periods, values = by_period_and_area(table[used], evaluated.rows[used], data.areas)
    design = Design(formula, evaluated.terms, evaluated.spline, data.areas, periods, values, trusted=True)
    check_rank(design, observed_rows(data, design))
    return design


def observed_rows(data: IncomeData, design: Design) -> Float[np.ndarray, "cell term"]:
    return np.stack([design.at(period) for period in data.rounds])[data.cells.round, data.cells.area]


def check_rank(design: Design, rows: Float[np.ndarray, "cell term"]) -> None:
    """Refuse a term that the terms before it already span. A spline's prior identifies its columns."""
    # Every run of a sampler passes here.
    design.check_as_fitted("extended or fitted again")
    plain = np.flatnonzero(design.spline < 0)
    norms = np.linalg.norm(rows[:, plain], axis=0)
    triangle = np.linalg.qr(rows[:, plain] / np.where(norms > 0, norms, 1), mode="r")
    independent = np.zeros(len(plain))
    independent[: len(triangle)] = np.abs(np.diag(triangle))
    if (independent < 1e-9).any():
        first = int(np.argmax(independent < 1e-9))
        earlier = ", ".join(design.terms[column] for column in plain[:first][:8]) + ", ..." * (first > 8)
        raise InputError(
            f"Over the observed areas, the term {design.terms[plain[first]]} is constant or collinear with "
            f"{earlier}. Drop it from the formula."
        )
