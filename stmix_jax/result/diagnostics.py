"""Rank-normalized R-hat, and bulk and tail ESS (Vehtari et al. 2021), for thousands of parameters at once.

They equal ArviZ's, which takes seconds to import and loops over parameters.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.special import ndtri

from ..cores import in_threads

Draws = Float[np.ndarray, "chain draw *parameter"]
_Rows = Float[np.ndarray, "parameter chain draw"]
_BLOCK = 2**18
_FEWEST_DRAWS = 4


def _split(draws: Draws) -> _Rows:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    return np.ascontiguousarray(np.moveaxis(halves.reshape(len(halves), half, -1), -1, 0))


def _normal_scores(rows: _Rows) -> _Rows:
    flat = rows.reshape(len(rows), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # Rejected proposals repeat values; ties share their mean rank.
    index = np.arange(size, dtype=np.int32)
    changes = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first = np.maximum.accumulate(np.where(changes[:, :-1], index, 0), axis=1)
    last = np.minimum.accumulate(np.where(changes[:, 1:], index, size)[:, ::-1], axis=1)[:, ::-1]
    by_twice_rank = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_twice_rank[first + last], axis=1)
    return scores.reshape(rows.shape)


def _variance_ratio(rows: _Rows) -> Float[np.ndarray, " parameter"]:
    length = rows.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):
        between = rows.mean(axis=2).var(axis=1, ddof=1) / rows.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between + (length - 1) / length)


def _by_blocks(statistic: Callable[[_Rows], np.ndarray], draws: Draws) -> Float[np.ndarray, "*parameter"]:
    """A few parameters at a time, which bounds the memory."""
    flat = draws.reshape(*draws.shape[:2], -1)
    width = max(1, _BLOCK // (draws.shape[0] * draws.shape[1]))
    starts = range(0, flat.shape[2], width)
    values = in_threads(lambda start: statistic(_split(flat[..., start : start + width])), starts)
    return np.concatenate(list(values)).reshape(draws.shape[2:])


def _block_r_hat(rows: _Rows) -> Float[np.ndarray, " parameter"]:
    folded = np.abs(rows - np.median(rows, axis=(1, 2), keepdims=True))
    return np.maximum(*(_variance_ratio(_normal_scores(each)) for each in (rows, folded)))


def r_hat(draws: Draws) -> Float[np.ndarray, "*parameter"]:
    """The larger of the bulk and the tail R-hat; NaN for too few draws or a constant."""
    if draws.shape[1] < _FEWEST_DRAWS or not draws.size:
        return np.full(draws.shape[2:], np.nan)
    return _by_blocks(_block_r_hat, draws)


def slowness(draws: Float[np.ndarray, "chain draw series"], batches: int = 4) -> Float[np.ndarray, " series"]:
    """The share of the variance that lies between batches: of the draws, or of their absolute deviations.

    It ranks series much as R-hat does, at a small part of the cost.
    """
    batches = min(batches, draws.shape[1])
    length = draws.shape[1] // batches
    values, shares = draws[:, : batches * length].reshape(-1, length, draws.shape[2]), []
    for _ in range(2):
        values = values - values.mean(axis=(0, 1))
        total = np.einsum("bds,bds->s", values, values) / length
        shares.append((values.mean(axis=1) ** 2).sum(axis=0) / np.maximum(total, 1e-30))
        values = np.abs(values)
    return np.maximum(*shares)


def r_hat_of_sums(
    sums: Float[np.ndarray, "2 chain *parameter"], draws: int
) -> Float[np.ndarray, "*parameter"]:
    """Gelman and Rubin's plain R-hat, from each chain's sum and sum of squares. It takes two chains."""
    mean, mean_square = sums / draws
    within = (mean_square - mean**2).mean(axis=0) * draws / (draws - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(mean.var(axis=0, ddof=1) / within + (draws - 1) / draws)


def bulk_ess(draws: Draws) -> Float[np.ndarray, "*parameter"]:
    """The effective sample size, by Geyer's initial monotone sequence; NaN for too few draws."""
    if draws.shape[1] < 2 * _FEWEST_DRAWS or not draws.size:
        return np.full(draws.shape[2:], np.nan)
    return _by_blocks(lambda rows: _block_ess(_normal_scores(rows)), draws)


def tail_ess(draws: Draws) -> Float[np.ndarray, "*parameter"]:
    """The lesser effective sample size of the 5% and 95% quantiles."""
    if draws.shape[1] < 2 * _FEWEST_DRAWS or not draws.size:
        return np.full(draws.shape[2:], np.nan)
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.fmin(*(_by_blocks(_block_ess, (draws <= each).astype(np.float32)) for each in (low, high)))


def _block_ess(rows: _Rows) -> Float[np.ndarray, " parameter"]:
    _, chains, length = rows.shape
    size = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(rows - rows.mean(axis=2, keepdims=True), size)) ** 2
    covariance = fft.irfft(power.mean(axis=1), size)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + rows.mean(axis=2).var(axis=1, ddof=1)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    count = (length - 1) // 2
    pairs = correlation[:, : 2 * count].reshape(len(rows), count, 2).sum(axis=2)
    kept = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), count - 1)
    summed = np.where(np.arange(count) < kept[:, None], np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(correlation[np.arange(len(rows)), 2 * kept], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
