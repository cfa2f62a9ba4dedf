"""Coordinates of format version 1, which held one dense shear for fields and cell effects alike."""

import numpy as np

from ...model.problem import Problem, cast
from ...start.laplace import Laplace
from ...start.prior_root import displace
from ..stored import Arrays
from .building import blank_coordinates, build_coordinates
from .record import STORED_NAMES, Coordinates


def migrated_coordinates(arrays: Arrays, problem: Problem) -> Coordinates:
    """What concerns the cell effects' means is built anew at the stored center. Any coordinates are exact."""
    kept = {field: arrays[name] for name, field in STORED_NAMES.items() if name in arrays}
    center, shear, fields = arrays["metric.local_center"], arrays["metric.shear"], kept["field_share"].size
    kept |= {"field_center": center[:fields], "field_shear": np.ascontiguousarray(shear[:, :fields])}
    coordinates = blank_coordinates(problem)
    if problem.layout.cell_effects.size:
        coefficients, hyper = np.split(kept["shared_center"], [problem.layout.coefficients.size])
        point = displace(problem.origin(), np.concatenate([coefficients, center]), hyper)
        coordinates = build_coordinates(Laplace(problem, point))
    return cast(coordinates, shear.dtype)._replace(**kept)
