"""Chains in progress: an immutable record that grows by one chunk at a time."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from ..model.layout import Parameters
from ..model.problem import Problem, Scaling, cast
from ..result.reporting import Arrays, report
from ..result.settings import Settings
from ..samplers.base import State
from ..samplers.collapsed import warmup
from ..samplers.collapsed.building import blank_metric, build_metric
from ..samplers.collapsed.coordinates import Metric
from ..samplers.collapsed.sweep import Tuning
from ..start.laplace import Laplace
from ..start.search import find_start
from .runner import CHUNK_DRAWS, Placement

POLYA_GAMMA_WARMUP = 2000


@dataclass(frozen=True)
class Run:
    keys: np.ndarray
    state: State
    """Of all chains, along the first axis."""
    tuning: Tuning | None
    memory: warmup.Memory
    sweep: int = 0
    gradients: int = 0
    """Evaluated by each chain so far."""
    draws: int = 0
    stride: int = 1
    """Area effects are kept at the draws whose number is a multiple of this."""
    shared: tuple[Arrays, ...] = ()
    """Chunks of reported draws; likewise the next two."""
    effects: tuple[Arrays, ...] = ()
    stats: tuple[Arrays, ...] = ()
    sums: Arrays = field(default_factory=dict)
    """Of the area effects and their squares over all draws; only where too few are kept to judge them."""

    @property
    def warm(self) -> bool:
        return 0 <= int(self.memory["end"]) <= self.sweep


def force_dtype(settings: Settings) -> str:
    return "float32" if settings.precision == "mixed" else "float64"


def blank_run(problem: Problem, settings: Settings) -> Run:
    """Zeros in the shapes of a run, so that compiling need not wait for the start."""
    layout, metric = problem.layout, blank_metric(problem)
    shapes = (
        (layout.coefficients.size,),
        (layout.hyper.size,),
        metric.field_share.shape,
        metric.noise_share.shape,
    )
    arrays: Any = [np.zeros((settings.chains, *shape)) for shape in (*shapes, ())]
    tuning = warmup.first_tuning(metric, force_dtype(settings)) if settings.sampler == "collapsed" else None
    return Run(
        np.zeros((settings.chains, 2), np.uint32), State(Parameters(*arrays[:4]), arrays[4]), tuning, {}
    )


def start_run(problem: Problem, settings: Settings, part: int = 0, center: Parameters | None = None) -> Run:
    """Chains dispersed around `center`, by default the best mode that the search finds."""
    streams = np.random.SeedSequence([settings.seed, part]).spawn(1 + settings.chains)
    laplace = (
        find_start(problem, np.random.default_rng(streams[0])) if center is None else Laplace(problem, center)
    ).settled()
    metric = build_metric(laplace)
    states = [
        warmup.disperse(problem, laplace.point, metric, np.random.default_rng(each)) for each in streams[1:]
    ]
    keys = np.stack([stream.generate_state(2) for stream in streams[1:]])
    state = jax.tree.map(lambda *chains: np.stack(chains), *states)
    if settings.sampler == "collapsed":
        tuning = warmup.first_tuning(metric, force_dtype(settings))
        return Run(keys, state, tuning, warmup.new_memory(settings.warmup))
    return Run(
        keys,
        state,
        None,
        warmup.new_memory(POLYA_GAMMA_WARMUP if settings.warmup is None else settings.warmup),
    )


def _chunk(
    run: Run, problem: Problem, placement: Placement, count: int, thin: int
) -> tuple[Run, Parameters, Arrays]:
    """`count` draws, `thin` sweeps apart. The places left over in the chunk run no sweeps."""
    ends = run.sweep + thin * np.minimum(np.arange(CHUNK_DRAWS + 1, dtype=np.int64), count)
    bounds = np.stack([ends[:-1], ends[1:]], axis=1)
    state, recorded = placement.run(run.keys, run.state, problem, run.tuning, bounds)
    draws, info = jax.tree.map(lambda x: x[:, :count], recorded)
    gradients = run.gradients + thin * int(info["n_steps"][0].sum() if "n_steps" in info else count)
    return replace(run, state=state, sweep=int(ends[-1]), gradients=gradients), draws, info


def warm_chunk(run: Run, problem: Problem, settings: Settings, placement: Placement) -> Run:
    if run.tuning is None:
        return _chunk(run, problem, placement, min(CHUNK_DRAWS, int(run.memory["end"]) - run.sweep), 1)[0]
    count = min(CHUNK_DRAWS, warmup.next_stop(run.memory, run.sweep, settings.warmup) - run.sweep)
    moved, draws, info = _chunk(run, problem, placement, count, 1)
    tuning, memory = warmup.adapt(
        problem,
        run.tuning,
        run.memory,
        draws,
        cast(info, "float64"),
        moved.sweep,
        moved.gradients,
        settings.warmup,
    )
    if 0 <= int(memory["end"]) <= moved.sweep:
        memory = {"end": memory["end"]}
    return replace(moved, tuning=tuning, memory=memory)


def joined(chunks: tuple[Arrays, ...]) -> Arrays:
    if len(chunks) == 1:
        return chunks[0]
    return {name: np.concatenate([chunk[name] for chunk in chunks], axis=1) for name in (chunks or [{}])[0]}


def with_stride(run: Run, stride: int) -> Run:
    """Keep fewer area effects. Once there are draws, `stride` must be a multiple of the run's."""
    if stride == run.stride or not run.draws:
        return replace(run, stride=stride)
    fewer = {name: array[:, :: stride // run.stride].copy() for name, array in joined(run.effects).items()}
    return replace(run, stride=stride, effects=(fewer,))


def _with_draws(sums: Arrays, effects: Arrays) -> Arrays:
    """Draws are added one at a time, so that rounding does not depend on where the chunks end."""
    sums = dict(sums)
    for name, draws in effects.items():
        for draw in np.moveaxis(draws, 1, 0).astype(float):
            sums[name] = sums.get(name, 0) + np.stack([draw, draw**2])
    return sums


def draw_chunk(
    run: Run,
    problem: Problem,
    scaling: Scaling,
    settings: Settings,
    placement: Placement,
    target: int,
    keep_sums: bool,
) -> Run:
    """The next draws on the way to `target` for each chain. `keep_sums` counts at the first draw only."""
    # Heavily thinned chunks are kept short, so that progress and checkpoints stay frequent.
    count = min(CHUNK_DRAWS, target - run.draws, max(1, 200 // settings.thin))
    moved, draws, info = _chunk(run, problem, placement, count, settings.thin)
    shared, effects = report(problem, scaling, draws)
    kept = (run.draws + np.arange(count)) % run.stride == 0
    return replace(
        moved,
        draws=run.draws + count,
        shared=(*run.shared, shared),
        effects=(*run.effects, {name: array[:, kept] for name, array in effects.items()}),
        stats=(*run.stats, {name: array for name, array in info.items() if name != "force"}),
        sums=_with_draws(run.sums, effects) if run.sums or (keep_sums and not run.draws) else {},
    )


def position_arrays(run: Run) -> Arrays:
    """All of a run but its draws, by name."""
    groups: dict[str, Any] = {
        "run": {name: getattr(run, name) for name in ("keys", "sweep", "gradients", "draws", "stride")},
        "state": run.state.parameters._asdict() | {"log_likelihood": run.state.log_likelihood},
        "memory": run.memory,
        "sums": run.sums,
    }
    if run.tuning is not None:
        groups["metric"] = run.tuning.metric._asdict()
        groups["tuning"] = {"step_size": run.tuning.step_size, "steps": run.tuning.steps}
    return {
        name: value for group, arrays in groups.items() for name, value in prefixed(group, arrays).items()
    }


def prefixed(group: str, arrays: Arrays) -> Arrays:
    return {f"{group}.{name}": np.asarray(value) for name, value in arrays.items()}


def group_of(arrays: Any, group: str) -> dict[str, Any]:
    """The inverse of `prefixed`."""
    return {name.removeprefix(f"{group}."): arrays[name] for name in arrays if name.startswith(f"{group}.")}


def run_from_arrays(arrays: Arrays, shared: Arrays, effects: Arrays, stats: Arrays) -> Run:
    """The inverse of `position_arrays`, given the draws."""
    counters, state, metric = (group_of(arrays, group) for group in ("run", "state", "metric"))
    keys, log_likelihood = counters.pop("keys"), state.pop("log_likelihood")
    tuning = Tuning(Metric(**metric), **group_of(arrays, "tuning")) if metric else None
    numbers: Any = {name: int(value) for name, value in counters.items()}
    run = Run(keys, State(Parameters(**state), log_likelihood), tuning, group_of(arrays, "memory"), **numbers)
    if not run.draws:
        return run
    return replace(run, shared=(shared,), effects=(effects,), stats=(stats,), sums=group_of(arrays, "sums"))
