"""The effects, one record each. Layout, priors, relabeling, reporting and prediction follow from them.

Every cell (an area in a round) has linear predictors, its channels: a location, a log sigma and a logit for
each component, the shift of its tail, and its log concentration. An effect adds to some of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from .hyperparameters import Priors
from .options import Model, sees_within_classes

_MOST_SWINGS = 3
"""Quicker movements are left to the effects by area and round."""


class Target(NamedTuple):
    """The predictors that an effect enters."""

    channel: Literal["location", "log_sigma", "logit", "tail", "concentration"]
    rows: Literal["component", "contrast"] | None
    """A row for each component, for each but the reference, or with None one row that moves them all."""

    def loading(self, size: int) -> Float[np.ndarray, "row entry"]:
        """How each row of the effect enters the `size` entries of the channel."""
        if self.rows is None:
            return np.ones((1, size))
        return np.eye(size)[int(self.rows == "contrast") :]


LOCATIONS, LEVEL = Target("location", "component"), Target("location", None)
LOG_SIGMAS = Target("log_sigma", "component")
LOG_ODDS = Target("logit", "contrast")
TAIL = Target("tail", None)
CONCENTRATION = Target("concentration", None)


@dataclass(frozen=True)
class Normal:
    """The values are normal around zero. Like the other priors, it names fields of `Priors`."""

    variance: str | float
    walk_start: str | None = None
    """The variance of a random walk's starting point, which the effect absorbs."""
    widening: float = 1.0
    """The factor on the sd in a model with `within_classes`, which must serve tax data too."""

    def sd(self, priors: Priors, model: Model) -> float:
        start = getattr(priors, self.walk_start) if self.walk_start and model.temporal == "random_walk" else 0
        own = getattr(priors, self.variance) if isinstance(self.variance, str) else self.variance
        return float(np.sqrt(own + start)) * (self.widening if sees_within_classes(model) else 1)


@dataclass(frozen=True)
class Exponential:
    """The prior of an effect's scale; for log sigma, which has none, that of sigma itself."""

    rate: str

    def rate_in(self, priors: Priors, model: Model) -> float:
        return getattr(priors, self.rate)

    def density(self, priors: Priors, model: Model, scale: Any) -> Any:
        rate = self.rate_in(priors, model)
        return rate * np.exp(-rate * scale)


@dataclass(frozen=True)
class LogLogistic:
    """The prior of the scale of an effect that the data may hardly show, with median 1 / (2 rate).

    It vanishes at zero, where an exponential one would leave a long funnel that slows all parameters down.
    """

    rate: str
    widening: float = 1.0
    """The factor on that median in a model with `within_classes`."""
    SHAPE = 3

    def rate_in(self, priors: Priors, model: Model) -> float:
        return getattr(priors, self.rate) / (self.widening if sees_within_classes(model) else 1)

    def density(self, priors: Priors, model: Model, scale: Any) -> Any:
        inverse_median = 2 * self.rate_in(priors, model)
        x = inverse_median * scale
        return inverse_median * self.SHAPE * x ** (self.SHAPE - 1) / (1 + x**self.SHAPE) ** 2


def trend_time(rounds: Float[np.ndarray, " round"]) -> Float[np.ndarray, "row round"]:
    """What multiplies an area's trend: a line from -1 in the first round to 1 in the last."""
    return np.interp(rounds, rounds[[0, -1]], [-1, 1])[None][: len(rounds) - 1]


def swing_shapes(rounds: Float[np.ndarray, " round"]) -> Float[np.ndarray, "row round"]:
    """What multiplies an area's swings: the orthogonal polynomials of the rounds, from the quadratic on.

    Each has the root mean square 1 / degree, since a random walk's patterns fall off in that way.
    """
    if (last := min(len(rounds) - 1, 1 + _MOST_SWINGS)) < 2:
        return np.empty((0, len(rounds)))
    shapes, triangle = np.linalg.qr(np.polynomial.legendre.legvander(trend_time(rounds)[0], last))
    return (shapes * np.sign(np.diag(triangle)))[:, 2:].T * np.sqrt(len(rounds)) / np.c_[2 : last + 1]


