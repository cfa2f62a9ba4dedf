"""The sparse factorization of the local effects' posterior precision."""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ..model.problem import Problem
from ..model.spatial import factor_log_det, factorize


class LocalFactor:
    """Of a matrix with rows for the fields, then the cell effects, then any groups to eliminate."""

    def __init__(self, problem: Problem, matrix: sparse.sparray) -> None:
        layout, areas = problem.layout, len(problem.observed)
        # Keeping an area's fields together and the groups last is several times faster than a free order.
        fields = (
            np.asarray(problem.graph.elimination_order)[:, None] + areas * np.arange(layout.fields.size)
        ).ravel()
        local = len(fields) + layout.cell_effects.size * len(problem.area)
        self._order = order = np.r_[len(fields) : local, fields, local : matrix.shape[0]]
        self._places = np.argsort(order)[:local]
        self._factor = factorize(sparse.csr_array(matrix)[order][:, order], reorder=False) if local else None

    def solve(self, right: Float[np.ndarray, "local *column"]) -> Float[np.ndarray, "local *column"]:
        if self._factor is None:
            return right
        ordered = np.zeros((len(self._order), *right.shape[1:]), order="F")
        ordered[self._places] = right
        return self._factor.solve(ordered)[self._places]

    def log_det(self) -> float:
        return 0 if self._factor is None else factor_log_det(self._factor)
