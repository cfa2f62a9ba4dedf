"""Where each chain starts."""

from typing import Any

import numpy as np

from ...model.likelihood import log_likelihood, predictors
from ...start.laplace import Laplace, log_posterior
from ..base import State
from .maps import from_plain, linear_step, to_plain
from .record import Coordinates

_DISPERSION = 1.5


def disperse(laplace: Laplace, coordinates: Coordinates, rng: np.random.Generator) -> State:
    """Wider than the normal approximation, but pulled in where that leaves the posterior."""
    problem, center = laplace.problem, laplace.point
    white: Any = rng.standard_normal(coordinates.dimension)
    shared = len(coordinates.shared_root)
    white[:shared] *= _DISPERSION
    floor = log_posterior(problem, center) - white @ white - 4 * shared
    plain = to_plain(problem, coordinates, center)[0]
    for attempt in range(12):
        point = from_plain(problem, coordinates, plain, linear_step(coordinates, white))[0]
        if log_posterior(problem, point) > floor:
            break
        white[: shared if attempt < 4 else None] /= 2
    return State(point, np.asarray(log_likelihood(problem, predictors(problem, point))))
