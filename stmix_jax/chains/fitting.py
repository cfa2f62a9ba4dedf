"""`fit` and `extend`."""

import os
from dataclasses import replace

import numpy as np

from ..data.income_data import IncomeData
from ..devices import Devices
from ..errors import InputError, warn
from ..model.formula.derived_terms import model_design
from ..model.formula.design import Design, build_design
from ..model.hyperparameters import Priors
from ..model.options import Model, has_overlapping_effects, resolve_model, sees_within_classes
from ..posterior.persistence import with_persistence
from ..result.estimate_rule import FEWEST_AREA_DRAWS
from ..result.fit import Fit, check_data, check_fit
from ..result.packing import rounded
from ..result.settings import Settings, whole_number
from .checkpoint import Checkpoint, as_begun
from .doubts import warn_of_doubts
from .driver import Driver, runs_of
from .job import Job, check_device_memory, check_memory, prepare


def fit(
    data: IncomeData,
    formula: str | Design | None = None,
    *,
    components: int = 3,
    model: Model | str = "standard",
    priors: Priors | None = None,
    sampler: str = "collapsed",
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    until: str | None = None,
    thin: int = 1,
    area_draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    device: Devices = None,
    precision: str = "mixed",
    generator: str = "jax",
    exact_incomes: bool = False,
) -> Fit:
    """Draw from the posterior of the spatio-temporal log-normal mixture.

    Args:
        data: The counts, neighbors and covariates.
        formula: The terms of each component's mean log income, in formulaic's notation, such as
            `"tax + I(tax**2)"`. `pspline(tax, df=10)` is a penalized spline. A formula is Python code;
            to refit without running any, give the `design` of an earlier fit of these areas. By default,
            or with "1", there are no covariates.
        components: K, the number of log-normals.
        model: A `Model`, or "standard" (the paper's), "two_way", "spatial_only" or "extended".
        priors: The hyperparameters; by default the paper's.
        sampler: "collapsed" (HMC on the counts' likelihood), "polya_gamma" (the paper's Gibbs sampler), or
            "variational" for a quick, approximate preview.
        chains: The number of chains.
        warmup: Sweeps dropped from each chain. By default the collapsed sampler takes as many as it needs,
            and the Pólya-gamma sampler 2,000.
        draws: Draws kept from each chain. By default chains run until they have converged, or to a cap of
            20,000 sweeps or 600,000 gradients each (Pólya-gamma: 100,000 sweeps). A preview makes 100.
        until: What must converge: "estimates" (each area's quantiles and class shares, the default of the
            extended model and of those near it) or "parameters" (the default of the others).
        thin: Sweeps for each draw kept.
        area_draws: The most draws of the area effects that each chain keeps, every 2nd, 4th, 8th, ...
            By default as many as fit in 256 MB, or 128 if that is more. From 32 MB on they are rounded, by
            about a hundredth of their sd.
        seed: The same seed gives the same fit on a CPU.
        progress: Whether to show a progress bar.
        checkpoint: A file to which the chains are saved every few seconds and on Ctrl-C. If it exists, the
            fit resumes from it and gives the draws of an unbroken run.
        device: "cpu", "gpu", or some of `jax.devices()`. By default all devices of JAX's default back end.
        precision: "mixed" computes the collapsed sampler's forces in float32 and its Metropolis test in
            float64, which leaves it exact. "float64" computes everything in float64.
        generator: The source of Pólya-gamma draws: "jax", or "polyagamma" for that package on the host.
        exact_incomes: Make the Pólya-gamma sampler draw every latent income, however large the counts.

    Returns:
        The fit. If it has not converged, a `ConvergenceWarning` says what to try. Another warning
        comes if the counts contradict the model.
    """
    check_data(data)
    if not isinstance(priors, Priors | None):
        raise InputError.of("not-priors", kind=type(priors).__name__)
    model = resolve_model(model)
    settings = Settings(
        components=components,
        sampler=sampler,
        chains=chains,
        warmup=warmup,
        draws=draws,
        until="parameters" if until is None else until,
        thin=thin,
        area_draws=area_draws,
        seed=seed,
        precision=precision,
        generator=generator,
        exact_incomes=exact_incomes,
    )
    model, settings = as_begun(checkpoint, data, model, _with_stop_rule(settings, model, until), until)
    design = (
        formula if isinstance(formula, Design) else build_design(data, formula_or_intercept(data, formula))
    )
    if not np.array_equal(design.areas, data.areas):
        raise InputError.of("design-of-other-areas")
    if data.class_means is not None and not sees_within_classes(model):
        warn("class-totals-unused")
    job = prepare(data, model_design(data, design, model), model, priors or Priors(), settings)
    return _sampled(job, None, progress, checkpoint, device)


def extend(
    fit: Fit,
    draws: int | None = None,
    *,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    device: Devices = None,
) -> Fit:
    """Run the chains of a fit further. The result has the draws that one longer run would have had.

    Args:
        fit: A fit, fresh or loaded. It is left as it is.
        draws: Draws to add to each chain. By default chains run until they have converged, or to the cap
            of `fit` once more.
        progress: Whether to show a progress bar.
        checkpoint: As in `fit`. It may be the file that `fit` used.
        device: As in `fit`.

    Returns:
        A new fit with the earlier draws followed by the new ones.
    """
    check_fit(fit)
    total = None if draws is None else fit.posterior.sizes["draw"] + whole_number("draws", draws, 1, 10**8)
    job = prepare(fit.data, fit.design, fit.model, fit.priors, replace(fit.settings, draws=total))
    return _sampled(job, fit, progress, checkpoint, device)


def _with_stop_rule(settings: Settings, model: Model, asked: str | None) -> Settings:
    too_few = settings.area_draws is not None and settings.area_draws < FEWEST_AREA_DRAWS
    if asked == "estimates" and too_few:
        raise InputError.of("too-few-area-draws", draws=settings.area_draws, fewest=FEWEST_AREA_DRAWS)
    apt = has_overlapping_effects(model) and not too_few
    return replace(settings, until="estimates") if asked is None and apt else settings


def formula_or_intercept(data: IncomeData, formula: str | None) -> str:
    """No formula means no covariates, with a warning if the data have some."""
    if formula is not None:
        return formula
    if (table := getattr(data, "covariates", None)) is not None and len(columns := table.columns[2:]):
        warn("covariates-without-formula", columns=list(columns), first=str(columns[0]))
    return "1"


def _sampled(
    job: Job, earlier: Fit | None, progress: bool, checkpoint: str | os.PathLike[str] | None, device: Devices
) -> Fit:
    held = 0 if earlier is None else earlier.posterior.sizes["draw"]
    driver = Driver(job, device, progress, None if checkpoint is None else Checkpoint(checkpoint, job))
    check_memory(job, job.settings.draws or held + job.sampler.most_sweeps // job.settings.thin)
    check_device_memory(job, driver.runner.local_device, len(driver.runner.devices))
    fit = driver.run(job.settings.draws, None if earlier is None else runs_of(job, earlier))
    warn_of_doubts(fit, job, driver.runs)
    return with_persistence(replace(fit, effects=rounded(fit.effects), device=driver.runner.local_device))
