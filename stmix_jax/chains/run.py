"""Chains in progress: an immutable record that grows by one chunk at a time."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from ..model.layout import Parameters
from ..model.problem import Problem, Scaling, cast
from ..result.reporting import Arrays, shared_parameters, without_padding
from ..result.settings import Settings
from ..samplers.base import Adaptation, Sampler, State, WarmupChunk
from ..start.laplace import Laplace
from ..start.search import find_start
from ..streams import start_seeds
from .records import Brief, Record, with_sums
from .runner import CHUNK_DRAWS, Held, Runner


@dataclass(frozen=True)
class Run:
    keys: np.ndarray
    held: Held
    adaptation: Adaptation
    sweep: int = 0
    gradients: int = 0
    """Evaluated by each chain so far."""
    draws: int = 0
    stride: int = 1
    """Area effects are kept at the draws whose number is a multiple of this."""
    posterior: tuple[Arrays, ...] = ()
    """Chunks of reported draws; likewise the next two."""
    effects: tuple[Arrays, ...] = ()
    stats: tuple[Arrays, ...] = ()
    summed: bool = False
    """Whether the area effects are summed over all draws: only where too few are kept to judge them."""

    @property
    def state(self) -> State:
        return self.held.on_host.state

    @property
    def sums(self) -> Arrays:
        """Of the area effects and their squares, with axes (2, chain, ...)."""
        return {name: each.swapaxes(0, 1) for name, each in self.held.on_host.sums.items() if self.summed}

    @property
    def warm(self) -> bool:
        return self.adaptation.end is not None and self.adaptation.end <= self.sweep


def held_at(problem: Problem, state: State, sums: Arrays | None = None) -> Held:
    return Held(lambda: with_sums(problem, state, sums or {}))


def blank_run(sampler: Sampler, problem: Problem, chains: int) -> Run:
    """Zeros in the shapes of a run, so that compiling need not wait for the start."""
    point = jax.tree.map(lambda x: np.zeros((chains, *x.shape)), problem.origin())
    held = held_at(problem, State(point, np.zeros(chains)))
    return Run(np.zeros((chains, 2), np.uint32), held, sampler.blank(problem))


def start_run(
    sampler: Sampler,
    problem: Problem,
    settings: Settings,
    device: jax.Device,
    part: int = 0,
    center: Parameters | None = None,
) -> Run:
    """Chains dispersed around `center`, by default the best mode that the search finds."""
    streams = start_seeds(settings.seed, part, settings.chains)
    search, *rngs = map(np.random.default_rng, streams)
    laplace = find_start(problem, search, device) if center is None else Laplace(problem, center)
    states, adaptation = sampler.start(laplace.settled(), rngs, settings)
    keys = np.stack([stream.generate_state(2) for stream in streams[1:]])
    return Run(keys, held_at(problem, jax.tree.map(lambda *chains: np.stack(chains), *states)), adaptation)


def _chunk(
    run: Run, problem: Problem, runner: Runner, count: int, thin: int
) -> tuple[Run, Brief, list[Record]]:
    """`count` draws, `thin` sweeps apart. The places left over in the chunk run no sweeps."""
    ends = run.sweep + thin * np.minimum(np.arange(CHUNK_DRAWS + 1, dtype=np.int64), count)
    plan = np.stack([ends[:-1], ends[1:], run.summed & (np.diff(ends) > 0)], axis=1)
    held, records = runner.run(run.keys, run.held, problem, run.adaptation.tuning, plan)
    brief = jax.tree.map(lambda x: x[:, :count], runner.fetched([each.brief for each in records]))
    gradients = run.gradients + thin * int(runner.sampler.gradients(brief.stats)[0].sum())
    return replace(run, held=held, sweep=int(ends[-1]), gradients=gradients), brief, records


def warm_chunk(run: Run, problem: Problem, settings: Settings, runner: Runner) -> Run:
    count = min(CHUNK_DRAWS, runner.sampler.next_stop(run.adaptation, run.sweep, settings) - run.sweep)
    moved, brief, records = _chunk(run, problem, runner, count, 1)
    total = jax.tree.map(lambda x: x.sum(axis=0), runner.fetched([each.total for each in records]))
    shared = np.concatenate([brief.coefficients, brief.hyper], axis=-1)
    chunk = WarmupChunk(shared, total, cast(brief.stats, "float64"), moved.sweep, moved.gradients)
    if found := runner.sampler.regrouped(run.adaptation, problem, chunk, settings):
        state = jax.tree.map(lambda each: each[found[0]], moved.state)
        return replace(moved, held=held_at(problem, state), adaptation=found[1])
    return replace(moved, adaptation=runner.sampler.adapt(run.adaptation, problem, chunk, settings))


def reopened(run: Run, problem: Problem, sampler: Sampler, settings: Settings) -> Run | None:
    """Without its draws and with more warm-up to do, if the sampler offers any."""
    if (adaptation := sampler.reopened(run.adaptation, run.sweep, settings)) is None:
        return None
    return Run(run.keys, held_at(problem, run.state), adaptation, run.sweep, run.gradients)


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


def draw_chunk(
    run: Run,
    problem: Problem,
    scaling: Scaling,
    settings: Settings,
    runner: Runner,
    target: int,
    keep_sums: bool,
) -> Run:
    """The next draws on the way to `target` for each chain. `keep_sums` counts at the first draw only."""
    # Heavily thinned chunks are kept short, so that progress and checkpoints stay frequent.
    count = min(CHUNK_DRAWS, target - run.draws, max(1, 200 // settings.thin))
    run = run if run.draws else replace(run, summed=keep_sums)
    moved, brief, records = _chunk(run, problem, runner, count, settings.thin)
    shared = shared_parameters(problem, scaling, brief.coefficients, brief.hyper, brief.means)
    kept = (runner.fetched_effects(records, at) for at in range(count) if (run.draws + at) % run.stride == 0)
    return replace(
        moved,
        draws=run.draws + count,
        posterior=(*run.posterior, shared | cast(brief.conditional, "float64")),
        effects=(*run.effects, *(without_padding(each, problem.layout, scaling) for each in kept)),
        stats=(*run.stats, {name: array for name, array in brief.stats.items() if name[0] != "_"}),
    )
