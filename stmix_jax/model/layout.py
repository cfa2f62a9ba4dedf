"""Where each parameter sits in the arrays that the samplers move."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .numerics import Array
from .options import Model


class Parameters(NamedTuple):
    """Everything that is sampled, with covariates standardized and log income centered."""

    coefficients: Float[Array, " coefficient"]
    """What all areas share; see `Layout.coefficients`."""
    hyper: Float[Array, " hyper"]
    """Scales and correlations, each as the logit of its prior CDF; see `Layout.hyper`."""
    fields: Float[Array, "field area"]
    """u and the other area effects, unconstrained; see `Layout.fields`."""
    noise: Float[Array, "effect cell"]
    """Area-by-round effects: on the level, then on each log odds. No rows unless the model has them."""


class Blocks:
    """Named, shaped pieces of one axis."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.shapes = shapes
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.size, self.size + prod(shape))
            self.size += prod(shape)

    def get(self, vector: Any, name: str) -> Any:
        """The block from the last axis of `vector`, in its own shape. For NumPy it is a view."""
        return vector[..., self.slices[name]].reshape(*vector.shape[:-1], *self.shapes[name])

    def indices(self, name: str) -> np.ndarray:
        return self.get(np.arange(self.size), name)


def median_gap(rounds: Float[np.ndarray, " round"]) -> float:
    """The length of time over which `alpha` is the standard deviation; 1 for a single round."""
    return float(np.median(np.diff(rounds))) if len(rounds) > 1 else 1.0


def trend_time(rounds: Float[np.ndarray, " round"], periods: Any) -> Any:
    """What multiplies an area's trend: -1 up to the first round, 1 from the last, and linear between."""
    return np.interp(periods, rounds[[0, -1]], [-1, 1])


@dataclass(frozen=True)
class Layout:
    """The static part of a problem. Code is compiled once for each layout and set of array shapes."""

    model: Model
    components: int
    terms: int
    splines: int
    rounds: int
    known_means: bool
    unobserved_areas: bool

    @property
    def contrasts(self) -> int:
        return self.components - 1

    @property
    def periods(self) -> int:
        """The number of period effects."""
        return 0 if self.model.temporal == "separate" else self.rounds

    @property
    def trend(self) -> bool:
        return self.model.area_trend and self.rounds > 1

    @property
    def noise_effects(self) -> int:
        return self.components if self.model.area_round else 0

    @cached_property
    def channels(self) -> Blocks:
        """The linear predictors of a cell. The first logit, the reference's, stays zero."""
        each = (self.components,)
        return Blocks(location=each, log_sigma=each, logit=each, tail=(int(self.known_means),))

    @cached_property
    def coefficients(self) -> Blocks:
        """`base` is mu + eta_0, and `steps` are the walk's increments (or independent period effects)."""
        return Blocks(
            beta=(self.components, self.terms),
            log_sigma=(self.components,),
            base=(self.contrasts,),
            steps=(self.contrasts, self.periods),
            weight_beta=(self.contrasts, (self.terms - 1) * self.model.weight_covariates),
            level_steps=(self.periods * self.model.level,),
            tail=(int(self.known_means),),
        )

    @cached_property
    def fields(self) -> Blocks:
        return Blocks(
            u=(self.contrasts,),
            level=(int(self.model.level),),
            trend=(int(self.trend),),
            tail=(int(self.known_means),),
        )

    @cached_property
    def rho_of_field(self) -> Int[np.ndarray, " field"]:
        """Level, trend and tail share one: the last two are too faint to tell their own."""
        return np.minimum(np.arange(self.fields.size), self.contrasts)

    @cached_property
    def hyper(self) -> Blocks:
        """`tau` has an entry for each field and `phi` for each P-spline; for `rho` see `rho_of_field`."""
        timed = self.periods > 0
        return Blocks(
            tau=(self.fields.size,),
            rho=(len(set(self.rho_of_field)) * (self.model.spatial == "sar"),),
            noise_sd=(self.noise_effects,),
            alpha=(self.contrasts * timed,),
            level_alpha=(int(self.model.level and timed),),
            phi=(self.splines,),
        )

    @cached_property
    def faint_scales(self) -> Bool[np.ndarray, " hyper"]:
        """The scales of the trend, the tail and the area-by-round effects."""
        faint = np.zeros(self.hyper.size, bool)
        self.hyper.get(faint, "tau")[self.fields.slices["trend"].start :] = True
        self.hyper.get(faint, "noise_sd")[:] = True
        return faint

    @cached_property
    def placement(self) -> Float[np.ndarray, "coefficient channel basis"]:
        """1 where a coefficient multiplies a row of `Problem.basis` in a channel."""
        placement = np.zeros((self.coefficients.size, self.channels.size, self.terms + self.periods))
        location, log_sigma, logit, tail = (self.channels.indices(name) for name in self.channels.shapes)
        terms, periods = np.arange(self.terms), self.terms + np.arange(self.periods)
        index = self.coefficients.indices
        placement[index("beta"), location[:, None], terms] = 1
        placement[index("log_sigma"), log_sigma, 0] = 1
        placement[index("base"), logit[1:], 0] = 1
        placement[index("steps"), logit[1:, None], periods] = 1
        placement[index("tail"), tail, 0] = 1
        if self.model.weight_covariates:
            placement[index("weight_beta"), logit[1:, None], terms[1:]] = 1
        if self.model.level:
            placement[index("level_steps"), location[:, None], periods] = 1
        return placement

    @cached_property
    def loading(self) -> Float[np.ndarray, "local channel"]:
        """1 where a field, or after the fields an area-by-round effect, enters a channel."""
        unit = np.eye(self.channels.size)
        level = unit[self.channels.slices["location"]].sum(axis=0, keepdims=True)
        contrasts = unit[self.channels.slices["logit"]][1:]
        fields = [
            contrasts,
            level[: self.model.level],
            level[: self.trend],
            unit[self.channels.slices["tail"]],
        ]
        return np.concatenate([*fields, np.concatenate([level, contrasts])[: self.noise_effects]])

    def scale_index(self, spline: np.ndarray) -> np.ndarray:
        """For each coefficient, the hyperparameter that scales its prior, or `hyper.size` for none."""
        index = np.full(self.coefficients.size, self.hyper.size, dtype=np.int32)
        self.coefficients.get(index, "beta")[:, spline >= 0] = self.hyper.indices("phi")[spline[spline >= 0]]
        if self.periods:
            self.coefficients.get(index, "steps")[:] = self.hyper.indices("alpha")[:, None]
            self.coefficients.get(index, "level_steps")[:] = self.hyper.indices("level_alpha")
        return index
