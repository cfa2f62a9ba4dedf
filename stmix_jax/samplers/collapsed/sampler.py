"""The collapsed sampler: its set-up, sweep, warm-up, cost and stored state."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from ...model.layout import Parameters
from ...model.problem import Problem, cast
from ...numerics import Array
from ...result.settings import Settings
from ...start.laplace import Laplace
from ..base import Sampler, State, WarmupChunk
from ..coordinates.building import blank_coordinates, build_coordinates
from ..coordinates.dispersal import disperse
from ..coordinates.record import STORED_NAMES, Coordinates
from ..coordinates.version_1 import migrated_coordinates
from ..stored import Arrays, stored_arrays, stored_fields
from . import warmup
from .sweep import Tuning, collapsed_sweep
from .warmup import Warmup, Window

_STORED_TUNING = {"tuning.step_size": "step_size", "tuning.steps": "steps"}
_STORED_WINDOW = {"memory.globals": "shared", "memory.forces": "forces", "memory.durations": "durations"}
_STORED_TOTAL = {
    "memory.sum_coefficients": "coefficients",
    "memory.sum_hyper": "hyper",
    "memory.sum_fields": "fields",
    "memory.sum_noise": "cell_effects",
}


@dataclass(frozen=True)
class Collapsed(Sampler):
    force_dtype: str = "float32"
    """Forces only steer the proposal. The Metropolis test is in float64, so the chain is exact either way."""

    most_sweeps = 20_000

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls("float32" if settings.precision == "mixed" else "float64")

    def _first_tuning(self, coordinates: Coordinates) -> Tuning:
        return Tuning(cast(coordinates, self.force_dtype), np.array(0.5), np.array(4.0))

    def blank(self, problem: Problem) -> Warmup:
        return Warmup(self._first_tuning(blank_coordinates(problem)), 0)

    def start(
        self, laplace: Laplace, rngs: list[np.random.Generator], settings: Settings
    ) -> tuple[list[State], Warmup]:
        coordinates = build_coordinates(laplace)
        states = [disperse(laplace, coordinates, rng) for rng in rngs]
        return states, Warmup(self._first_tuning(coordinates), settings.warmup)

    def step(
        self, key: PRNGKeyArray, state: State, problem: Problem, tuning: Tuning, sweep: Int[Array, ""]
    ) -> tuple[State, dict[str, Array]]:
        return collapsed_sweep(key, state, problem, tuning, sweep, self.force_dtype)

    def next_stop(self, adaptation: Warmup, sweep: int, settings: Settings) -> int:
        return warmup.next_stop(adaptation, sweep, settings)

    def adapt(self, adaptation: Warmup, problem: Problem, chunk: WarmupChunk, settings: Settings) -> Warmup:
        return warmup.adapt(adaptation, problem, chunk, settings)

    def regrouped(
        self, adaptation: Warmup, problem: Problem, chunk: WarmupChunk, settings: Settings
    ) -> tuple[Int[np.ndarray, " chain"], Warmup] | None:
        return warmup.regrouped(adaptation, problem, chunk, settings)

    def reopened(self, adaptation: Warmup, sweep: int, settings: Settings) -> Warmup | None:
        return warmup.reopened(adaptation, sweep, settings)

    def gradients(self, stats: Arrays) -> Float[np.ndarray, "chain draw"]:
        return stats["n_steps"]

    def stored(self, adaptation: Warmup) -> Arrays:
        arrays = super().stored(adaptation) | {"memory.chunks": np.array(adaptation.chunks)}
        arrays |= stored_arrays(adaptation.tuning.coordinates, STORED_NAMES)
        arrays |= stored_arrays(adaptation.tuning, _STORED_TUNING)
        if (window := adaptation.window) is not None:
            arrays |= stored_arrays(window, _STORED_WINDOW) | stored_arrays(window.total, _STORED_TOTAL)
        return arrays

    def restored(self, arrays: Arrays, problem: Problem) -> Warmup:
        if "metric.shear" in arrays:
            coordinates = migrated_coordinates(arrays, problem)
        else:
            coordinates = Coordinates(**stored_fields(arrays, STORED_NAMES))
        tuning, window = Tuning(coordinates, **stored_fields(arrays, _STORED_TUNING)), None
        if _STORED_WINDOW.keys() & arrays.keys():
            total = Parameters(**stored_fields(arrays, _STORED_TOTAL))
            window = Window(total, **stored_fields(arrays, _STORED_WINDOW))
        return Warmup(
            tuning, super().restored(arrays, problem).end, int(arrays.get("memory.chunks", 0)), window
        )
