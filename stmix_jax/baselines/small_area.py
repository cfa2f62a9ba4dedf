"""The paper's two small-area models for the crude mean income."""

from collections.abc import Mapping
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import expit, log_expit

from ..data.income_data import IncomeData
from ..errors import InputError
from ..io.areas import locate
from ..model.formula.design import build_design
from ..model.spatial import build_graph, log_determinant, row_standardize
from ..posterior.regions import read_by_area
from ..posterior.selection import Periods, TableLike, chosen_periods, warn_of_far_periods
from ..summaries.tables import interval_columns
from .direct import crude_moments
from .latent_gaussian import GaussianPrior, Hyperparameters, draw_effects
from .layout import check_arguments, complete_table, orthogonal_basis, seeded

DRAWS = 2000
COEFFICIENT_SD, FIRST_STATE_VARIANCE = 1e4, 10.0


def space_time(
    data: IncomeData,
    formula: str = "1",
    *,
    periods: Periods = None,
    level: float = 0.95,
    unit: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Smooth the crude means with a regression, a SAR area effect and a random walk in time.

    The variances of both effects have IG(1, 1) priors. The draws are independent, so nothing has to converge.

    Args:
        data: The counts, neighbors and covariates.
        formula: The regression's terms, as in `fit`. No term is penalized.
        periods: Any periods that have covariates. By default, the survey rounds.
        level: The probability within the equal-tailed interval.
        unit: The amount of income that the priors count as 1. By default a quarter of the average crude mean,
            so that the currency does not matter. The paper's is 1.
        seed: Seed of the draws.

    Returns:
        The mean income of every area in each period, in the layout of `summarize`.
    """
    check_arguments(data, level)
    rng, wanted, cells, size = seeded(seed), chosen_periods(data, periods), data.cells, len(data.areas)
    warn_of_far_periods(data, wanted)
    value, variance, unit = _crude_in_units(data, unit)
    times, design = np.union1d(data.rounds, wanted), build_design(data, formula)
    observed = np.searchsorted(times, data.rounds)[cells.round] * size + cells.area
    basis = orthogonal_basis(np.vstack([design.at(time) for time in times]), observed)
    time, area = np.divmod(np.arange(len(basis)), size)
    loading = sparse.hstack([_indicators(area), _indicators(time), sparse.csr_array(basis)], format="csr")

    graph, weights = build_graph(data.adjacency), row_standardize(data.adjacency)
    gaps = np.diff(times) / (np.median(np.diff(data.rounds)) if len(data.rounds) > 1 else 1)
    # The first row picks the walk at the first round; the others are its steps.
    identity = np.eye(len(times))
    walk = np.vstack([identity[np.searchsorted(times, data.rounds[0])], np.diff(identity, axis=0)])
    differences = sparse.block_diag([sparse.eye_array(size), walk, sparse.eye_array(basis.shape[1])], "csr")
    differences.eliminate_zeros()
    neighbors = weights.copy()
    neighbors.resize(differences.shape)

    def prior(hyperparameters: Hyperparameters) -> GaussianPrior:
        area_variance, step_variance = np.exp(hyperparameters[:2])
        logit = hyperparameters[2:]
        variances = np.concatenate(
            [
                np.full(size, area_variance),
                [FIRST_STATE_VARIANCE + step_variance],
                step_variance * gaps,
                np.full(basis.shape[1], COEFFICIENT_SD**2),
            ]
        )
        root, log_constant = _scaled_prior(variances, hyperparameters[:2])
        log_constant += float((log_determinant(graph, logit) + log_expit(logit) + log_expit(-logit))[0])
        return GaussianPrior(root @ (differences - expit(logit[0]) * neighbors), log_constant)

    start = np.array([-2.0, -1.0, 0.0])
    effects = unit * draw_effects(loading[observed], value, variance, prior, start, DRAWS, rng)
    means = (loading[time == index] @ effects for index in np.searchsorted(times, wanted))
    return complete_table(data, wanted, [{"mean": interval_columns(each, level)} for each in means])


def two_fold(
    data: IncomeData,
    blocks: TableLike | Mapping[str, object],
    formula: str = "1",
    *,
    level: float = 0.95,
    unit: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Smooth each round's crude means with a regression, a block effect and an area effect.

    Both effects are independent normals whose variances have IG(1, 1) priors. Each round is fitted alone.

    Args:
        data: The counts and covariates.
        blocks: A table with `area` and `block`, or a mapping from area to block, such as its prefecture.
            Every area is in exactly one.
        formula: The regression's terms, as in `fit`. No term is penalized.
        level: The probability within the equal-tailed interval.
        unit: As in `space_time`.
        seed: Seed of the draws.

    Returns:
        The mean income of every area in each round, in the layout of `summarize`.
    """
    check_arguments(data, level)
    rng, block, design = seeded(seed), _read_blocks(data, blocks), build_design(data, formula)
    value, variance, unit = _crude_in_units(data, unit)
    effects, columns = [_indicators(np.arange(len(block))), _indicators(block)], []

    def prior(sizes: list[int], log_variances: Hyperparameters) -> GaussianPrior:
        return _scaled_prior(np.repeat([*np.exp(log_variances), COEFFICIENT_SD**2], sizes), log_variances)

    for index, period in enumerate(data.rounds):
        here, start = data.cells.round == index, np.full(2, -1.5)
        observed = data.cells.area[here]
        parts = [*effects, sparse.csr_array(orthogonal_basis(design.at(period), observed))]
        loading, own = sparse.hstack(parts, format="csr"), partial(prior, [part.shape[1] for part in parts])
        draws = draw_effects(loading[observed], value[here], variance[here], own, start, DRAWS, rng)
        columns.append({"mean": interval_columns(unit * (loading @ draws), level)})
    return complete_table(data, data.rounds, columns)


def _scaled_prior(variances: Float[np.ndarray, " effect"], log_variances: Hyperparameters) -> GaussianPrior:
    """Independent effects, with IG(1, 1) priors on the variances whose logs are given."""
    log_prior = -np.sum(log_variances + np.exp(-log_variances))
    return GaussianPrior(
        sparse.diags_array(variances**-0.5, format="csr"), log_prior - np.log(variances).sum() / 2
    )


def _indicators(group: Int[np.ndarray, " row"]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))


def _crude_in_units(
    data: IncomeData, unit: float | None
) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, " cell"], float]:
    if unit is not None and not (isinstance(unit, Real) and 0 < unit < np.inf):
        raise InputError.of("unusable-prior-unit", unit=unit)
    mean, variance = crude_moments(data)
    unit = float(mean.mean() / 4 if unit is None else unit)
    if not 0.01 < mean.mean() / unit < 1000:
        raise InputError.of("prior-unit-off-scale", unit=unit, mean=mean.mean())
    return mean / unit, variance / unit**2, unit


def _read_blocks(data: IncomeData, blocks: TableLike | Mapping[str, object]) -> Int[np.ndarray, " area"]:
    pairs = read_by_area(blocks, "blocks", "block").dropna()
    pairs = (
        pairs.assign(area=locate(pairs["area"], data.areas, "blocks")).drop_duplicates().sort_values("area")
    )
    times = np.bincount(pairs["area"], minlength=len(data.areas))
    if (times != 1).any():
        area = int((times != 1).argmax())
        raise InputError.of("area-not-in-one-block", area=data.areas[area], blocks=times[area])
    return pd.factorize(pairs["block"])[0]
