"""A run as named arrays, for checkpoints and saved fits. The names here are the file format."""

from typing import Any

import numpy as np

from ..model.layout import Parameters
from ..model.problem import Problem
from ..samplers.base import Sampler, State
from ..samplers.stored import Arrays, stored_arrays, stored_fields
from .run import Run, held_at

_COUNTERS = {"run.sweep": "sweep", "run.gradients": "gradients", "run.draws": "draws", "run.stride": "stride"}
_PARAMETERS = {
    "state.coefficients": "coefficients",
    "state.hyper": "hyper",
    "state.fields": "fields",
    "state.noise": "cell_effects",
}
DRAW_GROUPS = {"shared": "posterior", "effects": "effects", "stats": "stats"}


def prefixed(group: str, arrays: Arrays) -> Arrays:
    return {f"{group}.{name}": np.asarray(value) for name, value in arrays.items()}


def group_of(arrays: Any, group: str) -> dict[str, Any]:
    """The inverse of `prefixed`."""
    return {name.removeprefix(f"{group}."): arrays[name] for name in arrays if name.startswith(f"{group}.")}


def position_arrays(sampler: Sampler, run: Run) -> Arrays:
    """All of a run but its draws."""
    return (
        {"run.keys": run.keys, "state.log_likelihood": run.state.log_likelihood}
        | stored_arrays(run, _COUNTERS)
        | stored_arrays(run.state.parameters, _PARAMETERS)
        | prefixed("sums", run.sums)
        | sampler.stored(run.adaptation)
    )


def run_from_arrays(
    sampler: Sampler, problem: Problem, arrays: Arrays, posterior: Arrays, effects: Arrays, stats: Arrays
) -> Run:
    """The inverse of `position_arrays`, given the draws."""
    state = State(Parameters(**stored_fields(arrays, _PARAMETERS)), arrays["state.log_likelihood"])
    counters: Any = {name: int(value) for name, value in stored_fields(arrays, _COUNTERS).items()}
    sums, draws = group_of(arrays, "sums"), {"posterior": posterior, "effects": effects, "stats": stats}
    chunks: Any = {name: (each,) for name, each in draws.items() if counters["draws"]}
    held, adaptation = held_at(problem, state, sums), sampler.restored(arrays, problem)
    return Run(arrays["run.keys"], held, adaptation, summed=bool(sums), **counters, **chunks)
