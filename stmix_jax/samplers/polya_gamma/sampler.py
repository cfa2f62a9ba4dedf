"""The paper's Gibbs sampler. It needs float64 and whole counts, and has nothing to tune."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ...data.income_data import IncomeData
from ...errors import InputError
from ...model.observations.kinds import kinds_in
from ...model.options import Model
from ...model.problem import Problem
from ...result.settings import Settings
from ...start.laplace import Laplace
from ..base import Adaptation, Sampler, State
from ..coordinates.building import build_coordinates
from ..coordinates.dispersal import disperse
from .generator import random_polya_gamma
from .host import host_polya_gamma, require_package
from .rounding import whole_counts
from .sweep import gibbs_sweep

_WARMUP = 2000
# These options change only the design matrix or the graph, or act after sampling.
_HARMLESS = (
    "area_means",
    "neighbor_means",
    "wide_neighbors",
    "anchored_islands",
    "class_factors",
    "continuous_time",
    "damped_growth",
    "tail_by_richness",
    "tail_pooling",
    "tail_uncertainty",
)


@dataclass(frozen=True)
class PolyaGamma(Sampler):
    generator: str = "jax"
    exact_incomes: bool = False

    most_sweeps = 100_000

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.generator, settings.exact_incomes)

    def counts(self, data: IncomeData, model: Model) -> Float[np.ndarray, "cell income_class"]:
        extras = [
            f"{name}=True" for name, value in asdict(model).items() if value is True and name not in _HARMLESS
        ]
        extras += [kind.name for kind in kinds_in(data, model)]
        if extras:
            raise InputError.of("beyond-polya-gamma", extras=extras)
        if self.generator == "polyagamma":
            require_package()
        return whole_counts(data)

    def start(
        self, laplace: Laplace, rngs: list[np.random.Generator], settings: Settings
    ) -> tuple[list[State], Adaptation]:
        coordinates = build_coordinates(laplace)
        states = [disperse(laplace, coordinates, rng) for rng in rngs]
        return states, Adaptation(None, _WARMUP if settings.warmup is None else settings.warmup)

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: None, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        """`acceptance_rate` is the share of the sweep's Metropolis steps that moved."""
        generator = host_polya_gamma if self.generator == "polyagamma" else random_polya_gamma
        parameters, accepted = gibbs_sweep(key, problem, state.parameters, generator, self.exact_incomes)
        return state._replace(parameters=parameters), {"acceptance_rate": accepted.mean(dtype=float)}
