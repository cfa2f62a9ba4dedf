"""The posterior precision of the local effects given the shared parameters, and solving with it.

Cell effects are eliminated cell by cell, the fields go to a `FieldSolver`, and observations of groups
add a term of low rank.
"""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from ..model.prior import correlations, local_scales
from ..model.problem import Problem
from .field_solvers import TOLERANCE, Columns, FieldPrecision, field_solver

Local = Float[np.ndarray, "local *column"]
"""The fields and then the cell effects, flattened."""


class LocalSystem:
    def __init__(
        self,
        problem: Problem,
        hyper: Float[np.ndarray, " hyper"],
        links: sparse.csr_array,
        information: Float[np.ndarray, "cell local local"],
        group_slopes: sparse.csr_array | None = None,
    ) -> None:
        cells = len(problem.area)
        tau, cell_sd = (each[:, 0] for each in local_scales(problem, hyper))
        self._area, self._areas, fields = np.asarray(problem.area), len(problem.observed), len(tau)
        self._by_area = sparse.csr_array(
            (np.ones(cells), (self._area, np.arange(cells))), (self._areas, cells)
        )
        self.cell_prior = cell_sd**-2.0
        self.cell_covariance = np.linalg.inv(information[:, fields:, fields:] + np.diag(self.cell_prior))
        """Given the fields."""
        self.gain = -self.cell_covariance @ information[:, fields:, :fields]
        """How the cell effects' conditional mean moves with their area's fields."""
        left = information[:, :fields, :fields] + information[:, :fields, fields:] @ self.gain
        self.fields = FieldPrecision(links, self.area_sums(left), tau, correlations(problem, hyper))
        self._solver = field_solver(self.fields)
        self._group_slopes = group_slopes
        if group_slopes is not None:
            self._responses = self.solve_without_groups(group_slopes.T.toarray())
            coupling = group_slopes @ self._responses
            self._groups = cho_factor(np.eye(len(coupling)) + (coupling + coupling.T) / 2)

    def area_sums(self, values: Float[np.ndarray, "cell *rest"]) -> Float[np.ndarray, "area *rest"]:
        return (self._by_area @ values.reshape(len(values), -1)).reshape(self._areas, *values.shape[1:])

    def _split(self, local: Local) -> tuple[Columns, Float[np.ndarray, "cell cell_effect column"]]:
        cells, effects, fields = self.gain.shape
        columns = int(np.prod(local.shape[1:]))
        by_field, by_cell = np.split(local, [fields * self._areas])
        return (
            by_field.reshape(fields, self._areas, columns).transpose(1, 0, 2),
            by_cell.reshape(effects, cells, columns).transpose(1, 0, 2),
        )

    def _field_part(self, right: Local) -> Columns:
        """The right side for the fields, once the cell effects are eliminated."""
        by_field, by_cell = self._split(right)
        return by_field + self.area_sums(self.gain.mT @ by_cell) if by_cell.size else by_field

    def solve_without_groups(
        self, right: Local, guess: Local | None = None, tolerance: float = TOLERANCE
    ) -> Local:
        solution = np.empty(right.shape)
        fields, cells = self._split(solution)
        fields[:] = self._solver.solve(
            self._field_part(right), None if guess is None else self._split(guess)[0], tolerance
        )
        if cells.size:
            cells[:] = self.cell_covariance @ self._split(right)[1] + self.gain @ fields[self._area]
        return solution

    def field_residual(self, right: Local, solution: Local) -> Float[np.ndarray, "field_area column"]:
        """The precision times a result of `solve`, less `right`. The cell effects' rows are zero."""
        if self._group_slopes is not None:
            right = right - self._group_slopes.T @ (self._group_slopes @ solution)
        fields = np.ascontiguousarray(self._split(solution)[0])
        residual = self.fields.times(fields) - self._field_part(right)
        return residual.transpose(1, 0, 2).reshape(-1, residual.shape[2])

    def solve(self, right: Local, guess: Local | None = None, tolerance: float = TOLERANCE) -> Local:
        solution = self.solve_without_groups(right, guess, tolerance)
        if self._group_slopes is None:
            return solution
        return solution - self._responses @ cho_solve(self._groups, self._group_slopes @ solution)

    def log_det(self) -> float:
        groups = 0 if self._group_slopes is None else 2 * np.log(np.diag(self._groups[0])).sum()
        return float(self._solver.log_det() - np.linalg.slogdet(self.cell_covariance)[1].sum() + groups)
