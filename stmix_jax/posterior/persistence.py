"""What a finished fit learns from its draws about the years that it has not seen."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..model.options import is_continuous
from ..model.usual_classes import tabled_rounds
from ..result.fit import Fit
from .block import Block, mixture_of
from .effects import PRIOR_PASS_THROUGH, Channels, FitDraws
from .lasting import Tables
from .timeline import GAP_OF_ONE_ROUND

_DRAWS, _AREAS = 24, 500
_LOG_REACHES = np.linspace(-3, 2.5, 34)
"""Relative to the median of the prior, which is log-normal with sd 1."""
_LARGEST_RESIDUAL = 5.0
# The prior of the sd of the map's level over five years: its scale, and the number of gaps that it is worth.
_LEVEL_SD, _LEVEL_GAPS = 0.04, 2


def departure_reach(source: FitDraws) -> float:
    """The posterior mean of its log, from how an area's departures go together in its tables."""
    tables, timeline = Tables(source), source.timeline
    several = np.flatnonzero((tables.cell >= 0).sum(axis=1) > 1)
    if tables.concentration is None or not len(several):
        return timeline.usual_reach
    areas = several[np.argsort(-tables.sample[several].sum(axis=1), kind="stable")[:_AREAS]]
    block, sample, kappa = Block(source, areas), tables.sample[areas], tables.typical_concentration()[areas]
    free = np.where(sample > 0, tables.slots.member[tables.cell[areas], -1], np.inf)
    residuals = np.empty((*sample.shape, tables.slots.count * source.samples))
    for table in range(len(tables.periods)):
        expected, departure = tables.observed(table, block)
        scaled = (np.sqrt(expected) * departure).swapaxes(0, 1).reshape(len(areas), -1)
        limit = _LARGEST_RESIDUAL * np.sqrt(1 + sample[:, [table]] / kappa)
        residuals[:, table] = np.clip(np.sqrt(sample[:, [table]]) * scaled, -limit, limit)
    residuals /= np.sqrt(free * source.samples)[..., None]
    squares, loading = residuals @ residuals.mT, np.sqrt(sample / kappa)[..., None] * tables.years

    def log_likelihood(reach: float) -> float:
        covariance = np.eye(sample.shape[1]) + loading @ timeline.correlation(reach) @ loading.mT
        misfit = np.linalg.solve(covariance, squares).trace(axis1=1, axis2=2)
        return float(-free.min(axis=1) @ (np.linalg.slogdet(covariance)[1] + misfit) / 2)

    # A shorter reach than half a gap looks the same in the rounds.
    reaches = np.maximum(timeline.usual_reach * np.exp(_LOG_REACHES), timeline.gap / 2)
    logs = np.array([log_likelihood(each) for each in reaches]) - _LOG_REACHES**2 / 2
    return float(np.exp(np.average(np.log(reaches), weights=np.exp(logs - logs.max()))))


def _level(channels: Channels) -> Float[np.ndarray, " draw"]:
    """The mean log income of the areas."""
    mixture = mixture_of(channels)
    return (mixture.weight * mixture.location).sum(axis=0).mean(axis=0)


def pass_through(source: FitDraws) -> tuple[float, float]:
    """The part of the covariates' common change that reaches incomes, as the shapes of a beta distribution.

    Coefficients come from differences between areas. What they make of a change in all areas is set against
    what the map's level did between the rounds, with a uniform prior from none of it to all.
    """
    data, design = source.fit.data, source.fit.design
    rounds, observed = data.rounds[tabled_rounds(data)], np.unique(data.cells.area)
    if len(rounds) == 1:
        return PRIOR_PASS_THROUGH
    block = Block(source, observed[:: 1 + len(observed) // _AREAS])
    channels = [block.channels(each) for each in rounds]
    levels, growth = (
        np.array([_level(each) for each in channels]),
        np.diff([*map(design.common_at, rounds)], axis=0),
    )
    moved = map(source.with_terms, channels, rounds, growth[:, None], [block.draws] * len(growth))
    promised = np.array([_level(each) for each in moved]) - levels[:-1]
    shares = (np.arange(50) + 0.5) / 50
    misses = (np.diff(levels, axis=0) - shares[:, None, None] * promised) ** 2
    squares = (misses * GAP_OF_ONE_ROUND / np.diff(rounds)[:, None]).sum(axis=1) + _LEVEL_GAPS * _LEVEL_SD**2
    weights = (squares / squares.min(axis=0)) ** (-(len(growth) + _LEVEL_GAPS) / 2)
    weights = (weights / weights.sum(axis=0)).mean(axis=1)
    mean = weights @ shares
    total = mean * (1 - mean) / (weights @ (shares - mean) ** 2 + 1e-4) - 1
    return float(mean * total), float((1 - mean) * total)


def with_persistence(fit: Fit) -> Fit:
    """With `departure_reach` and `pass_through` among the attributes of its posterior, if it has them."""
    source, learned = FitDraws(fit, fit.data.rounds, _DRAWS), dict[str, object]()
    if is_continuous(fit.model):
        learned["departure_reach"] = departure_reach(source)
    if fit.model.damped_growth and fit.design.common is not None and fit.model.temporal != "separate":
        learned["pass_through"] = np.array(pass_through(source))
    return replace(fit, posterior=fit.posterior.assign_attrs(learned))
