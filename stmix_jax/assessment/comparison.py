"""Comparing fits by posterior predictive loss and PSIS-LOO, and choosing the number of components."""

import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..chains import fitting
from ..chains.doubts import MisfitWarning
from ..data.income_data import IncomeData
from ..errors import ConvergenceWarning, InputError, warn
from ..messages import Message
from ..model.options import model_name
from ..posterior.batches import DEFAULT_DRAWS
from ..posterior.selection import as_list
from ..result.fit import Fit, check_fit
from ..result.settings import Settings
from ..summaries.arviz_export import exported
from .expected import Shares, map_shares

TOLERANCE = 0.05
SHORT_RUN = {"warmup": 100, "draws": 200}
"""Enough for the loss, which settles long before the parameters of spare components do."""
SMALL_SAMPLE = 500
"""Misfit to a larger sample, which speaks for itself, counts no more. Chosen on two states' counties."""
HIGH_PARETO_K, MOST_HIGH_K = 0.7, 0.1
FEWEST_LOO_DRAWS = 100


def compare(
    fits: Mapping[str, Fit] | Iterable[Fit], *, loo: bool = True, draws: int | None = DEFAULT_DRAWS
) -> pd.DataFrame:
    """Score fits of the same counts, whatever their formulas, models and numbers of components.

    Args:
        fits: Fits by name, or a list of them, which are then named after their model, formula and K.
        loo: Add PSIS-LOO, which leaves out one area-round at a time.
        draws: The most posterior draws to use. `None` uses all.

    Returns:
        A row for each fit, in the order given. `ppl` is the paper's posterior predictive loss and `log_ppl`
        its log; lower is better. `elpd_loo` is the expected log predictive density; higher is better.
        `elpd_difference` is measured from the best fit, and the `_se` columns are standard errors. `p_loo` is
        the effective number of parameters, and `high_pareto_k` the share of area-rounds whose leave-one-out
        estimate is unreliable (Pareto k over 0.7). `converged` is the fit's own.
        If any is a preview, a column `approximate` says which. Class departures leave `ppl` nearly the same
        for all fits, so if any has them, go by `log_mixture_ppl`: the log loss without them, in samples of at
        most 500 households.

    Raises:
        InputError: If the fits are of different counts.

    Warns:
        ConvergenceWarning: If a fit has not converged.
        StmixWarning: If `high_pareto_k` is over a tenth, as it is for data with a single round.
    """
    listed = list(fits.values()) if isinstance(fits, Mapping) else as_list(fits)
    if not listed:
        raise InputError.of("no-fits-to-compare")
    for fit in listed:
        check_fit(fit)
        fit.design.check_as_fitted()
    names = [
        f"{model_name(fit.model)}, {fit.design.formula}, K = {fit.settings.components}" for fit in listed
    ]
    names = list(fits) if isinstance(fits, Mapping) else names
    for name, fit in zip(names[1:], listed[1:], strict=True):
        own, first = fit.data.counts, listed[0].data.counts
        same_cells = np.array_equal(own[["area", "period"]], first[["area", "period"]])
        if not (same_cells and np.allclose(own["count"], first["count"], rtol=1e-9, atol=0)):
            raise InputError.of("fits-of-other-counts", name=name, first=names[0])
    departs = any(fit.model.class_departures for fit in listed)
    table = _tabulate([_score(fit, loo, departs, draws) for fit in listed])
    table.insert(0, "name", names)
    if len(unsettled := table["name"][[not (fit.converged or fit.approximate) for fit in listed]]):
        warn("scores-not-converged", ConvergenceWarning, names=list(map(repr, unsettled)))
    return table


