"""A formula on a table of covariates, with what its transforms have learned from that table."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from jaxtyping import Bool, Float

from ...errors import InputError
from ...messages import Message
from . import lags, transforms
from .operators import check_operators, doubt_ratios

Rows = Float[np.ndarray, "row term"]
_CONTEXT = transforms.CONTEXT | lags.CONTEXT


class Evaluated:
    """Evaluating runs the formula as Python code.

    Attributes:
        terms: The names of the columns.
        rows: Their values in each row of the table. They are NaN where a covariate of theirs has a gap.
        spline: Which P-spline each belongs to, or -1.
        covariates: The columns of the table that the formula uses.
    """

    def __init__(self, formula: str, table: pd.DataFrame) -> None:
        self.formula, self._step = formula, lags.lag_step(table)
        self._lags: lags.Lags = {}
        with _explained(formula, table):
            self._parsed = self._parse(table)
            self._table = lags.add_lags(table.reset_index(drop=True), self._lags, self._step)
            factors = [factor for term in self._parsed for factor in term.factors]
            text = " ".join(f"`{f}`" if f.eval_method.value == "lookup" else f.expr for f in factors)
            self._used = [column for column in self._table if _mentions(text, str(column))]
            self._complete = self._table.dropna(subset=self._used)
            if self._complete.empty and self._lags:
                raise ValueError(Message("no-row-for-lag"))
            matrix = _matrix(self._parsed, self._complete)
            self._spec, self._columns = matrix.model_spec, tuple(map(str, matrix.columns))
            self.terms = tuple(map(lags.as_written, self._columns))
            self.rows = self._with_gaps(matrix, self._table)
            self._refuse_row_order()
        sources = {self._lags[column][0] if column in self._lags else column for column in self._used}
        self.covariates = [column for column in table.columns[2:] if column in sources]
        self.spline = np.full(len(self.terms), -1)
        for term, columns in self._spec.term_indices.items():
            if "pspline(" in str(term):
                self.spline[columns] = self.spline.max() + 1

    @classmethod
    def checked(cls, formula: str, table: pd.DataFrame) -> "Evaluated":
        """For a new formula, which may not mean what it seems to."""
        with _explained(formula, table):
            check_operators(formula)
        evaluated = cls(formula, table)
        kinds = evaluated._spec.encoder_state.items()
        doubt_ratios(
            formula, {lags.as_written(name) for name, (kind, _) in kinds if kind.value == "numerical"}
        )
        return evaluated

    def on(self, table: pd.DataFrame) -> Rows:
        """The terms in another table's rows, with the same centers, scales, knots, categories and lag."""
        with _explained(self.formula, table):
            table = lags.add_lags(table.reset_index(drop=True), self._lags, self._step)
            complete, known = table.dropna(subset=self._used), len(self._complete)
            # The first rows are the table of before. If their terms move, they look at other rows.
            both = _matrix(self._spec, pd.concat([self._complete, complete], ignore_index=True))
        if (moved := differs(both.to_numpy(float)[:known], self.rows[self._complete.index]).any(0)).any():
            raise InputError.of("term-of-other-rows", term=self.terms[moved.argmax()])
        return self._with_gaps(both.iloc[known:].set_axis(complete.index), table)

    def _parse(self, table: pd.DataFrame) -> SimpleFormula:
        parsed = Formula(self.formula)
        if not isinstance(parsed, SimpleFormula):
            raise InputError.of("formula-with-left-side", formula=self.formula)

        def lagged(factor: Factor) -> Factor:
            if factor.eval_method.value != "python":
                return factor
            return Factor(
                lags.with_lagged_columns(factor.expr, list(table), self._lags), eval_method="python"
            )

        return SimpleFormula([Term(map(lagged, term.factors)) for term in parsed])

    def _refuse_row_order(self) -> None:
        """Whatever the function's name: shuffled rows must give the same terms."""
        size = len(self._complete)
        for order in (np.random.default_rng(0).permutation(size), np.arange(size)[::-1]):
            shuffled = self._complete.iloc[order]
            again = _matrix(self._parsed, shuffled).reindex(columns=self._columns)
            if (moved := differs(again.to_numpy(float), self.rows[shuffled.index]).any(0)).any():
                raise InputError.of("term-of-row-order", term=self.terms[moved.argmax()])

    def _with_gaps(self, matrix: pd.DataFrame, table: pd.DataFrame) -> Rows:
        """In rows that were not evaluated, only the terms at fault are NaN, so that errors name those."""
        # The name of a term drops the backticks around a plain column.
        spelled = [
            " ".join(f"`{each}`" if each in table else each for each in re.split(r"[:\[]", term))
            for term in self._columns
        ]
        uses = np.array([[_mentions(term, str(column)) for term in spelled] for column in table])
        at_fault = table.isna().to_numpy() @ uses
        at_fault[~at_fault.any(axis=1), 1:] = True
        rows = np.where(at_fault, np.nan, 1)
        rows[matrix.index] = matrix.to_numpy(float)
        return rows


def differs(found: Rows, expected: Rows) -> Bool[np.ndarray, "row term"]:
    """By more than rounding, on the scale of each term's spread."""
    finite = np.ma.masked_invalid(expected)
    scale = (1e-7 * finite.std(0) + 1e-12 * np.abs(finite).max(0)).filled(0)
    with np.errstate(invalid="ignore"):
        near = np.abs(found - expected) <= scale[None, :]
    return ~(near | (~np.isfinite(found) & ~np.isfinite(expected)))


def _mentions(text: str, column: str) -> bool:
    """Whether a formula or a term has the column as a variable: bare, in backticks or as Q("column")."""
    quoted = r"`([^`]*)`|Q\(\s*['\"](.*?)['\"]\s*\)"
    if column in (backticked or called for backticked, called in re.findall(quoted, text)):
        return True
    return bool(re.search(rf"(?<![\w.]){re.escape(column)}(?![\w(])", re.sub(quoted, "", text)))


def _matrix(source: Any, complete: pd.DataFrame) -> Any:
    """Of rows without gaps: left in, a missing category would pass for the first one, as would a new one."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("error", DataMismatchWarning)
        matrix = source.get_model_matrix(
            complete.reset_index(drop=True), context=_CONTEXT, na_action="ignore"
        )
    if any(dtype.kind not in "biuf" for dtype in matrix.dtypes):
        raise ValueError(Message("term-not-real"))
    matrix.index = complete.index
    return matrix


@contextmanager
def _explained(formula: str, table: pd.DataFrame) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DataMismatchWarning as error:
        category = found[1] if (found := re.search(r"\{(.*)\}", str(error))) else str(error)
        raise InputError.of("category-without-coefficient", formula=formula, category=category) from error
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        columns = list(table.columns.drop(["area", "period"])) or ["none"]
        cause = lags.as_written(str(error).splitlines()[0])
        cause = Message("caret-for-power", cause=cause) if "^" in formula else cause
        raise InputError.of("formula-not-evaluated", formula=formula, cause=cause, columns=columns) from error
