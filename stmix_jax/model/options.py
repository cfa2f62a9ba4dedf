"""What a user can choose about the model: its effects and its priors."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Literal

from ..errors import InputError


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")


@dataclass(frozen=True, kw_only=True)
class Model:
    """The effects in the mixture. The defaults give the paper's model.

    Attributes:
        spatial: The prior of the area effects: "sar" (neighbors are alike) or "independent".
        temporal: The prior of the period effects: "random_walk" or "independent". "separate" has none and
            fits each round by itself.
        wide_neighbors: Count neighbors of neighbors too, at a quarter of the weight. Area effects can then
            be smooth over regions while each area keeps a part of its own.
        level: Shift all components' locations by an area effect and a period effect.
        area_trend: Let each area's level drift between the first round and the last, alike in neighbors.
        area_round: Give each area in each round its own departure, in level and in the mixing weights.
            This absorbs overdispersion.
        area_means: Add each term's mean over the rounds as a term, so that differences between areas and
            changes over time get coefficients of their own.
        neighbor_means: Add each term's mean over an area's neighbors as a term.
        weight_covariates: Let the formula's terms move the mixing weights too.
        tail_pooling: Pull each area's Pareto index halfway toward that of all areas' counts together.
        tail_uncertainty: Treat the Pareto index of the open top class as uncertain.
    """

    spatial: Literal["sar", "independent"] = "sar"
    temporal: Literal["random_walk", "independent", "separate"] = "random_walk"
    wide_neighbors: bool = False
    level: bool = False
    area_trend: bool = False
    area_round: bool = False
    area_means: bool = False
    neighbor_means: bool = False
    weight_covariates: bool = False
    tail_pooling: bool = False
    tail_uncertainty: bool = False

    def __post_init__(self) -> None:
        check_choice("spatial", self.spatial, ("sar", "independent"))
        check_choice("temporal", self.temporal, ("random_walk", "independent", "separate"))
        for option in fields(self)[2:]:
            check_choice(option.name, getattr(self, option.name), (True, False))
            object.__setattr__(self, option.name, bool(getattr(self, option.name)))


PRESETS = {
    "standard": Model(),
    "two_way": Model(spatial="independent", temporal="independent"),
    "spatial_only": Model(temporal="separate"),
    "extended": Model(
        wide_neighbors=True,
        level=True,
        area_trend=True,
        area_round=True,
        area_means=True,
        neighbor_means=True,
        weight_covariates=True,
        tail_pooling=True,
        tail_uncertainty=True,
    ),
}


def resolve_model(model: Model | str) -> Model:
    if isinstance(model, Model):
        return model
    check_choice("model", model, tuple(PRESETS))
    return PRESETS[model]


def model_name(model: Model) -> str:
    return next((name for name, preset in PRESETS.items() if preset == model), repr(model))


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
        c_tail_area: For the log of each area's own such factor, where no known means inform it.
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
                raise InputError(f"Priors({field.name}={value!r}) is not usable. Give a positive number.")
            object.__setattr__(self, field.name, float(value))
