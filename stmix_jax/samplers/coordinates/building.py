"""The coordinates that fit a normal approximation, as NumPy arrays."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ...model.layout import Parameters
from ...model.likelihood import area_predictors
from ...model.prior import coefficient_sds
from ...model.problem import Problem
from ...start.laplace import Laplace
from .maps import Given, HoldGroups
from .record import Coordinates, sheared_rows
from .smooth_modes import mode_count, smooth_modes

_LARGEST_MEAN_SHARE = 0.9
Arrays = dict[str, Any]


def blank_coordinates(problem: Problem) -> Coordinates:
    """Zeros in the shapes that `build_coordinates` gives."""
    layout, areas, cells = problem.layout, len(problem.observed), len(problem.area)
    coefficients, fields, effects = layout.coefficients.size, layout.fields.size, layout.cell_effects.size
    shared = coefficients + layout.hyper.size
    members, groups = len(problem.ties().cell), problem.ties().groups
    shapes = {
        "shared_center": (shared,),
        "shared_root": (shared, shared),
        "field_center": (fields * areas,),
        "field_shear": (shared, fields * areas),
        "field_root": (fields, fields, areas),
        "cell_offset": (effects, cells),
        "cell_gain": (effects, layout.channels.size, cells),
        "cell_shear": (len(range(shared)[sheared_rows(problem, groups)]), effects * cells),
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


def build_coordinates(
    laplace: Laplace, earlier_modes: Float[np.ndarray, "mode field_area"] | None = None
) -> Coordinates:
    hyper_covariance = np.linalg.inv(laplace.hyper_precision())
    drift = laplace.solve(laplace.hyper_forces())
    coordinates = blank_coordinates(laplace.problem)._replace(
        **_shared_parts(laplace, drift[: laplace.coefficient_count], hyper_covariance),
        **_local_parts(laplace),
        smooth_modes=smooth_modes(laplace, hyper_covariance, earlier_modes),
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
    stretched = (share * point.coefficients)[:, None] * laplace.root.log_scale_slopes[:shared]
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


def _local_parts(laplace: Laplace) -> Arrays:
    """Blocks for each area's fields, with cell effects integrated out, and for each cell given them."""
    local = laplace.local
    gain, cell_covariance, cell_prior = local.gain, local.cell_covariance, local.cell_prior[:, None]
    field_covariance, field_root, field_prior = (
        local.fields.block_covariance,
        local.fields.block_root,
        local.fields.prior_diagonal.T,
    )
    return {
        "field_root": np.moveaxis(field_root, 0, -1),
        "cell_gain": np.moveaxis(-cell_covariance @ laplace.local_by_channel[:, gain.shape[2] :], 0, -1),
        "cell_root": np.moveaxis(np.linalg.cholesky(cell_covariance), 0, -1),
        "field_share": np.clip(np.einsum("nii->in", field_covariance) * field_prior, 0, 1),
        "cell_share": np.clip(np.einsum("nii->in", cell_covariance) * cell_prior, 0, 1),
    } | _group_parts(laplace, field_covariance, gain, cell_covariance)


def _group_parts(
    laplace: Laplace,
    field_covariance: Float[np.ndarray, "area field field"],
    gain: Float[np.ndarray, "cell effect field"],
    cell_covariance: Float[np.ndarray, "cell effect effect"],
) -> Arrays:
    """With slopes S and the blocks' covariance C, I + C S' gain S turns C into the inverse of C^-1 + S'S."""
    ties = laplace.problem.ties()
    if not ties.groups:
        return {}
    by_field, by_cells = np.split(laplace.member_slopes[:, None], [gain.shape[2]], axis=2)
    by_field = by_field + by_cells @ gain[ties.cell]
    slopes = np.concatenate([by_field, by_cells], axis=2)[:, 0]
    responses = np.concatenate(
        [
            by_field @ field_covariance[laplace.problem.area[ties.cell]],
            by_cells @ cell_covariance[ties.cell],
        ],
        axis=2,
    )[:, 0]
    width = len(laplace.latent) - laplace.coefficient_count
    left, right = (ties.rows(each, laplace.touched[ties.cell], width) for each in (slopes, responses))
    values, vectors = np.linalg.eigh((left @ right.T).toarray())
    root = np.sqrt(1 + np.maximum(values, 0))
    gains = [vectors * each @ vectors.T for each in (-1 / (root * (1 + root)), 1 / (1 + root))]
    return {"member_slopes": slopes.T, "member_responses": responses.T, "group_gains": np.array(gains)}


def _mean_parts(
    laplace: Laplace, coordinates: Coordinates, by_hyper: Float[np.ndarray, "local hyper"]
) -> Arrays:
    """`by_hyper` is how the effects' mean moves with the hyperparameters, given the coefficients."""
    _, _, fields, cell_effects = laplace.point
    field_slopes, cell_slopes = np.split(
        laplace.root.log_scale_slopes[laplace.coefficient_count :], [fields.size]
    )
    # The share is half the elasticity of a field's mean in its tau, by least squares.
    growth = (by_hyper[: fields.size] * field_slopes).sum(axis=1) / (field_slopes**2).sum(axis=1)
    elasticity = (growth.reshape(fields.shape) * fields).sum(axis=1) / ((fields**2).sum(axis=1) + 1e-300)
    share = np.clip(elasticity / 2, 0, _LARGEST_MEAN_SHARE)[:, None]
    problem, point, count = laplace.problem, laplace.point, laplace.coefficient_count
    given, shear = Given(problem, coordinates, point), np.concatenate([laplace.shear.T, by_hyper.T])
    field_shear, cell_shear = shear[:, : fields.size].copy(), shear[:, fields.size :]

    def gained(at: Parameters) -> np.ndarray:
        return (coordinates.cell_gain * area_predictors(problem, at)).sum(axis=1)

    # Each shear is the exact slope of the means, less what the other maps do already.
    rows = sheared_rows(problem, coordinates.group_gains.shape[1])
    for row, unit in list(enumerate(np.eye(len(shear), count)))[rows] if cell_effects.size else []:
        moved = point._replace(coefficients=unit, fields=field_shear[row].reshape(fields.shape))
        cell_shear[row] -= gained(moved).ravel()
    for row, (of_fields, of_cells) in enumerate(zip(field_slopes.T, cell_slopes.T, strict=True), count):
        grown = 2 * share * fields * of_fields.reshape(fields.shape)
        held = HoldGroups().forward(given, point._replace(fields=grown, cell_effects=0 * cell_effects))
        field_shear[row] -= held.fields.ravel()
        cell_shear[row] -= (
            held.cell_effects.ravel() + 2 * (coordinates.cell_share * cell_effects).ravel() * of_cells
        )
    return {
        "field_center": fields.ravel(),
        "field_shear": field_shear,
        "cell_offset": cell_effects - gained(point),
        "cell_shear": cell_shear[rows],
        "mean_share": share,
    }
