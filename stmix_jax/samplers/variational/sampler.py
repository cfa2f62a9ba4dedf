"""A sampler whose every sweep is a new draw from the normal approximation. It needs no warm-up."""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, PRNGKeyArray
from scipy import special

from ...model.layout import Parameters
from ...model.options import is_continuous
from ...model.prior import scales
from ...model.problem import Problem
from ...numerics import Array
from ...result.settings import Settings
from ...start.laplace import Laplace
from ..base import Adaptation, Sampler, State
from ..coordinates.building import blank_coordinates, build_coordinates
from ..coordinates.maps import from_plain, linear_step
from ..coordinates.record import STORED_NAMES, Coordinates
from ..sar_draw import refresh_unobserved
from ..stored import Arrays, stored_arrays, stored_fields

_LOGISTIC_GRID = special.logit((np.arange(512) + 0.5) / 512)


def _with_period_scales(key: PRNGKeyArray, problem: Problem, point: Parameters) -> Parameters:
    """Drawn anew given their steps, on a grid of their prior's quantiles.

    Intervals away from the rounds hang on their long tail, which a normal lacks.
    """
    layout, hyper = problem.layout, point.hyper
    grid = jax.vmap(lambda value: scales(problem, jnp.full_like(hyper, value)))(_LOGISTIC_GRID).T
    white = point.coefficients / problem.coefficient_sd
    for number, effect in enumerate(layout.effects_by("period")):
        # The intercept takes up the first step.
        at, steps = layout.scale_indices(effect), white[layout.coefficient_indices(effect)[:, 1:]]
        heights = -(steps**2).sum(axis=1)[:, None] / (2 * grid[at] ** 2) - steps.shape[1] * jnp.log(grid[at])
        chosen = jax.random.categorical(jax.random.fold_in(key, number), heights)
        hyper = hyper.at[at].set(jnp.asarray(_LOGISTIC_GRID)[chosen])
    return point._replace(hyper=hyper)


@dataclass(frozen=True)
class Variational(Sampler):
    most_sweeps = 100

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls()

    def blank(self, problem: Problem) -> Adaptation:
        return Adaptation(blank_coordinates(problem), 0)

    def start(
        self, laplace: Laplace, rngs: list[np.random.Generator], settings: Settings
    ) -> tuple[list[State], Adaptation]:
        return [State(laplace.point, np.zeros(()))] * len(rngs), Adaptation(build_coordinates(laplace), 0)

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: Coordinates, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        white_key, refresh_key = jax.random.split(key)
        white = jax.random.normal(white_key, (tuning.dimension,), "float32")
        point = from_plain(problem, tuning, tuning.plain_center(), linear_step(tuning, white))[0]
        if problem.layout.unobserved_areas:
            point = refresh_unobserved(refresh_key, problem, point)
        if is_continuous(problem.layout.model):
            point = _with_period_scales(jax.random.fold_in(key, 2), problem, point)
        return state._replace(parameters=point), {"distance": (white**2).mean(dtype=float)}

    def stored(self, adaptation: Adaptation) -> Arrays:
        return stored_arrays(adaptation.tuning, STORED_NAMES)

    def restored(self, arrays: Arrays, problem: Problem) -> Adaptation:
        return Adaptation(Coordinates(**stored_fields(arrays, STORED_NAMES)), 0)
