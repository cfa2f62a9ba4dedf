"""A log-normal for each area and round alone, by importance sampling of all of them at once."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtr, softmax
from scipy.stats import norm, qmc

from ..data.income_data import IncomeData
from ..errors import ConvergenceWarning, warn
from ..posterior.batches import slices
from ..summaries.tables import named_intervals, stacked_intervals
from .direct import midpoints
from .layout import MEASURES, check_arguments, chosen_measures, doubted_cells, estimates_table, seeded

LOCATION_VARIANCE, SCALE_RATE = 100.0, 1.0
POINTS, LEAST_ESS, SMALL_SAMPLE = (512, 4096, 32_768), 400, 50
PROPOSAL_DF = 8

Edges = Float[np.ndarray, "cell edge"]
Counts = Float[np.ndarray, "cell group"]


def lognormal(
    data: IncomeData, measures: str | Iterable[str] = MEASURES, *, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """Fit a log-normal to each observed area and round, using no other's counts.

    The priors are N(0, 100) for the mean of log income, centered on that of all areas, and Exp(1) for its
    standard deviation.

    Args:
        data: The counts.
        measures: Any of `"mean"`, `"median"` and `"gini"`.
        level: The probability within the equal-tailed interval.
        seed: Seed of the quasi-random points that integrate over each posterior.

    Returns:
        A row for each observed area, round and measure, in the layout of `summarize`.

    Warns:
        ConvergenceWarning: If an area's counts say so little that its effective sample size stays under 400,
            or that a posterior standard deviation is over twice the estimate.
    """
    check_arguments(data, level)
    names, cells, rng = chosen_measures(measures), data.cells, seeded(seed)
    log_middle = np.log(midpoints(cells)[0])
    center = np.average(log_middle, weights=cells.counts)
    with np.errstate(divide="ignore"):
        log_edges = np.log(cells.edges) - center  # the prior is centered on a typical income
    mean, covariance = _laplace(log_edges, cells.counts, log_middle - center)

    intervals, ess = np.empty((len(mean), len(names), 4)), np.zeros(len(mean))
    small = cells.counts.sum(1) < SMALL_SAMPLE
    # Areas with few households are far from normal: they get more points, and a proposal refitted to them.
    for count in POINTS:
        points, log_proposal = _student_points(count, rng)
        pending = np.flatnonzero((ess < LEAST_ESS) | (small & (count == POINTS[1])))
        for chunk in slices(len(pending), POINTS[-1] // count):
            some = pending[chunk]
            theta = mean[some, :, None] + np.linalg.cholesky(covariance[some]) @ points
            weight = softmax(
                _log_posterior(log_edges[some], cells.counts[some], theta) - log_proposal, axis=1
            )
            ess[some] = 1 / (weight**2).sum(1)
            location, log_scale = _resample(theta, weight)
            with np.errstate(over="ignore"):
                values = [_measure(name, location + center, np.exp(log_scale)) for name in names]
            intervals[some] = stacked_intervals(np.stack(values, axis=1), level)
            mean[some] = np.einsum("cp,cip->ci", weight, theta)
            offset = theta - mean[some, :, None]
            covariance[some] = covariance[some] / 4 + 2 * (weight[:, None] * offset) @ offset.mT

    columns = {name: named_intervals(intervals[:, index]) for index, name in enumerate(names)}
    doubtful = (ess < LEAST_ESS) | ~(intervals[..., 1] < 2 * intervals[..., 0]).all(1)
    if doubtful.any():
        warn("too-few-for-lognormal", ConvergenceWarning, **doubted_cells(data, doubtful))
    return estimates_table(data, cells.area, data.rounds[cells.round], columns)


def _measure(name: str, location: np.ndarray, scale: np.ndarray) -> np.ndarray:
    if name == "gini":
        return 2 * ndtr(scale / np.sqrt(2)) - 1
    return np.exp(location + scale**2 / 2 if name == "mean" else location)


def _class_shares(z: Float[np.ndarray, "cell edge ..."]) -> Float[np.ndarray, "cell group ..."]:
    """Differences of the normal distribution function, from the nearer tail so that none rounds to zero."""
    upper = z > 0
    signed_tail = np.where(upper, -1.0, 1.0) * ndtr(-np.abs(z))
    return np.maximum(np.diff(signed_tail, axis=1) + np.diff(upper, axis=1), 1e-300)


def _log_posterior(
    log_edges: Edges, counts: Counts, theta: Float[np.ndarray, "cell 2 point"]
) -> Float[np.ndarray, "cell point"]:
    """Of theta = (location, log scale)."""
    location, log_scale = theta[:, 0], theta[:, 1]
    scale = np.exp(log_scale.clip(-100, 100))
    z = (log_edges[..., None] - location[:, None]) / scale[:, None]
    log_prior = log_scale - SCALE_RATE * scale - location**2 / (2 * LOCATION_VARIANCE)
    return log_prior + np.einsum("cg,cgp->cp", counts, np.log(_class_shares(z)))


def _laplace(
    log_edges: Edges, counts: Counts, log_middle: Float[np.ndarray, "cell group"]
) -> tuple[Float[np.ndarray, "cell 2"], Float[np.ndarray, "cell 2 2"]]:
    """The posterior mode and covariance by Fisher scoring, from the moments of the midpoints."""
    size = counts.sum(1)
    location = np.average(log_middle, axis=1, weights=counts)
    variance = np.average((log_middle - location[:, None]) ** 2, axis=1, weights=counts)
    theta = np.column_stack([location, np.log(variance + 0.05) / 2])
    for _ in range(30):
        scale = np.exp(theta[:, 1:])
        z = ((log_edges - theta[:, :1]) / scale).clip(-30, 30)
        share = _class_shares(z)
        slope = -np.diff(np.stack([norm.pdf(z) / scale, norm.pdf(z) * z], axis=1), axis=2)
        score = slope / share[:, None]
        gradient = np.einsum("cg,cig->ci", counts, score)
        gradient += np.column_stack([-theta[:, 0] / LOCATION_VARIANCE, 1 - SCALE_RATE * scale[:, 0]])
        precision = size[:, None, None] * score @ slope.mT + np.diag([1 / LOCATION_VARIANCE, 1])
        step = np.linalg.solve(precision, gradient[..., None])[..., 0]
        theta += 0.7 * step / np.maximum(1, 2 * np.abs(step).max(1, keepdims=True))
    return theta, np.linalg.inv(precision)


def _student_points(
    count: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "2 point"], Float[np.ndarray, " point"]]:
    """Sobol points of a bivariate Student distribution, and their log density up to a constant."""
    turn, outside = qmc.Sobol(2, seed=rng).random(count).T
    growth = (1 - outside) ** (-2 / PROPOSAL_DF)
    radius, angle = np.sqrt(PROPOSAL_DF * (growth - 1)), 2 * np.pi * turn
    return radius * np.stack([np.cos(angle), np.sin(angle)]), -(PROPOSAL_DF / 2 + 1) * np.log(growth)


def _resample(
    theta: Float[np.ndarray, "cell 2 point"], weight: Float[np.ndarray, "cell point"]
) -> Float[np.ndarray, "2 cell sample"]:
    """Equally weighted draws, by systematic resampling to four times as many so that little is lost."""
    samples = 4 * weight.shape[1]
    copies = np.diff(np.rint(weight.cumsum(1) * samples).astype(int), axis=1, prepend=0)
    repeated = np.repeat(theta.transpose(1, 0, 2).reshape(2, -1), copies.ravel(), axis=1)
    return repeated.reshape(2, len(weight), samples)
