"""Solving with the fields' posterior precision: a block for each area, plus the SAR prior's links.

Vectors have axes (area, field, column), so that a sparse product serves all fields and columns at once.
"""

from typing import Protocol

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from ..cores import in_threads
from ..model.spatial import factor_log_det, factorize

Columns = Float[np.ndarray, "area field column"]
# In links times fields cubed, which is about what a factorization costs.
_DEAR_FACTORIZATION = 120_000
TOLERANCE, ROUGH = 1e-3, 1e-2
"""Of the residual. A rough one will do for a quadratic form, whose error is of second order."""
_MOST_ITERATIONS = 600
_PROBES = 8
_HELD_VALUES = 2**18


class FieldPrecision:
    def __init__(
        self,
        links: sparse.csr_array,
        information: Float[np.ndarray, "area field field"],
        tau: Float[np.ndarray, " field"],
        rho: Float[np.ndarray, " field"],
    ) -> None:
        self.links, self.information, self.tau, self.rho = links, information, tau, rho
        self._by_dtype = {
            "float64": (links, links.T),
            "float32": (single := links.astype(np.float32), single.T),
        }
        self.prior_diagonal = (1 + np.outer(links.power(2).sum(axis=0), rho**2)) / tau**2
        self.blocks = information + self.prior_diagonal[..., None] * np.eye(len(tau))
        self.block_covariance = np.linalg.inv(self.blocks)
        self.block_root = np.linalg.cholesky(self.block_covariance)

    def prior_times(self, vectors: Columns) -> Columns:
        """In the precision of `vectors`."""
        links, transposed = self._by_dtype[vectors.dtype.name]
        rho, weight = (
            np.repeat(each, vectors.shape[2]).astype(vectors.dtype) for each in (self.rho, self.tau**-2)
        )
        flat = vectors.reshape(len(vectors), -1)
        white = (flat - rho * (links @ flat)) * weight
        return (white - rho * (transposed @ white)).reshape(vectors.shape)

    def times(self, vectors: Columns) -> Columns:
        return self.information @ vectors + self.prior_times(vectors)

    def block_log_det(self) -> float:
        return -2 * float(np.log(np.einsum("nii->ni", self.block_root)).sum())


def _block_diagonal(blocks: Float[np.ndarray, "area field field"]) -> sparse.csr_array:
    """As a sparse matrix, small blocks multiply several times as fast as in a batch."""
    places = np.arange(len(blocks) + 1, dtype=np.int32)
    return sparse.bsr_array((blocks, places[:-1], places)).tocsr()


class FieldSolver(Protocol):
    def solve(self, right: Columns, guess: Columns | None, tolerance: float = TOLERANCE) -> Columns: ...

    def log_det(self) -> float: ...


class Unlinked:
    """Without links the blocks are all there is."""

    def __init__(self, precision: FieldPrecision) -> None:
        self._precision = precision

    def solve(self, right: Columns, guess: Columns | None, tolerance: float = TOLERANCE) -> Columns:
        return self._precision.block_covariance @ right

    def log_det(self) -> float:
        return self._precision.block_log_det()


class Factorized:
    def __init__(self, precision: FieldPrecision) -> None:
        areas, fields = precision.prior_diagonal.shape
        root = sparse.eye_array(areas * fields) - sparse.kron(
            precision.links, sparse.diags_array(precision.rho)
        )
        root = sparse.csr_array(sparse.diags_array(np.tile(1 / precision.tau, areas)) @ root)
        self._factor = factorize(root.T @ root + _block_diagonal(precision.information))

    def solve(self, right: Columns, guess: Columns | None, tolerance: float = TOLERANCE) -> Columns:
        return self._factor.solve(right.reshape(-1, right.shape[2])).reshape(right.shape)

    def log_det(self) -> float:
        return factor_log_det(self._factor)


class ConjugateGradients:
    """On the system that the blocks whiten, in float32. Time and memory are linear in the map."""

    def __init__(self, precision: FieldPrecision) -> None:
        self._precision, root = precision, precision.block_root
        self._root, self._root_transposed, self._white_information = (
            _block_diagonal(each.astype(np.float32, order="C"))
            for each in (root, root.mT, root.mT @ precision.information @ root)
        )

    def _white_times(self, vectors: Columns) -> Columns:
        flat = vectors.reshape(-1, vectors.shape[2])
        prior = self._precision.prior_times((self._root @ flat).reshape(vectors.shape))
        image = self._root_transposed @ prior.reshape(flat.shape) + self._white_information @ flat
        return image.reshape(vectors.shape)

    def _iterate(
        self, right: Columns, goal: float
    ) -> tuple[Columns, Float[np.ndarray, "iteration 2 column"]]:
        """The solution of the whitened system, and each iteration's step lengths and turns."""

        def dot(left: Columns, right: Columns) -> Float[np.ndarray, " column"]:
            return np.einsum("nc,nc->c", *(each.reshape(-1, each.shape[2]) for each in (left, right))) + 1e-30

        solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
        history: list[tuple[np.ndarray, np.ndarray]] = []
        size = dot(right, right)
        while (size > goal).any() and len(history) < _MOST_ITERATIONS:
            image = self._white_times(direction)
            length = size / dot(direction, image)
            solution += length * direction
            residual -= length * image
            size, before = dot(residual, residual), size
            direction *= size / before
            direction += residual
            history.append((length, size / before))
        return solution, np.array(history, float)

    def solve(self, right: Columns, guess: Columns | None, tolerance: float = TOLERANCE) -> Columns:
        white = self._precision.block_root.mT @ right
        norms = np.sqrt((white**2).sum(axis=(0, 1))) + 1e-300
        if guess is not None:
            white -= self._precision.block_root.mT @ self._precision.times(np.ascontiguousarray(guess))
        white = (white / norms).astype(np.float32)
        # A few columns at a time stay in the processor's cache.
        groups = min(-(-white.size // _HELD_VALUES), -(-len(norms) // 8))
        rights = [np.ascontiguousarray(each) for each in np.array_split(white, groups, axis=2)]
        parts = list(in_threads(lambda each: self._iterate(each, tolerance**2)[0], rights))
        change = self._precision.block_root @ (np.concatenate(parts, axis=2) * norms)
        return change if guess is None else guess + change

    def log_det(self) -> float:
        """By Lanczos quadrature on fixed probes. The whitened matrix's known trace is taken out."""
        probes = np.random.default_rng(0).choice(
            np.array([-1, 1], np.float32), (*self._precision.prior_diagonal.shape, _PROBES)
        )
        lengths, turns = self._iterate(probes, ROUGH**2 * probes[..., 0].size)[1].transpose(1, 2, 0)
        estimates = []
        for length, turn in zip(lengths, turns, strict=True):
            diagonal = 1 / length + np.append(0, (turn / length)[:-1])
            values, vectors = eigh_tridiagonal(diagonal, (np.sqrt(turn) / length)[:-1])
            estimates.append(vectors[0] ** 2 @ (np.log(np.maximum(values, 1e-12)) - values + 1))
        return self._precision.block_log_det() + probes[..., 0].size * float(np.mean(estimates))


def field_solver(precision: FieldPrecision) -> FieldSolver:
    links, fields = precision.links.nnz, len(precision.tau)
    if not links * fields:
        return Unlinked(precision)
    return ConjugateGradients(precision) if links * fields**3 > _DEAR_FACTORIZATION else Factorized(precision)
