"""Where each chain starts."""

from typing import Any

import numpy as np

from ...model.layout import Parameters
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
    floor = laplace.height - white @ white - 4 * shared
    # Area by area the fields would be too rough, and a large map's rho would take long to recover from that.
    fields = laplace.local.solve_without_groups(laplace.local_force(rng))[: center.fields.size]
    step = linear_step(coordinates, white)._replace(fields=fields.reshape(center.fields.shape))
    plain = to_plain(problem, coordinates, center)[0]
    for attempt in range(12):
        point = from_plain(problem, coordinates, plain, step)[0]
        if log_posterior(problem, point) > floor:
            break
        step = Parameters(*(each / (2 if at < 2 or attempt >= 4 else 1) for at, each in enumerate(step)))
    return State(point, np.asarray(log_likelihood(problem, predictors(problem, point))))
