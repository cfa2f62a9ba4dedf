"""Constants of each area that the model takes from the data before it is fitted."""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ..data.income_data import IncomeData
from ..distribution.mixture import FARTHEST
from .options import Model
from .spatial import model_adjacency
from .usual_classes import tables_of

# A household's log income has about this variance, and no table tells its area's mean better than this sd.
_HOUSEHOLD_VARIANCE, _LEAST_SD = 1.0, 0.03
_CALM = 0.5
"""The variance that an area keeps where nothing moved, beside 1 for the usual movement."""


def class_centers(log_edges: Float[np.ndarray, "edge cell"]) -> Float[np.ndarray, "income_class cell"]:
    """A rough log income for each class: its middle, or half a unit into an open one."""
    real = np.where(log_edges < FARTHEST, log_edges, np.nan)
    lower = np.concatenate([real[:1] - 1, real])
    upper = np.concatenate([real, np.full_like(real[:1], np.nan)])
    return np.nan_to_num(np.where(np.isnan(upper), lower + 0.5, (lower + upper) / 2))


def log_households(data: IncomeData) -> Float[np.ndarray, " area"]:
    """The mean over an area's tables. An area without counts has the mean of the others."""
    cells, areas = data.cells, len(data.areas)
    tables = np.bincount(cells.area, minlength=areas)
    logs = np.bincount(cells.area, np.log(cells.households), areas) / np.maximum(tables, 1)
    return np.where(tables > 0, logs, logs[tables > 0].mean())


def relative_sizes(data: IncomeData) -> Float[np.ndarray, " area"]:
    return (logs := log_households(data)) - logs.mean()


def volatility(data: IncomeData, model: Model) -> Float[np.ndarray, " area"]:
    """The factor on an area's trend and swings: how far its neighborhood's incomes moved, against all others.

    Booms are rare, large and regional, so one normal prior would flatten them or make all areas noisy. This
    is the scale that a heavy-tailed prior would find, taken from the tables' rough mean log incomes.
    """
    cells, areas = data.cells, len(data.areas)
    if not model.area_swings:
        return np.ones(areas)
    sample = cells.counts.sum(axis=1)
    moves = (class_centers(np.log(cells.edges[:, 1:-1].T)) * cells.counts.T).sum(axis=0) / sample
    tables = np.bincount(cells.area, minlength=areas)[cells.area]
    weight = (tables > 1) / (_HOUSEHOLD_VARIANCE / sample + _LEAST_SD**2) + 1e-12
    for _ in range(3):
        for own in tables_of(data).values():
            moves[own] -= np.average(moves[own], weights=weight[own])
        moves -= (
            (np.bincount(cells.area, weight * moves)[cells.area])
            / np.bincount(cells.area, weight)[cells.area]
        )
    by_round = np.zeros((3, areas, len(data.rounds)))
    for back in range(data.spans.max()):
        own = data.spans > back
        by_round[:, cells.area[own], cells.round[own] - back] = np.array(
            [weight, weight * moves, weight * (1 - 1 / tables)]
        )[:, own]
    links = model_adjacency(data.adjacency, model) + sparse.eye_array(areas)
    total = links @ by_round[0]
    if not (told := total > 1e-6).any():
        return np.ones(areas)
    total = np.where(told, total, 1)
    squares, noise = (links @ by_round[1] / total) ** 2, links.power(2) @ by_round[2] / total**2
    usual = max(np.mean(squares - noise, where=told), 0) + noise
    surprise = np.divide(squares, usual, out=np.ones_like(squares), where=told).mean(axis=1)
    return np.sqrt((_CALM + surprise) / (_CALM + 1))
