"""The loop between chunks: progress, checkpoints, and the decision to stop."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..devices import Devices
from ..errors import InputError
from ..model.problem import VAST_AREAS
from ..result.convergence import LEAST_ESS, MOST_R_HAT, diagnose, failures
from ..result.diagnostics import r_hat_of_sums
from ..result.estimate_rule import EstimateDiagnostics
from ..result.fit import R_HAT_PREFIX, Fit
from ..result.reporting import Arrays, join_rounds, label, without_padding
from .checkpoint import Checkpoint
from .estimates import diagnose_estimates
from .job import Job
from .progress import Progress
from .run import Run, blank_run, draw_chunk, joined, reopened, start_run, warm_chunk, with_stride
from .runner import CHUNK_DRAWS, Runner
from .stored_run import group_of, position_arrays, prefixed, run_from_arrays

MOST_GRADIENTS = 600_000
_FIRST_CHECK = 1000
_GLANCED_CELLS = 600
_FEWEST_CHECKED_DRAWS = 100
_STUCK_ESS_PER_CHAIN = 4
# Chains that would have to be this many times as long do better to warm up again.
_BAD_START = 2.5
# Among thousands of area effects with fewer draws than half of this, some R-hat is high by chance alone.
_AMPLE_AREA_DRAWS = 400


def _dataset(job: Job, arrays: list[Arrays], chains: int, draws: np.ndarray) -> xr.Dataset:
    parts = [
        label(own, draws, chains, problem, scaling, job.design)
        for own, (problem, scaling) in zip(arrays, job.parts, strict=True)
    ]
    return join_rounds(parts, job.data.rounds) if job.model.temporal == "separate" else parts[0]


def _r_hats_over_all_draws(job: Job, runs: list[Run]) -> Arrays:
    if not runs[0].sums or runs[0].stride == 1 or min(job.settings.chains, runs[0].draws) == 1:
        return {}
    arrays = [
        {
            name: r_hat_of_sums(sums, run.draws)[None, None]
            for name, sums in without_padding(run.sums, problem.layout, scaling).items()
        }
        for run, (problem, scaling) in zip(runs, job.parts, strict=True)
    ]
    labeled = _dataset(job, arrays, 1, np.arange(1))
    return {f"{R_HAT_PREFIX}{name}": variable.values[0, 0] for name, variable in labeled.data_vars.items()}


def assemble(job: Job, runs: list[Run]) -> Fit:
    state = _r_hats_over_all_draws(job, runs)
    for part, run in enumerate(runs):
        state |= prefixed(f"part{part}", position_arrays(job.sampler, run))
    numbers = np.arange(runs[0].draws)
    posterior, effects, stats = (
        _dataset(job, [joined(getattr(run, group)) for run in runs], job.settings.chains, numbers[::stride])
        for group, stride in (("posterior", 1), ("effects", runs[0].stride), ("stats", 1))
    )
    return Fit(job.data, job.design, job.model, job.priors, job.settings, posterior, effects, stats, state)


def runs_of(job: Job, fit: Fit) -> list[Run]:
    """The inverse of `assemble`."""

    def arrays(draws: xr.Dataset, part: int) -> dict[str, np.ndarray]:
        if job.model.temporal == "separate":
            period = job.data.rounds[part]
            draws = draws.sel(period=period)
            if "cell" in draws.dims:
                draws = draws.isel(cell=draws["cell_period"].values == period)
        return {str(name): variable.values for name, variable in draws.data_vars.items()}

    groups = fit.posterior, fit.effects, fit.sample_stats
    return [
        run_from_arrays(
            job.sampler,
            problem,
            group_of(fit.sampler_state, f"part{part}"),
            *(arrays(group, part) for group in groups),
        )
        for part, (problem, _) in enumerate(job.parts)
    ]


def _whole_chunks(draws: float) -> int:
    return ceil(draws / CHUNK_DRAWS) * CHUNK_DRAWS


def _most_draws(runs: list[Run]) -> int:
    return max((run.draws for run in runs), default=0)


class _Check(NamedTuple):
    fit: Fit
    converged: bool
    least_ess: float
    wanted: float
    """About the factor by which the chains must be longer."""
    nearly: bool = False
    """Whether only a few areas are left, and not worth waiting for: some have two modes of their own."""


class Driver:
    """Advances the runs of a job. `runs` is whole at every moment, so an interrupt can save it."""

    def __init__(
        self, job: Job, device: Devices, progress: bool, checkpoint: Checkpoint | None = None
    ) -> None:
        self.job, self.checkpoint = job, checkpoint
        self.runner = Runner(job.sampler, job.settings.chains, device)
        self.leader = not self.runner.spans_hosts or jax.process_index() == 0
        self.progress = Progress(progress and self.leader)
        self.runs: list[Run] = []
        self.target = 0
        """The number of draws at which convergence is next checked."""

    def run(self, draws: int | None, earlier: list[Run] | None = None) -> Fit:
        """Go on to `draws` for each chain; with None, until convergence or the cap.

        The chains continue from the `earlier` runs or from the checkpoint, whichever is further.
        """
        self.runs = earlier or []
        begun = _most_draws(self.runs)
        if draws is None and self.job.settings.approximate:
            draws = begun + self.job.sampler.most_sweeps
        if self.checkpoint is not None and (stored := self.checkpoint.read()):
            held = _most_draws(stored[0])
            if draws is not None and held > draws:
                raise InputError.of(
                    "checkpoint-has-more-draws", path=self.checkpoint.path, held=held, draws=draws
                )
            if held > begun or not earlier:
                self.runs, self.target = stored
        # One BLAS thread leaves the cores to the compiler, and makes results independent of their number.
        with self.runner, self.progress, threadpool_limits(1, "blas"):
            if not self.runs:
                self._start()
            try:
                fit = self._until_converged(begun) if draws is None else self._fixed(draws)
            except KeyboardInterrupt:
                self._save()
                raise
            self._save()
            return fit

    def _save(self, when_due: bool = False) -> None:
        if self.checkpoint is not None and self.leader:
            (self.checkpoint.write_if_due if when_due else self.checkpoint.write)(self.runs, self.target)

    def _start(self) -> None:
        job = self.job
        self.progress.stage("Finding a start")
        blank = blank_run(job.sampler, job.parts[0][0], job.settings.chains)
        self.runner.compile_ahead(blank.keys, blank.held, job.parts[0][0], blank.adaptation.tuning)
        self.runs = [
            start_run(job.sampler, problem, job.settings, self.runner.local_device, part)
            for part, (problem, _) in enumerate(job.parts)
        ]

    def _warm_up(self) -> None:
        for part, (problem, _) in enumerate(self.job.parts):
            while not self.runs[part].warm:
                run = self.runs[part] = warm_chunk(self.runs[part], problem, self.job.settings, self.runner)
                self.progress.stage("Warming up", run.sweep, run.adaptation.end or -1)
                self._save(when_due=True)

    def _draw(self, target: int) -> None:
        """First whatever warm-up is left, be the runs new, resumed or reopened."""
        self._warm_up()
        job = self.job
        # Doubling keeps the same area draws whether the chains get there in one run or in several.
        stride = self.runs[0].stride if _most_draws(self.runs) else 1
        keep_sums = job.most_area_draws < _AMPLE_AREA_DRAWS
        while ceil(target / stride) > job.most_area_draws:
            stride *= 2
        self.runs = [with_stride(run, stride) for run in self.runs]
        while any(run.draws < target for run in self.runs):
            part = int(np.argmin([run.draws for run in self.runs]))
            self.runs[part] = draw_chunk(
                self.runs[part], *job.parts[part], job.settings, self.runner, target, keep_sums
            )
            self.progress.stage("Sampling", self.runs[-1].draws, target, "draws")
            self._save(when_due=True)
        self.runs = [
            replace(
                run,
                posterior=(joined(run.posterior),),
                effects=(joined(run.effects),),
                stats=(joined(run.stats),),
            )
            for run in self.runs
        ]

    def _fixed(self, draws: int) -> Fit:
        self.target = 0
        self._draw(draws)
        return self._judged(assemble(self.job, self.runs))

    def _judged(self, fit: Fit) -> Fit:
        """With the diagnostics of its estimates, if the stop rule is on them."""
        if self.job.settings.until != "estimates" or fit.approximate:
            return fit
        return replace(fit, sampler_state={**fit.sampler_state, **diagnose_estimates(fit).stored()})

    def _check_estimates(self, fit: Fit) -> _Check:
        # A look at some of the areas is enough to tell that a large map has some way to go.
        every = fit.data.observed.size // _GLANCED_CELLS
        found = diagnose_estimates(fit, every) if every > 1 else None
        if found is None or (found.shortfall if self._waits(found) else found.shortfall_of_most) <= 1:
            fit = self._judged(fit)
            found = fit._estimates
        assert found is not None
        self.progress.note(f"ESS of the estimates {found.ess:.0f}, largest R-hat {found.largest_r_hat:.3f}")
        nearly = bool(found.slow_areas) and not self._waits(found)
        return _Check(fit, found.converged, found.least_ess, 1.1 * found.shortfall, nearly)

    def _waits(self, found: EstimateDiagnostics) -> bool:
        """Whether the chains would go on for the sake of a few areas."""
        had_time = self.target * self.job.settings.chains >= 4 * _FIRST_CHECK
        return len(self.job.data.areas) <= VAST_AREAS and not (had_time and self._is_stuck(found.least_ess))

    def _is_stuck(self, least_ess: float) -> bool:
        return not least_ess > _STUCK_ESS_PER_CHAIN * self.job.settings.chains

    def _check_parameters(self, fit: Fit) -> _Check:
        table = diagnose(fit.posterior)
        least, largest = table["ess"].min(), table["r_hat"].max()
        self.progress.note(f"least ESS {least:.0f}, largest R-hat {largest:.3f}")
        wanted = np.nanmax([1.1 * LEAST_ESS / least, 0.8 * (largest - 1) / (MOST_R_HAT - 1), 0])
        return _Check(fit, failures(table).empty and fit.converged, least, wanted)

    def _cap(self) -> int:
        """The most draws of a chain that the limits on sweeps and on gradients allow."""
        sampler = self.job.sampler
        cost = np.mean([sampler.gradients(run.stats[0]).mean() for run in self.runs])
        return _whole_chunks(min(sampler.most_sweeps, int(MOST_GRADIENTS / cost)) / self.job.settings.thin)

    def _until_converged(self, begun: int) -> Fit:
        """The cap counts from `begun` draws."""
        settings = self.job.settings
        first = max(_FIRST_CHECK / settings.chains, _FEWEST_CHECKED_DRAWS)
        first = _whole_chunks(min(first, self.job.sampler.most_sweeps / settings.thin))
        self.target = max(self.target or first, _most_draws(self.runs))
        check = self._check_estimates if settings.until == "estimates" else self._check_parameters
        while True:
            self._draw(self.target)
            fit, converged, least, wanted, nearly = check(assemble(self.job, self.runs))
            if nearly and not begun:
                return fit
            if not begun and self.target == first and wanted > _BAD_START:
                pairs = zip(self.runs, self.job.parts, strict=True)
                further = [reopened(run, problem, self.job.sampler, settings) for run, (problem, _) in pairs]
                if all(further):
                    self.runs = list(filter(None, further))
                    continue
            cap = begun + self._cap()
            # Chains that are this far apart a quarter of the way will not meet by the cap.
            hopeless = self.target >= begun + self._cap() / 4 and self._is_stuck(least)
            if converged or self.target >= cap or hopeless:
                return fit if fit._estimates else self._judged(fit)
            self.target = min(cap, _whole_chunks(self.target * np.clip(wanted, 1.2, 2)))
