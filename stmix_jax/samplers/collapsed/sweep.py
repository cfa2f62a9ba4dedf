"""The collapsed sweep: one HMC trajectory on all parameters, with allocations and incomes integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from ...model.layout import Parameters
from ...model.likelihood import log_likelihood, score
from ...model.prior import log_prior
from ...model.problem import Problem, cast
from ...numerics import Array
from ..base import State
from ..coordinates.maps import White, as_white, from_plain, linear_step, to_plain
from ..coordinates.record import Coordinates
from ..sar_draw import refresh_unobserved
from . import hmc

_REFRESH_EVERY = 4
# Wide neighborhoods make a refresh dearer, and tie most unobserved areas to observed ones anyway.
_WIDE_REFRESH_EVERY = 10
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Tuning(NamedTuple):
    coordinates: Coordinates
    step_size: Float[Array, ""]
    steps: Float[Array, ""]
    """The mean number of integrator steps in a trajectory."""


def whitened_force(problem: Problem, coordinates: Coordinates, plain: Parameters, white: White) -> White:
    """The gradient of the log posterior at a whitened displacement from `plain`."""

    def parts(white: White) -> tuple[Array, Array]:
        point, log_det, values = from_plain(problem, coordinates, plain, linear_step(coordinates, white))
        return values, log_prior(problem, point) + log_det

    (values, prior), pull_back = jax.vjp(parts, white)
    return pull_back((score(problem, values), jnp.ones_like(prior)))[0]


def collapsed_sweep(
    key: PRNGKeyArray, state: State, problem: Problem, tuning: Tuning, sweep: Int[Array, ""], force_dtype: str
) -> tuple[State, dict[str, Array]]:
    refresh_key, move_key = jax.random.split(key)
    point, layout = state.parameters, problem.layout
    if layout.unobserved_areas and layout.hyper.indices("rho").size:
        due = sweep % (_WIDE_REFRESH_EVERY if layout.model.wide_neighbors else _REFRESH_EVERY) == 0
        point = jax.lax.cond(due, lambda: refresh_unobserved(refresh_key, problem, point), lambda: point)

    # Lengths vary to avoid periodic orbits, alike in all chains so that none waits for another.
    steps = 1 + (2 * (tuning.steps - 0.5) * (0.25 + 0.5 * (sweep * _GOLDEN_RATIO % 1))).astype(jnp.int32)

    # A shear preserves volume however it is rounded, so the large matrices keep their precision.
    shears = {name: getattr(tuning.coordinates, name) for name in ("field_shear", "cell_shear")}
    coordinates = cast(tuning.coordinates, "float64")._replace(**shears)
    plain, log_volume = to_plain(problem, coordinates, point)
    current = state.log_likelihood + log_prior(problem, point) + log_volume
    fast_problem, fast_coordinates, fast_plain = cast((problem, tuning.coordinates, plain), force_dtype)

    def propose(white: White) -> tuple[State, Float[Array, ""]]:
        moved, log_volume, values = from_plain(
            problem, coordinates, plain, cast(linear_step(fast_coordinates, white), "float64")
        )
        likelihood = log_likelihood(problem, values)
        return State(moved, likelihood), likelihood + log_prior(problem, moved) + log_volume - current

    like = as_white(coordinates, np.zeros(coordinates.dimension, force_dtype))
    proposal, move = hmc.transition(
        move_key,
        lambda white: whitened_force(fast_problem, fast_coordinates, fast_plain, white),
        propose,
        like,
        tuning.step_size,
        steps,
    )
    kept = State(point, state.log_likelihood)
    state = jax.tree.map(lambda new, old: jnp.where(move.accepted, new, old), proposal, kept)
    return state, {
        "acceptance_rate": move.acceptance_rate,
        "diverging": move.diverging,
        "step_size": tuning.step_size,
        "n_steps": hmc.STAGES * steps + 1,
        "log_likelihood": state.log_likelihood,
        "_force": jnp.where(move.accepted, move.force.shared, jnp.nan),
    }
