"""The coordinates that fit a normal approximation, as NumPy arrays."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ...model.known_means import coupled_groups, group_rows
from ...model.prior import coefficient_sds
from ...model.problem import Problem
from ...start.laplace import Laplace
from .maps import departures
from .record import Coordinates
from .smooth_modes import mode_count, smooth_modes

_LARGEST_MEAN_SHARE = 0.9
Arrays = dict[str, Any]


def blank_coordinates(problem: Problem) -> Coordinates:
    """Zeros in the shapes that `build_coordinates` gives."""
    layout, areas, cells = problem.layout, len(problem.observed), len(problem.area)
    coefficients, fields, effects = layout.coefficients.size, layout.fields.size, layout.cell_effects.size
    shared, local = coefficients + layout.hyper.size, fields * areas + effects * cells
    groups = coupled_groups(problem.known_means)
    members = len(problem.known_means.cell) if groups and problem.known_means else 0
    shapes = {
        "shared_center": (shared,),
        "shared_root": (shared, shared),
        "local_center": (local,),
        "shear": (shared, local),
        "field_root": (fields, fields, areas),
        "cell_gain": (effects, fields, cells),
        "cell_root": (effects, effects, cells),
        "offsetting": (coefficients, coefficients),
        "coefficient_share": (coefficients,),
        "field_share": (fields, areas),
        "cell_share": (effects, cells),
        "mean_share": (fields, 1),
        "smooth_modes": (mode_count(problem), fields * areas),
        "member_slopes": (fields + effects, members),
        "member_responses": (fields + effects, members),
        "group_gains": (2, groups, groups),
    }
    return Coordinates(**{name: np.zeros(shape) for name, shape in shapes.items()})


def build_coordinates(laplace: Laplace) -> Coordinates:
    hyper_covariance = np.linalg.inv(laplace.hyper_precision())
    drift = laplace.solve(laplace.hyper_forces())
    coordinates = blank_coordinates(laplace.problem)._replace(
        **_shared_parts(laplace, drift[: laplace.coefficient_count], hyper_covariance),
        **_local_parts(laplace, hyper_covariance),
    )
    by_hyper = drift[laplace.coefficient_count :] - laplace.shear @ drift[: laplace.coefficient_count]
    coordinates = coordinates._replace(**_mean_parts(laplace, coordinates, by_hyper))
    return Coordinates(*map(np.ascontiguousarray, coordinates))


def _shared_parts(
    laplace: Laplace,
    drift: Float[np.ndarray, "coefficient hyper"],
    hyper_covariance: Float[np.ndarray, "hyper hyper"],
) -> Arrays:
    """`drift` is how the coefficients' conditional mean moves with the hyperparameters."""
    problem, point, shared = laplace.problem, laplace.point, laplace.coefficient_count
    covariance = laplace.coefficient_covariance
    scaled = np.asarray(problem.scale_index) < len(point.hyper)
    scaled_precision = np.linalg.inv(covariance[np.ix_(scaled, scaled)])
    offsetting, conditional = np.zeros((shared, shared)), np.zeros(shared)
    offsetting[np.ix_(~scaled, scaled)] = covariance[np.ix_(~scaled, scaled)] @ scaled_precision
    conditional[scaled] = 1 / np.diag(scaled_precision)
    share = np.clip(conditional / coefficient_sds(problem, point.hyper) ** 2, 0, 1)
    # The stretch does some of the drift already.
    stretched = (share * point.coefficients)[:, None] * laplace.log_scale_slopes[:shared]
    hyper_root, net = np.linalg.cholesky(hyper_covariance), np.eye(shared) - offsetting
    root = [
        [net @ np.linalg.cholesky(covariance), (net @ drift - stretched) @ hyper_root],
        [np.zeros((len(hyper_root), shared)), hyper_root],
    ]
    return {
        "shared_center": np.concatenate([point.coefficients, point.hyper]),
        "shared_root": np.block(root),
        "offsetting": offsetting,
        "coefficient_share": share,
    }


