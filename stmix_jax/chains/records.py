"""What a chunk of sweeps leaves on the device, so that the host need take only what it keeps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from ..model.layout import Parameters
from ..model.problem import Problem
from ..numerics import Array
from ..result.reporting import Arrays, local_effects
from ..samplers.base import Sampler, State, run_chunk


class Position(NamedTuple):
    """What one chunk hands to the next. Here and below, the first axis is that of the chains."""

    state: State
    sums: dict[str, Float[Array, "chain 2 ..."]]
    """Of the area effects and their squares."""


class Brief(NamedTuple):
    """All of a chunk's draws that does not grow with the map."""

    coefficients: Float[Array, "chain draw coefficient"]
    hyper: Float[Array, "chain draw hyper"]
    means: dict[str, Float[Array, "chain draw row"]]
    """See `local_effects`."""
    conditional: dict[str, Array]
    stats: dict[str, Array]


class Record(NamedTuple):
    brief: Brief
    total: Parameters
    """Over the draws, for warm-up."""
    effects: dict[str, Float[Array, "chain draw ..."]]


def with_sums(problem: Problem, state: State, sums: Arrays) -> Position:
    """Missing sums are zero. Those of format 2 lack the cells that pad the problem."""
    whole = {}
    for name, one in local_effects(problem, jax.tree.map(lambda x: x[:, None], state.parameters))[0].items():
        whole[name] = np.zeros((len(one), 2, *one.shape[2:]))
        if name in sums:
            whole[name][..., : sums[name].shape[-1]] = sums[name].swapaxes(0, 1)
    return Position(state, whole)


def recorded_chunk(
    sampler: Sampler,
    keys: UInt32[Array, "chain 2"],
    position: Position,
    problem: Problem,
    tuning: object,
    plan: Int[Array, "draw 3"],
) -> tuple[Position, Record]:
    """A row of `plan` has the bounds of a draw's sweeps, and 1 if the draw counts in the sums."""
    state, (draws, conditional, stats) = run_chunk(
        sampler, keys, position.state, problem, tuning, plan[:, :2]
    )
    effects, means = local_effects(problem, draws)

    # One draw at a time, so that rounding does not depend on where the chunks end.
    def add(at: Int[Array, ""], sums: dict[str, Array]) -> dict[str, Array]:
        values = {name: plan[at, 2] * each[:, at, None].astype(float) for name, each in effects.items()}
        return {name: sums[name] + jnp.concatenate([each, each**2], 1) for name, each in values.items()}

    ran = (plan[:, 1] > plan[:, 0]).astype(float)
    return Position(state, jax.lax.fori_loop(0, len(plan), add, position.sums)), Record(
        Brief(draws.coefficients, draws.hyper, means, conditional, stats),
        jax.tree.map(lambda each: jnp.tensordot(ran, each, (0, 1)), draws),
        effects,
    )