def choose_components(
    data: IncomeData,
    formula: str | None = None,
    components: Iterable[int] = range(2, 7),
    *,
    tolerance: float = TOLERANCE,
    loo: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit several numbers of components, and choose the one at the elbow of the posterior predictive loss.

    The elbow is the smallest K from which no larger one lowers `log_ppl` by more than `tolerance` for each
    added component. With class departures, which absorb any misfit, `log_mixture_ppl` takes its place.

    Args:
        data: The data.
        formula: As in `fit`.
        components: The values of K, at least two.
        tolerance: The fall in `log_ppl` that a component must earn. The default is about 5% of the loss.
        loo: Add PSIS-LOO. It does not enter the choice.
        **options: Passed to `fit`. Unless `draws` is given, each K gets a short run of 100 warm-up sweeps and
            200 draws, because the chains of a K that is too large may never converge. With
            `sampler="variational"` each gets a preview instead.

    Returns:
        A row for each K, with the columns of `compare` but for `name`, and the `seconds` that its fit took.
        `chosen` is true in one row. After a short run `converged` is often false: fit the chosen K again
        for estimates.

    Warns:
        ConvergenceWarning: If the chains, each taken alone, do not all choose the same K.
        StmixWarning: If the loss still falls at the largest K, or as `compare` does.
    """
    candidates = sorted({Settings(components=each).components for each in as_list(components)})
    if len(candidates) < 2:
        raise InputError.of("no-choice-of-components", components=components)
    if not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise InputError.of("unusable-tolerance", tolerance=tolerance)
    formula = fitting.formula_or_intercept(data, formula)
    preview = Settings(sampler=options.get("sampler", Settings.sampler)).approximate
    options = options if "draws" in options or preview else SHORT_RUN | options

    def fit_and_score(count: int) -> dict[str, Any]:
        began = time.perf_counter()
        fit = fit_one_of_many(data, formula, components=count, **options)
        return {"seconds": time.perf_counter() - began} | _score(fit, loo, fit.model.class_departures)

    table = _tabulate(scores := list(map(fit_and_score, candidates)))
    chosen = elbow(np.array(candidates), table.get("log_mixture_ppl", table["log_ppl"]).to_numpy(), tolerance)
    if chosen == candidates[-1]:
        warn("loss-still-falling", chosen=chosen)
    by_chain = np.log([score["by_chain"] for score in scores]).T
    votes = sorted({chosen, *(elbow(np.array(candidates), losses, tolerance) for losses in by_chain)})
    if len(votes) > 1 or (len(by_chain) == 1 and not table["converged"].all()):
        cause = Message("chains-choose-apart" if votes[1:] else "choice-of-one-chain", votes=votes)
        warn("components-not-settled", ConvergenceWarning, chosen=chosen, cause=cause)
    return table.assign(chosen=table["components"] == chosen)


def fit_one_of_many(data: IncomeData, formula: str, **options: Any) -> Fit:
    """A fit whose convergence the caller reports, together with that of the others."""
    if options.get("checkpoint") is not None:
        raise InputError.of("shared-checkpoint")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", MisfitWarning)
        return fitting.fit(data, formula, **options)


def elbow(components: Int[np.ndarray, " fit"], log_ppl: Float[np.ndarray, " fit"], tolerance: float) -> int:
    """The rule of `choose_components`, which comes to a charge of `tolerance` a component."""
    return int(components[np.argmin(log_ppl + tolerance * components)])


def predictive_losses(fit: Fit, draws: int | None, most: float = np.inf) -> Float[np.ndarray, " 1+chain"]:
    """The loss from all draws, and then from each chain's. Samples are scaled down to `most` households."""
    counts = fit.data.cells.counts * np.minimum(most / fit.data.cells.counts.sum(1, keepdims=True), 1)

    def loss(cells: np.ndarray, shares: Shares) -> float:
        size, mean = counts[cells].sum(1, keepdims=True), shares.mean(-1)
        variance = size * mean * (1 - mean) + size * (size - 1) * shares.var(-1)
        return variance.sum() / len(counts) + ((counts[cells] - size * mean) ** 2).sum() / (len(counts) + 1)

    def losses(cells: np.ndarray, shares: Shares) -> list[float]:
        chains = np.array_split(shares, min(fit.effects.sizes["chain"], shares.shape[-1]), axis=-1)
        return [loss(cells, each) for each in (shares, *chains)]

    return np.sum(map_shares(fit, draws, losses), axis=0)


def _score(fit: Fit, loo: bool, departs: bool, draws: int | None = DEFAULT_DRAWS) -> dict[str, Any]:
    """All that a comparison needs of a fit, so that the fit itself can be let go."""
    loss, *by_chain = predictive_losses(fit, draws)
    score = {"components": fit.settings.components, "ppl": loss, "log_ppl": np.log(loss)}
    if departs:
        mixture = replace(fit, posterior=fit.posterior.drop_vars("concentration", errors="ignore"))
        loss, *by_chain = predictive_losses(mixture, draws, SMALL_SAMPLE)
        score["log_mixture_ppl"] = np.log(loss)
    score |= {"by_chain": by_chain, "converged": fit.converged, "approximate": fit.approximate}
    return score | (_leave_one_out(fit, draws) if loo else {})


def _leave_one_out(fit: Fit, draws: int | None) -> dict[str, Any]:
    """`pointwise` is each area-round's log predictive density."""
    import arviz

    chains, length = fit.effects.sizes["chain"], fit.effects.sizes["draw"]
    kept = length if draws is None else min(length, draws // chains)
    if chains * kept < FEWEST_LOO_DRAWS:
        raise InputError.of("too-few-loo-draws", fewest=FEWEST_LOO_DRAWS, draws=chains * kept)
    thinned = replace(fit, effects=fit.effects.isel(draw=np.arange(kept) * length // kept))
    container = exported(thinned, log_likelihood=True)
    # ArviZ's warnings about Pareto k become one of ours, with a remedy.
    with warnings.catch_warnings(action="ignore", category=UserWarning), np.errstate(all="ignore"):
        is_old = arviz.__version__.startswith("0.")
        result = arviz.loo(container, pointwise=True, reff=1.0, **({"scale": "log"} if is_old else {}))
    pointwise, effective = (result.loo_i, result.p_loo) if is_old else (result.elpd_i, result.p)
    high = np.mean(~(result.pareto_k.values <= HIGH_PARETO_K))
    return {"pointwise": pointwise.values, "p_loo": float(effective), "high_pareto_k": high}


def without_needless_flag(table: pd.DataFrame) -> pd.DataFrame:
    """The column `approximate` appears only where some row is."""
    return table if table["approximate"].any() else table.drop(columns="approximate")


def _tabulate(scores: list[dict[str, Any]]) -> pd.DataFrame:
    table = without_needless_flag(pd.DataFrame(scores).drop(columns="by_chain"))
    if "pointwise" in table:
        pointwise = np.stack(table.pop("pointwise"))
        difference = pointwise - pointwise[pointwise.sum(1).argmax()]
        for name, values in {"elpd_loo": pointwise, "elpd_difference": difference}.items():
            table[name], table[f"{name}_se"] = values.sum(1), np.sqrt(values.shape[1] * values.var(1))
        if (share := table["high_pareto_k"].max()) > MOST_HIGH_K:
            warn("unreliable-loo", share=share)
    last = table.filter(["p_loo", "high_pareto_k", "converged", "seconds"])
    return table.drop(columns=last.columns).join(last)
