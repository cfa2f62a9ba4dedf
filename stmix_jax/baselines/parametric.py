"""Spatial Dagum and Singh-Maddala models: each area has its own three parameters, like its neighbors'."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.income_data import IncomeData
from ..errors import ConvergenceWarning, warn
from ..model.formula.design import build_design
from ..model.spatial import build_graph, padded_size, row_standardize
from ..posterior.batches import slices
from ..result.convergence import failures, verdict
from ..result.settings import Settings
from ..summaries.counts import predictive_columns
from ..summaries.tables import interval_columns
from .burr import SIGNS, class_log_shares, measure
from .burr_sampler import sample
from .burr_target import MEDIAN_VARIANCE, SHAPE_MEAN, SHAPE_VARIANCE, Problem
from .direct import midpoints
from .layout import MEASURES, check_arguments, chosen_measures, complete_table, orthogonal_basis, seeded


class RoundFit(NamedTuple):
    sign: int
    theta: Float[np.ndarray, "3 area sample"]
    converged: bool


def dagum(
    data: IncomeData,
    formula: str = "1",
    measures: str | Iterable[str] = MEASURES,
    *,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit a Dagum distribution to every area, with parameters that vary smoothly over space.

    The log median, the log of the lower tail's index and the log of the upper tail's index less one each have
    a SAR area effect. Each round is fitted alone, by four chains of Hamiltonian Monte Carlo.
    `validate(models="dagum")` scores the model's predicted counts.

    Args:
        data: The counts, neighbors and covariates.
        formula: Terms of the log median, as in `fit`. No term is penalized.
        measures: Any of `"mean"`, `"median"` and `"gini"`.
        level: The probability within the equal-tailed interval.
        draws: Draws a chain. By default, until the chains meet `fit`'s rule of convergence, at most 3,000.
        seed: Seed of the chains.

    Returns:
        A row for every area, round and measure, in the layout of `summarize`.

    Warns:
        ConvergenceWarning: For each round whose chains have not converged.
        StmixWarning: For each round with fewer than four classes.
    """
    return _estimates("dagum", data, formula, measures, level, draws, seed)


def singh_maddala(
    data: IncomeData,
    formula: str = "1",
    measures: str | Iterable[str] = MEASURES,
    *,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit a Singh-Maddala distribution to every area, with parameters that vary smoothly over space.

    Apart from the distribution, the model, the arguments and the result are those of `dagum`.
    """
    return _estimates("singh_maddala", data, formula, measures, level, draws, seed)


def _estimates(
    family: str,
    data: IncomeData,
    formula: str,
    measures: str | Iterable[str],
    level: float,
    draws: int | None,
    seed: int,
) -> pd.DataFrame:
    check_arguments(data, level)
    names = chosen_measures(measures)
    fits = (fit_round(family, data, formula, period, draws=draws, seed=seed) for period in data.rounds)
    columns = (
        {name: interval_columns(measure(name, fit.theta.astype(float), fit.sign), level) for name in names}
        for fit in fits
    )
    return complete_table(data, data.rounds, columns)


def fit_round(
    family: str, data: IncomeData, formula: str, period: float, *, draws: int | None = None, seed: int = 0
) -> RoundFit:
    draws, cells, index = Settings(draws=draws).draws, data.cells, int(np.searchsorted(data.rounds, period))
    here = np.flatnonzero(cells.round == index)
    if np.unique(cells.edges[here]).size < 5:
        warn("too-few-classes-for-family", family=family, period=period)
    basis = orthogonal_basis(build_design(data, formula).at(period), cells.area[here])
    directions = basis.shape[1]
    loading = np.zeros((directions + 2, 3, len(data.areas)))
    loading[:directions, 0], loading[-2, 1], loading[-1, 2] = basis.T, 1, 1
    typical = np.average(np.log(midpoints(cells)[0][here]), weights=cells.counts[here])
    padded = np.resize(here, padded_size(len(here)))
    problem = Problem(
        sign=np.array(float(SIGNS[family])),
        area=cells.area[padded].astype(np.int32),
        inner_log_edges=np.log(cells.edges[padded, 1:-1]).T.copy(),
        counts=cells.counts[padded].T * (np.arange(len(padded)) < len(here)),
        loading=loading,
        prior_mean=np.array([typical, *np.zeros(directions - 1), SHAPE_MEAN, SHAPE_MEAN]),
        prior_precision=1 / np.repeat([MEDIAN_VARIANCE, SHAPE_VARIANCE], [directions, 2]),
        graph=build_graph(data.adjacency),
    )
    rng = seeded(seed).spawn(index + 1)[index]
    theta, diagnostics = sample(problem, row_standardize(data.adjacency), data.areas, draws, rng)
    if not (converged := failures(diagnostics).empty):
        found = verdict(diagnostics)
        warn("family-not-converged", ConvergenceWarning, family=family, period=period, verdict=found)
    return RoundFit(SIGNS[family], theta, converged)


def predict_round(
    fit: RoundFit, data: IncomeData, cells: np.ndarray, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """The numbers of `predict_counts` for some of `data.cells`, which the fit need not have seen."""
    area, edges, counts = (field[cells] for field in (data.cells.area, data.cells.edges, data.cells.counts))
    predicted = []
    for chunk in slices(len(area), 64):
        theta = fit.theta[:, area[chunk]].astype(float)
        shares = np.exp(class_log_shares(theta, np.log(edges[chunk, 1:-1]).T[..., None], fit.sign))
        pairs = zip(np.moveaxis(shares, 1, 0), counts[chunk].sum(1), strict=True)
        predicted += [predictive_columns(own, total, level, rng).T for own, total in pairs]
    real = np.isfinite(edges[:, :-1])
    table = pd.DataFrame(np.array(predicted)[real], columns=["estimate", "sd", "low", "high"])
    return table.assign(count=counts[real])
