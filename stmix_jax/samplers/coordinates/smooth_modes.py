"""The widest patterns of the fields, which the blocks miss since they treat each area by itself."""

import numpy as np
from jaxtyping import Bool, Float

from ...model.problem import Problem
from ...start.laplace import Laplace

_MODES, _SPARE_MODES, _POWER_STEPS = 40, 10, 3
_FEWEST_AREAS_PER_MODE = 4
_TOLERANCE = 0.03


def mode_count(problem: Problem) -> int:
    if not problem.layout.hyper.indices("rho").size:
        return 0
    return min(_MODES, len(problem.observed) // _FEWEST_AREAS_PER_MODE)


def smooth_modes(
    laplace: Laplace,
    hyper_covariance: Float[np.ndarray, "hyper hyper"],
    earlier: Float[np.ndarray, "mode field_area"] | None = None,
) -> Float[np.ndarray, "mode field_area"]:
    """The widest patterns of the fields, by subspace iteration, scaled by the spread that the blocks lack.

    One step is enough from the `earlier` ones, of a nearby point.
    """
    rows, size = mode_count(laplace.problem), laplace.point.fields.size
    # Spare rows stay zero, so that compiled code does not depend on how many areas are observed.
    count = min(rows, int(laplace.problem.observed.sum()) // _FEWEST_AREAS_PER_MODE)
    if not count:
        return np.zeros((rows, size))
    inverse_root = np.linalg.inv(laplace.local.fields.block_root)

    def times(blocks: np.ndarray, columns: np.ndarray) -> np.ndarray:
        by_area = columns.reshape(*laplace.point.fields.shape, -1).transpose(1, 0, 2)
        return (blocks @ by_area).transpose(1, 0, 2).reshape(size, -1)

    def covariance_times(columns: np.ndarray) -> np.ndarray:
        right = np.pad(
            times(inverse_root.transpose(0, 2, 1), columns), [(0, laplace.point.cell_effects.size), (0, 0)]
        )
        return times(inverse_root, laplace.local.solve(right, tolerance=_TOLERANCE)[:size])

    # What unobserved areas do on their own is left to their exact redraw.
    observed = np.tile(laplace.problem.observed, len(laplace.point.fields))[:, None]
    width = min(observed.sum(), count + _SPARE_MODES * (earlier is None))
    image = np.random.default_rng(0).standard_normal((size, width))
    if earlier is not None:
        image = 1e-3 * image / size**0.5 + earlier[-count:].T
    for _ in range(_POWER_STEPS if earlier is None else 1):
        basis = observed * np.linalg.qr(observed * image)[0]
        image = covariance_times(basis)
    variances, vectors = (each[..., -count:] for each in np.linalg.eigh(basis.T @ image))
    # The patterns narrow as rho falls, and one that is too wide would cut the step size for all parameters.
    rho_sd = np.sqrt(np.diag(hyper_covariance)[laplace.problem.layout.hyper.slices["rho"]].max())
    lacking = np.maximum(variances * np.exp(-2 * rho_sd) - 1, 0)
    return np.pad((image @ vectors / variances * np.sqrt(lacking)).T, [(rows - count, 0), (0, 0)])


def widest_left(modes: Float[np.ndarray, "mode field_area"], observed: Bool[np.ndarray, " area"]) -> float:
    """About the whitened sd of the widest pattern that is not among the modes: that of the narrowest one."""
    if not len(modes):
        return 1.0
    return float(np.sqrt(1 + (modes[0].reshape(-1, len(observed))[:, observed] ** 2).sum()))
