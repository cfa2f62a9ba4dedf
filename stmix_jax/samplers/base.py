"""What a sampler is, and the `lax.scan` over sweeps and the `vmap` over chains that run every one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray, UInt32

from ..data.income_data import IncomeData
from ..model.conditional import conditional_draws
from ..model.layout import Parameters
from ..model.options import Model
from ..model.problem import Problem
from ..numerics import Array
from ..result.settings import Settings
from ..start.laplace import Laplace
from ..streams import sweep_key
from .stored import Arrays


class State(NamedTuple):
    """The PyTree that a sweep updates."""

    parameters: Parameters
    log_likelihood: Float[Array, ""]
    """At `parameters`. Only the collapsed sweep reads it and keeps it current."""


class Draws(NamedTuple):
    parameters: Parameters
    conditional: dict[str, Array]
    """See `conditional_draws`."""
    stats: dict[str, Array]


Chunk = tuple[State, Draws]
"""The last state, and what was recorded on the way."""


@dataclass(frozen=True)
class Adaptation:
    """What all chains share. A sampler that learns in warm-up adds to it."""

    tuning: Any
    """The PyTree that `step` takes."""
    end: int | None
    """The sweep at which warm-up stops, or None while that is open."""


class WarmupChunk(NamedTuple):
    shared: Float[np.ndarray, "chain sweep shared"]
    total: Parameters
    """Over chains and sweeps."""
    stats: Arrays
    sweep: int
    """At its end; likewise the next."""
    gradients: int


class Sampler(ABC):
    """A frozen, hashable record of what decides a sweep, so that it can be a static argument of `jax.jit`."""

    most_sweeps: int
    """For each chain of a fit that stops by itself. A preview makes this many."""

    @classmethod
    @abstractmethod
    def of(cls, settings: Settings) -> Self: ...

    def counts(self, data: IncomeData, model: Model) -> Float[np.ndarray, "cell income_class"]:
        """The counts that it works on. It may refuse the data or the model here."""
        return data.cells.counts

    def blank(self, problem: Problem) -> Adaptation:
        """With zeros in the shapes of the tuning, so that compiling need not wait for the start."""
        return Adaptation(None, 0)

    @abstractmethod
    def start(
        self, laplace: Laplace, rngs: list[np.random.Generator], settings: Settings
    ) -> tuple[list[State], Adaptation]:
        """A state for each generator, around the normal approximation's center."""

    @abstractmethod
    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: Any, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        """One sweep of one chain, and its statistics. `sweep` counts from 0 and is the same for all chains.

        A statistic whose name starts with an underscore is not among a fit's sample statistics.
        """

    def next_stop(self, adaptation: Any, sweep: int, settings: Settings) -> int:
        """The sweep that the next chunk of warm-up must not pass."""
        return adaptation.end

    def adapt(self, adaptation: Any, problem: Problem, chunk: WarmupChunk, settings: Settings) -> Adaptation:
        return adaptation

    def regrouped(
        self, adaptation: Any, problem: Problem, chunk: WarmupChunk, settings: Settings
    ) -> tuple[Int[np.ndarray, " chain"], Adaptation] | None:
        """If some chains have found a better mode in warm-up: the chain from which each should go on."""
        return None

    def reopened(self, adaptation: Any, sweep: int, settings: Settings) -> Adaptation | None:
        """A further warm-up for chains whose first draws went badly, or None if that would not help."""
        return None

    def gradients(self, stats: Arrays) -> Float[np.ndarray, "chain draw"]:
        """The cost of each sweep, counting one without gradients as one."""
        return np.ones(next(iter(stats.values())).shape)

    def stored(self, adaptation: Any) -> Arrays:
        return {"memory.end": np.array(-1 if adaptation.end is None else adaptation.end)}

    def restored(self, arrays: Arrays, problem: Problem) -> Adaptation:
        """The inverse of `stored`."""
        end = int(arrays["memory.end"])
        return Adaptation(None, None if end < 0 else end)


def run_chunk(
    sampler: Sampler,
    keys: UInt32[Array, "chain 2"],
    states: State,
    problem: Problem,
    tuning: Any,
    bounds: Int[Array, "draw 2"],
) -> Chunk:
    """For each row of `bounds`, run the sweeps from its first number to its second and record a draw."""

    def chain(key_data: UInt32[Array, " 2"], state: State) -> Chunk:
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")

        def sweep(index: Int[Array, ""], carry: tuple[State, Any]) -> tuple[State, Any]:
            return step(sweep_key(key, index), carry[0], problem, tuning, index)

        def draw(state: State, span: Int[Array, " 2"]) -> tuple[State, Any]:
            state, stats = jax.lax.fori_loop(span[0], span[1], sweep, (state, blank))
            conditional = conditional_draws(key, span[1], problem, state.parameters)
            return state, Draws(state.parameters, conditional, stats)

        # The inner jit lets the shape query and the loop share one trace.
        step = jax.jit(sampler.step)
        shapes = jax.eval_shape(step, key, state, problem, tuning, bounds[0, 0])[1]
        blank = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
        return jax.lax.scan(draw, state, bounds)

    return jax.vmap(chain)(keys, states)
