"""Chains in progress: an immutable record that grows by one chunk at a time."""

from dataclasses import dataclass, field, replace

import jax
import numpy as np

from ..model.layout import Parameters
from ..model.problem import Problem, Scaling, cast
from ..result.reporting import Arrays, report
from ..result.settings import Settings
from ..samplers.base import Adaptation, Draws, Sampler, State, WarmupChunk
from ..start.laplace import Laplace
from ..start.search import find_start
from ..streams import start_seeds
from .runner import CHUNK_DRAWS, Runner


@dataclass(frozen=True)
class Run:
    keys: np.ndarray
    state: State
    """Of all chains, along the first axis."""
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
    sums: Arrays = field(default_factory=dict)
    """Of the area effects and their squares over all draws; only where too few are kept to judge them."""

    @property
    def warm(self) -> bool:
        return self.adaptation.end is not None and self.adaptation.end <= self.sweep


def blank_run(sampler: Sampler, problem: Problem, chains: int) -> Run:
    """Zeros in the shapes of a run, so that compiling need not wait for the start."""
    point = jax.tree.map(lambda x: np.zeros((chains, *x.shape)), problem.origin())
    return Run(np.zeros((chains, 2), np.uint32), State(point, np.zeros(chains)), sampler.blank(problem))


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
    return Run(keys, jax.tree.map(lambda *chains: np.stack(chains), *states), adaptation)


def _chunk(run: Run, problem: Problem, runner: Runner, count: int, thin: int) -> tuple[Run, Draws]:
    """`count` draws, `thin` sweeps apart. The places left over in the chunk run no sweeps."""
    ends = run.sweep + thin * np.minimum(np.arange(CHUNK_DRAWS + 1, dtype=np.int64), count)
    bounds = np.stack([ends[:-1], ends[1:]], axis=1)
    state, recorded = runner.run(run.keys, run.state, problem, run.adaptation.tuning, bounds)
    draws = jax.tree.map(lambda x: x[:, :count], recorded)
    gradients = run.gradients + thin * int(runner.sampler.gradients(draws.stats)[0].sum())
    return replace(run, state=state, sweep=int(ends[-1]), gradients=gradients), draws


def warm_chunk(run: Run, problem: Problem, settings: Settings, runner: Runner) -> Run:
    count = min(CHUNK_DRAWS, runner.sampler.next_stop(run.adaptation, run.sweep, settings) - run.sweep)
    moved, (draws, _, stats) = _chunk(run, problem, runner, count, 1)
    chunk = WarmupChunk(draws, cast(stats, "float64"), moved.sweep, moved.gradients)
    return replace(moved, adaptation=runner.sampler.adapt(run.adaptation, problem, chunk, settings))


def reopened(run: Run, sampler: Sampler, settings: Settings) -> Run | None:
    """Without its draws and with more warm-up to do, if the sampler offers any."""
    if (adaptation := sampler.reopened(run.adaptation, run.sweep, settings)) is None:
        return None
    return Run(run.keys, run.state, adaptation, run.sweep, run.gradients)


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
    runner: Runner,
    target: int,
    keep_sums: bool,
) -> Run:
    """The next draws on the way to `target` for each chain. `keep_sums` counts at the first draw only."""
    # Heavily thinned chunks are kept short, so that progress and checkpoints stay frequent.
    count = min(CHUNK_DRAWS, target - run.draws, max(1, 200 // settings.thin))
    moved, (draws, conditional, info) = _chunk(run, problem, runner, count, settings.thin)
    shared, effects = report(problem, scaling, draws)
    shared |= cast(conditional, "float64")
    kept = (run.draws + np.arange(count)) % run.stride == 0
    return replace(
        moved,
        draws=run.draws + count,
        posterior=(*run.posterior, shared),
        effects=(*run.effects, {name: array[:, kept] for name, array in effects.items()}),
        stats=(*run.stats, {name: array for name, array in info.items() if name[0] != "_"}),
        sums=_with_draws(run.sums, effects) if run.sums or (keep_sums and not run.draws) else {},
    )
