"""`fit` and `extend`."""

import os
from dataclasses import replace

import numpy as np

from ..data.income_data import IncomeData
from ..devices import Devices
from ..errors import InputError, Option, warn
from ..messages.phrases import listing
from ..model.formula.derived_terms import model_design
from ..model.formula.design import Design, build_design
from ..model.hyperparameters import Priors
from ..model.options import PRESETS, Model, resolve_model
from ..result.estimate_rule import FEWEST_AREA_DRAWS
from ..result.fit import Fit
from ..result.settings import Settings, whole_number
from .checkpoint import Checkpoint, as_begun
from .doubts import warn_of_doubts
from .driver import Driver, runs_of
from .job import check_memory, prepare
from .run import Run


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
            extended model) or "parameters" (the default of the others).
        thin: Sweeps for each draw kept.
        area_draws: The most draws of the area effects that each chain keeps, every 2nd, 4th, 8th, ...
            By default as many as fit in 256 MB, or 128 if that is more.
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
    if not isinstance(data, IncomeData):
        raise InputError(f"data is a {type(data).__name__}. Wrap the counts in stmix.IncomeData(...) first.")
    if not isinstance(priors, Priors | None):
        raise InputError(
            f"priors is a {type(priors).__name__}. Give a record such as stmix.Priors(a_tau=2.5)."
        )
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
    model, settings = as_begun(checkpoint, data, model, _with_stop_rule(settings, model, until))
    design = (
        formula if isinstance(formula, Design) else build_design(data, formula_or_intercept(data, formula))
    )
    if not np.array_equal(design.areas, data.areas):
        raise InputError("The design was evaluated for other areas. Give the formula as text.")
    job = prepare(data, model_design(data, design, model), model, priors or Priors(), settings)
    check_memory(job, settings.draws or job.sampler.most_sweeps // settings.thin)
    store = None if checkpoint is None else Checkpoint(checkpoint, job)
    return _checked(Driver(job, device, progress, store), settings.draws)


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
    if not isinstance(fit, Fit):
        raise InputError(f"fit is a {type(fit).__name__}. Give the result of stmix.fit or stmix.load.")
    held = fit.posterior.sizes["draw"]
    total = None if draws is None else held + whole_number("draws", draws, 1, 10**8)
    job = prepare(fit.data, fit.design, fit.model, fit.priors, replace(fit.settings, draws=total))
    check_memory(job, total or held + job.sampler.most_sweeps // job.settings.thin)
    store = None if checkpoint is None else Checkpoint(checkpoint, job)
    return _checked(Driver(job, device, progress, store), total, runs_of(job, fit))


def _with_stop_rule(settings: Settings, model: Model, asked: str | None) -> Settings:
    too_few = settings.area_draws is not None and settings.area_draws < FEWEST_AREA_DRAWS
    if asked == "estimates" and too_few:
        raise InputError(
            Option("until", "estimates"),
            f" cannot judge {settings.area_draws} draws. Give area_draws={FEWEST_AREA_DRAWS} or more.",
        )
    extended = replace(model, tail=PRESETS["extended"].tail) == PRESETS["extended"]
    return replace(settings, until="estimates") if asked is None and extended and not too_few else settings


def formula_or_intercept(data: IncomeData, formula: str | None) -> str:
    """No formula means no covariates, with a warning if the data have some."""
    if formula is not None:
        return formula
    if (table := getattr(data, "covariates", None)) is not None and len(columns := table.columns[2:]):
        warn(
            f"The data have covariates ({listing(columns)}), but no formula was given, so none is used. Give "
            f"one such as {str(columns[0])!r}, or '1' to use none."
        )
    return "1"


def _checked(driver: Driver, draws: int | None, earlier: list[Run] | None = None) -> Fit:
    fit = driver.run(draws, earlier)
    warn_of_doubts(fit, driver.job, driver.runs)
    return fit
