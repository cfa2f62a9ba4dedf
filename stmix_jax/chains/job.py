"""All that a fit is asked to do, as arrays and a sampler, checked before any work starts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from ..data.income_data import IncomeData
from ..errors import InputError
from ..model.formula.design import Design
from ..model.hyperparameters import Priors
from ..model.options import Model, is_continuous
from ..model.problem import Problem, Scaling, build_problem
from ..model.spatial import model_graph
from ..result.settings import Settings
from ..samplers.base import Sampler
from ..samplers.choice import sampler_of

_AREA_EFFECT_BYTES = 256 * 2**20
_FEWEST_AREA_DRAWS = 128
_COMPILER_BYTES = 500 * 2**20
_SAMPLE_STATS = 5


@dataclass(frozen=True)
class Job:
    data: IncomeData
    design: Design
    model: Model
    priors: Priors
    settings: Settings
    sampler: Sampler
    parts: list[tuple[Problem, Scaling]]
    """One problem, or one for each round if the model fits them separately."""

    @property
    def effect_count(self) -> int:
        """Area effects in one draw."""
        return sum(
            problem.layout.fields.size * len(problem.observed)
            + problem.layout.cell_effects.size * len(problem.area)
            for problem, _ in self.parts
        )

    @property
    def most_area_draws(self) -> int:
        """For each chain."""
        if self.settings.area_draws is not None:
            return self.settings.area_draws
        return max(
            _FEWEST_AREA_DRAWS, _AREA_EFFECT_BYTES // (4 * self.settings.chains * max(self.effect_count, 1))
        )


def prepare(data: IncomeData, design: Design, model: Model, priors: Priors, settings: Settings) -> Job:
    by_round = (
        model.area_round or model.class_departures or model.class_factors or model.temporal == "separate"
    )
    if data.single_years and by_round and not is_continuous(model):
        raise InputError.of("windows-need-continuous-time")
    # With more BLAS threads, rounding would depend on the number of cores.
    with threadpool_limits(1, "blas"):
        graph = model_graph(data.adjacency, model)
    rounds: list[int | None] = [*range(len(data.rounds))] if model.temporal == "separate" else [None]
    parts = [build_problem(data, design, graph, model, priors, settings.components, each) for each in rounds]
    known = np.array([problem.layout.fitted_tail for problem, _ in parts])
    if known.any() and not known.all():
        raise InputError.of("round-without-means", period=data.rounds[~known][0])
    sampler = sampler_of(settings)
    own = sampler.counts(data, model)
    for index, ((problem, scaling), only) in enumerate(zip(parts, rounds, strict=True)):
        counts: Any = np.zeros(problem.counts.shape)
        chosen = own if only is None else own[data.cells.round == only]
        counts[:, : len(chosen)] = chosen.T
        parts[index] = replace(problem, counts=counts), scaling
    return Job(data, design, model, priors, settings, sampler, parts)


def available_memory() -> int:
    """Bytes that this process can still take, within its container's limit if it has one."""
    import psutil

    available = psutil.virtual_memory().available
    limit = Path("/sys/fs/cgroup/memory.max")
    if limit.is_file() and (text := limit.read_text().strip()).isdigit():
        available = min(available, int(text) - psutil.Process().memory_info().rss)
    return available


def _chain_bytes(job: Job, problem: Problem) -> int:
    return 8 * (6 * problem.counts.size * problem.layout.components + 40 * job.effect_count)


def needed_memory(job: Job, draws: int) -> tuple[int, int]:
    """Rough peak bytes for the work, and for `draws` stored draws of each chain."""
    chains, work, shared = job.settings.chains, 0, 0
    for problem, _ in job.parts:
        layout, (classes, cells), areas = problem.layout, problem.counts.shape, len(problem.observed)
        columns = layout.coefficients.size + layout.hyper.size
        start = 8 * cells * layout.channels.size * (3 * columns + 5 * classes)
        factors = 3 * 12 * 8 * areas * np.log2(areas + 1) * layout.fields.size**2
        work, shared = (
            max(work, int(start + factors + chains * _chain_bytes(job, problem))),
            shared + columns + _SAMPLE_STATS,
        )
    # Draws are held twice while their chunks are joined.
    return _COMPILER_BYTES + work, 2 * chains * (
        8 * shared * draws + 4 * job.effect_count * min(draws, job.most_area_draws)
    )


def check_memory(job: Job, draws: int) -> None:
    work, stored = needed_memory(job, draws)
    available = available_memory()
    if work + stored > available:
        code = "too-large-to-keep" if stored > work else "too-large-to-run"
        raise InputError.of(
            code, needed=(work + stored) / 2**30, draws=stored / 2**30, free=available / 2**30
        )


def check_device_memory(job: Job, device: jax.Device, devices: int) -> None:
    """Each of the `devices` holds the coordinates and its share of the chains. A CPU reports no limit."""
    stats = device.memory_stats() or {}
    free = stats.get("bytes_limit", np.inf) - stats.get("bytes_in_use", 0)
    for problem, _ in job.parts if free < np.inf else ():
        constants = sum(each.nbytes for each in jax.tree.leaves((problem, job.sampler.blank(problem).tuning)))
        if (needed := constants + -(-job.settings.chains // devices) * _chain_bytes(job, problem)) > free:
            raise InputError.of(
                "too-large-for-device", needed=needed / 2**30, free=free / 2**30, device=device
            )
