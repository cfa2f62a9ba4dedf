"""What every sweep carries, and what the driver asks of a sampler."""

from typing import Any, NamedTuple, Protocol

from jaxtyping import Float, Int, PRNGKeyArray

from ..model.layout import Parameters
from ..model.numerics import Array
from ..model.problem import Problem


class State(NamedTuple):
    parameters: Parameters
    log_likelihood: Float[Array, ""]
    """At `parameters`. Only the collapsed sweep reads it and keeps it current."""


class Kernel(Protocol):
    """A sampler: a frozen, hashable record, so that it can be a static argument of `jax.jit`."""

    def __hash__(self) -> int: ...

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: Any, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        """One sweep of one chain. `sweep` counts from 0 and is the same for all chains."""
        ...
