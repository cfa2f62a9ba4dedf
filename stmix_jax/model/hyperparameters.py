"""The constants of the priors, which a user can set."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from ..errors import InputError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperparameters. A `c_` is the variance of a normal prior, an `a_` the rate of an exponential one.

    The first seven are the paper's, with its defaults. The scales of trends, of area-by-round effects and of
    the tail's field are log-logistic instead, with shape 3 and median 1 / (2 a).

    Attributes:
        c_beta: For the coefficients of standardized covariates, with log income centered.
        a_sigma: For the components' standard deviations.
        c_mu: For the baseline log odds of the components.
        a_tau: For the scales of the area and area-by-round effects on the weights, and of the tail's field.
        c_eta: For the start of the random walk.
        a_alpha: For the walk's standard deviation over the median gap between rounds.
        b_spline: The variance of a P-spline's steps is inverse gamma with shape 1 and this scale.
        a_level: For the scales of the level effects: by area, by period, by both, and the areas' trends.
        c_weight: For the coefficients of standardized covariates in the mixing weights.
        c_tail: For the log of the factor, common to all areas, on the top class's mean excess.
        c_tail_area: For the log of each area's own such factor, where the data are counts alone. What the
            summaries draw for the Burr tail has from 9% to all of these two variances: more where the top
            class is large or the upper classes are unusual.
    """

    c_beta: float = 100.0
    a_sigma: float = 1.0
    c_mu: float = 10.0
    a_tau: float = 5.0
    c_eta: float = 10.0
    a_alpha: float = 5.0
    b_spline: float = 0.005
    a_level: float = 10.0
    c_weight: float = 1.0
    c_tail: float = 0.04
    c_tail_area: float = 0.09

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError.of("unusable-prior", name=field.name, value=value)
            object.__setattr__(self, field.name, float(value))
