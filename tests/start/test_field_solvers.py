"""Each solver against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse

import stmix_jax as stmix
from stmix_jax.model.spatial import row_standardize
from stmix_jax.start.field_solvers import ConjugateGradients, Factorized, FieldPrecision, Unlinked

AREAS, TAU = 300, np.array([0.3, 0.1])


@pytest.mark.parametrize(
    ("solver", "rho", "tolerance"),
    [(Unlinked, [0, 0], 1e-10), (Factorized, [0.5, 0.99], 1e-10), (ConjugateGradients, [0.5, 0.99], 3e-3)],
)
def test_solution_and_log_determinant(solver, rho, tolerance):
    rng, links = (
        np.random.default_rng(0),
        row_standardize(stmix.simulate(areas=AREAS, observed=9).data.adjacency),
    )
    roots = 5 * rng.normal(size=(AREAS, 2, 2)) * (rng.random((AREAS, 1, 1)) < 0.7)
    information, right = roots @ roots.mT, rng.normal(size=(AREAS, 2, 3))
    dense = linalg.block_diag(*information)
    for field in range(2):
        root = (np.eye(AREAS) - rho[field] * links.toarray()) / TAU[field]
        dense[field::2, field::2] += root.T @ root
    precision = FieldPrecision(sparse.csr_array(links), information, TAU, np.array(rho))
    solver = solver(precision)
    expected = np.linalg.solve(dense, right.reshape(-1, 3))
    for guess in (None, 0.9 * expected.reshape(right.shape)):
        error = solver.solve(right, guess).reshape(-1, 3) - expected
        assert np.trace(error.T @ dense @ error) < tolerance**2 * np.trace(expected.T @ dense @ expected)
    # The standard error of eight probes of log M - M, where M is the matrix that the blocks whiten.
    root = linalg.block_diag(*precision.block_root)
    values, vectors = np.linalg.eigh(root.T @ dense @ root)
    probed = vectors * (np.log(values) - values) @ vectors.T
    error = np.sqrt(2 * ((probed**2).sum() - (np.diag(probed) ** 2).sum()) / 8)
    allowed = 4 * error if isinstance(solver, ConjugateGradients) else 1e-7
    assert solver.log_det() == pytest.approx(np.linalg.slogdet(dense)[1], abs=allowed)