@dataclass(frozen=True)
class Effect:
    name: str
    """Of its block in the layout."""
    varies_by: Literal["term", "slope", "nothing", "period", "size", "area", "cell"]
    """The slopes are the formula's terms without the intercept, and the size is an area's log households."""
    enters: Target
    prior: Normal | Exponential | LogLogistic
    reported: str
    """Its variable in a fit. Effects that vary by cell share one, in which `name` labels their rows."""
    scale: str | None = None
    """The variable of its standard deviation, if that is estimated."""
    rho: str | None = None
    """The variable of an area effect's spatial correlation."""
    shares_rho: bool = False
    """Whether it takes the one rho that all such effects have, being too faint to tell its own."""
    option: str | None = None
    """The field of `Model`, or of `Layout`, that adds it. With None every model has it."""
    factor: Callable[[np.ndarray], np.ndarray] | None = None
    """Given the rounds, what multiplies it in each. It has a row for each row of that, all with one scale."""
    row_dimension: str | None = None
    """Of its variable, if the factor can have several rows."""
    exponentiated: bool = False
    """Whether the fit holds its exponential."""

    @property
    def is_shared(self) -> bool:
        """Whether all areas have the same values."""
        return self.varies_by not in ("area", "cell")

    @property
    def shapes_mixture(self) -> bool:
        """Whether it acts on the log-normals or their tail, and not on the departures from them."""
        return self.enters != CONCENTRATION


# The order within each kind is that of the stored sampler state, so a new effect goes after its kind.
EFFECTS: list[Effect] = [
    Effect("beta", "term", LOCATIONS, Normal("c_beta"), "beta"),
    Effect("log_sigma", "nothing", LOG_SIGMAS, Exponential("a_sigma"), "sigma", exponentiated=True),
    Effect("base", "nothing", LOG_ODDS, Normal("c_mu", walk_start="c_eta"), "mu"),
    Effect("steps", "period", LOG_ODDS, Exponential("a_alpha"), "eta", "alpha"),
    Effect("weight_beta", "slope", LOG_ODDS, Normal("c_weight"), "weight_beta", option="weight_covariates"),
    Effect(
        "level_steps",
        "period",
        LEVEL,
        Exponential("a_level"),
        "level_eta",
        "level_alpha",
        option="level",
    ),
    Effect("tail", "nothing", TAIL, Normal("c_tail", widening=3), "tail_mu", option="fitted_tail"),
    Effect(
        "concentration",
        "nothing",
        CONCENTRATION,
        Normal(2.25),
        "concentration",
        option="class_departures",
        exponentiated=True,
    ),
    Effect(
        "concentration_slope",
        "size",
        CONCENTRATION,
        Normal(0.25),
        "concentration_slope",
        option="departures_by_size",
    ),
    Effect(
        "tail_steps", "period", TAIL, Exponential("a_tau"), "tail_eta", "tail_alpha", option="moving_tail"
    ),
    Effect("u", "area", LOG_ODDS, Exponential("a_tau"), "u", "tau", "rho"),
    Effect(
        "level",
        "area",
        LEVEL,
        Exponential("a_level"),
        "level_u",
        "level_tau",
        "level_rho",
        shares_rho=True,
        option="level",
    ),
    Effect(
        "trend",
        "area",
        LEVEL,
        LogLogistic("a_level"),
        "trend_u",
        "trend_tau",
        "trend_rho",
        shares_rho=True,
        option="area_trend",
        factor=trend_time,
    ),
    Effect(
        "tail",
        "area",
        TAIL,
        LogLogistic("a_tau", widening=1.5),
        "tail_u",
        "tail_tau",
        "tail_rho",
        shares_rho=True,
        option="tail_by_area",
    ),
    Effect(
        "swing",
        "area",
        LEVEL,
        LogLogistic("a_level"),
        "swing_u",
        "swing_tau",
        "swing_rho",
        shares_rho=True,
        option="area_swings",
        factor=swing_shapes,
        row_dimension="swing",
    ),
    Effect(
        "level", "cell", LEVEL, LogLogistic("a_level"), "area_round", "area_round_sd", option="area_round"
    ),
    Effect(
        "weight", "cell", LOG_ODDS, LogLogistic("a_tau"), "area_round", "area_round_sd", option="area_round"
    ),
]


def scale_prior(variable: str, row: object = "") -> Exponential | LogLogistic | None:
    """The prior of a fit's variable if it is a standard deviation. `row` is its label, if it has one."""
    for effect in EFFECTS:
        own_row = effect.varies_by != "cell" or str(row).partition(" ")[0] == effect.name
        if variable == (effect.scale or effect.reported) and own_row and not isinstance(effect.prior, Normal):
            return effect.prior
    return None
