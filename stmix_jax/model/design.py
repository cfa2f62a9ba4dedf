"""The formula, evaluated once for every area and every period that has covariates."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
from ..data.parsing.report import counted
from ..errors import InputError

_SPLINE_DEGREE = 3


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
    values: Float[np.ndarray, "period area term"]

    def at(self, period: float) -> Float[np.ndarray, "area term"]:
        if len(self.terms) == 1:
            return np.ones((len(self.areas), 1))
        found = np.flatnonzero(np.isclose(self.periods, period, rtol=1e-12, atol=1e-9))
        if not found.size:
            known = ", ".join(f"{each:.10g}" for each in self.periods)
            raise InputError(
                f"There are no covariates for period {period:.10g}, only for {known}. "
                "Add its rows to the covariates table and fit again."
            )
        matrix = self.values[found[0]]
        areas, terms = np.nonzero(~np.isfinite(matrix))
        if areas.size:
            raise InputError(
                f"The term {self.terms[terms[0]]} is missing or not finite for area {self.areas[areas[0]]} "
                f"in period {period:.10g} ({counted(np.unique(areas).size, 'area')} in all). "
                "Give every area usable covariates in that period, or change the formula."
            )
        return matrix

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {"matrix": (("period", "area", "term"), self.values), "spline": ("term", self.spline)},
            coords={"period": self.periods, "area": self.areas, "term": np.array(self.terms, dtype=object)},
            attrs={"formula": self.formula},
        )

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> Self:
        return cls(
            formula=str(stored.attrs["formula"]),
            terms=tuple(map(str, stored["term"].values)),
            spline=stored["spline"].values,
            areas=stored["area"].values.astype(object),
            periods=stored["period"].values,
            values=stored["matrix"].values,
        )


def pspline(x: Any, df: int = 10) -> dict[int, Float[np.ndarray, " row"]]:
    """`df` cubic B-splines on even knots, summed so that each coefficient is a step of the random walk."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    finite = np.isfinite(x)
    if not isinstance(df, Integral) or df <= _SPLINE_DEGREE or len(np.unique(x[finite])) < 2:
        raise ValueError("pspline needs a whole df of 4 or more and a covariate that varies")
    pieces = df - _SPLINE_DEGREE
    knots = np.arange(-_SPLINE_DEGREE, pieces + _SPLINE_DEGREE + 1) / pieces
    basis = np.full((len(x), df), np.nan)
    scaled = (x[finite] - x[finite].min()) / np.ptp(x[finite])
    basis[finite] = BSpline.design_matrix(scaled, knots, _SPLINE_DEGREE).toarray()
    return {step: basis[:, step:].sum(axis=1) for step in range(1, df)}


def _mentions(text: str, column: str) -> bool:
    """Whether a formula or a term has the column as a variable: bare, in backticks or as Q("column")."""
    quoted = r"`([^`]*)`|Q\(\s*['\"](.*?)['\"]\s*\)"
    if column in (backticked or called for backticked, called in re.findall(quoted, text)):
        return True
    return bool(re.search(rf"(?<![\w.]){re.escape(column)}(?![\w(])", re.sub(quoted, "", text)))


def _evaluate(formula: str, table: pd.DataFrame) -> Any:
    """The model matrix of the rows that have all covariates of the formula."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    # Left in, a missing category would pass for the first one.
    complete = table.dropna(subset=[column for column in table if _mentions(formula, str(column))])
    try:
        parsed = Formula(formula)
        if not isinstance(parsed, SimpleFormula):
            raise InputError(f"Give only the right-hand side of the formula {formula!r}, such as 'x + z'.")
        with np.errstate(all="ignore"):
            matrix = parsed.get_model_matrix(complete, context={"pspline": pspline}, na_action="ignore")
        if any(dtype.kind not in "biuf" for dtype in matrix.dtypes):
            raise ValueError("A term is not a real number.")
        return matrix
    except InputError:
        raise
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        columns = ", ".join(map(str, table.columns.drop(["area", "period"]))) or "none"
        raise InputError(
            f"The formula {formula!r} cannot be evaluated: {str(error).splitlines()[0]} "
            f"Check its spelling; the covariates are: {columns}."
        ) from error


def _mark_gaps(
    values: Float[np.ndarray, "period area term"],
    terms: tuple[str, ...],
    incomplete: pd.DataFrame,
    periods: Float[np.ndarray, " period"],
    areas: np.ndarray,
) -> None:
    """In rows that were not evaluated, leave NaN only in the terms at fault, so that errors name those."""
    # The name of a term drops the backticks around a plain column.
    spelled = [
        " ".join(f"`{each}`" if each in incomplete else each for each in re.split(r"[:\[]", term))
        for term in terms
    ]
    uses = np.array([[_mentions(term, str(column)) for term in spelled] for column in incomplete])
    at_fault = incomplete.isna().to_numpy() @ uses
    at_fault[~at_fault.any(axis=1), 1:] = True
    at = np.searchsorted(periods, incomplete["period"]), pd.Index(areas).get_indexer(incomplete["area"])
    values[at] = np.where(at_fault, np.nan, 1)


def build_design(data: IncomeData, formula: str) -> Design:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text such as 'tax + I(tax**2)', not {formula!r}.")
    table = data.covariates
    if table is None:
        table = pd.MultiIndex.from_product([data.areas, data.rounds], names=["area", "period"]).to_frame()
    table = table.reset_index(drop=True)
    matrix = _evaluate(formula, table)
    terms = tuple(map(str, matrix.columns))
    if terms[:1] != ("Intercept",):
        raise InputError(f"The formula {formula!r} has no intercept. Remove its '0 +' or '- 1'.")

    spline = np.full(len(terms), -1)
    for term, columns in matrix.model_spec.term_indices.items():
        if "pspline(" in str(term):
            spline[columns] = spline.max() + 1

    periods = np.unique(table["period"].to_numpy(float)) if len(terms) > 1 else np.empty(0)
    values = np.full((len(periods), len(data.areas), len(terms)), np.nan)
    values[..., 0] = 1
    if periods.size:
        rows = table.loc[matrix.index]
        area = pd.Index(data.areas).get_indexer(rows["area"])
        values[np.searchsorted(periods, rows["period"]), area] = matrix.to_numpy(float)
        _mark_gaps(values, terms, table.drop(matrix.index), periods, data.areas)
    design = Design(formula, terms, spline, data.areas, periods, values)
    check_rank(design, observed_rows(data, design))
    return design


def observed_rows(data: IncomeData, design: Design) -> Float[np.ndarray, "cell term"]:
    return np.stack([design.at(period) for period in data.rounds])[data.cells.round, data.cells.area]


def check_rank(design: Design, rows: Float[np.ndarray, "cell term"]) -> None:
    """Refuse a term that the terms before it already span. A spline's prior identifies its columns."""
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