def _local_parts(laplace: Laplace, hyper_covariance: Float[np.ndarray, "hyper hyper"]) -> Arrays:
    """Blocks for each area's fields, with cell effects integrated out, and for each cell given them."""
    (fields, areas), (effects, cells) = laplace.point.fields.shape, laplace.point.cell_effects.shape
    prior = laplace.prior_precision.diagonal()[laplace.coefficient_count :]
    field_prior = prior[: fields * areas].reshape(fields, areas)
    cell_prior = prior[fields * areas :].reshape(effects, cells)

    information = laplace.local_information
    cell_covariance = np.linalg.inv(
        information[:, fields:, fields:] + cell_prior.T[..., None] * np.eye(effects)
    )
    gain = -cell_covariance @ information[:, fields:, :fields]
    field_precision = field_prior.T[..., None] * np.eye(fields)
    by_cell = information[:, :fields, :fields] + information[:, :fields, fields:] @ gain
    np.add.at(field_precision, laplace.problem.area, by_cell)
    field_covariance = np.linalg.inv(field_precision)
    field_root = np.linalg.cholesky(field_covariance)
    return {
        "field_root": np.moveaxis(field_root, 0, -1),
        "cell_gain": np.moveaxis(gain, 0, -1),
        "cell_root": np.moveaxis(np.linalg.cholesky(cell_covariance), 0, -1),
        "field_share": np.clip(np.einsum("nii->in", field_covariance) * field_prior, 0, 1),
        "cell_share": np.clip(np.einsum("nii->in", cell_covariance) * cell_prior, 0, 1),
        "smooth_modes": smooth_modes(laplace, field_root, hyper_covariance),
    } | _group_parts(laplace, field_covariance, gain, cell_covariance)


def _group_parts(
    laplace: Laplace,
    field_covariance: Float[np.ndarray, "area field field"],
    gain: Float[np.ndarray, "cell effect field"],
    cell_covariance: Float[np.ndarray, "cell effect effect"],
) -> Arrays:
    """With slopes S and the blocks' covariance C, I + C S' gain S turns C into the inverse of C^-1 + S'S."""
    known = laplace.problem.known_means
    groups = coupled_groups(known)
    if known is None or not groups:
        return {}
    by_field, by_cells = np.split(laplace.member_slopes[:, None], [gain.shape[2]], axis=2)
    by_field = by_field + by_cells @ gain[known.cell]
    slopes = np.concatenate([by_field, by_cells], axis=2)[:, 0]
    responses = np.concatenate(
        [
            by_field @ field_covariance[laplace.problem.area[known.cell]],
            by_cells @ cell_covariance[known.cell],
        ],
        axis=2,
    )[:, 0]
    shape = groups, len(laplace.latent) - laplace.coefficient_count
    left, right = (
        group_rows(known, each, laplace.touched[known.cell], shape) for each in (slopes, responses)
    )
    values, vectors = np.linalg.eigh((left @ right.T).toarray())
    root = np.sqrt(1 + np.maximum(values, 0))
    gains = [vectors * each @ vectors.T for each in (-1 / (root * (1 + root)), 1 / (1 + root))]
    return {"member_slopes": slopes.T, "member_responses": responses.T, "group_gains": np.array(gains)}


def _mean_parts(
    laplace: Laplace, coordinates: Coordinates, by_hyper: Float[np.ndarray, "local hyper"]
) -> Arrays:
    """`by_hyper` is how the effects' mean moves with the hyperparameters, given the coefficients."""
    _, _, fields, cell_effects = laplace.point
    field_slopes, cell_slopes = np.split(laplace.log_scale_slopes[laplace.coefficient_count :], [fields.size])
    # The share is half the elasticity of a field's mean in its tau, by least squares.
    growth = (by_hyper[: fields.size] * field_slopes).sum(axis=1) / (field_slopes**2).sum(axis=1)
    elasticity = (growth.reshape(fields.shape) * fields).sum(axis=1) / ((fields**2).sum(axis=1) + 1e-300)
    share = np.clip(elasticity / 2, 0, _LARGEST_MEAN_SHARE)[:, None]
    linear = by_hyper.T.copy()
    for row, of_fields, of_cells in zip(linear, field_slopes.T, cell_slopes.T, strict=True):
        grown_fields = 2 * share * fields * of_fields.reshape(fields.shape)
        grown_cells = 2 * coordinates.cell_share * cell_effects * of_cells.reshape(cell_effects.shape)
        grown = laplace.point._replace(fields=grown_fields, cell_effects=grown_cells)
        row -= np.concatenate(departures(laplace.problem, coordinates, grown)[2:], axis=None)
    return {
        "local_center": laplace.latent[laplace.coefficient_count :],
        "shear": np.concatenate([laplace.shear.T, linear]),
        "mean_share": share,
    }
