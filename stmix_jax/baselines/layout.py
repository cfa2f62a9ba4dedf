"""The arguments and the table of results that the competitors share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.income_data import IncomeData
from ..errors import InputError
from ..posterior.selection import as_list
from ..result.fit import check_data
from ..result.settings import Settings
from ..summaries.tables import check_level, period_labels, status

MEASURES = ("mean", "median", "gini")


def seeded(seed: int) -> np.random.Generator:
    return np.random.default_rng(Settings(seed=seed).seed)


def check_arguments(data: IncomeData, level: float) -> None:
    check_data(data)
    check_level(level)
    refuse_windows(data)


def refuse_windows(data: IncomeData) -> None:
    if data.spans.max() > 1:
        raise InputError.of("baseline-of-windows")


def chosen_measures(measures: str | Iterable[str]) -> list[str]:
    names = as_list(measures)
    if not names or any(name not in MEASURES for name in names):
        raise InputError.of("unknown-baseline-measure", measures=measures)
    return list(dict.fromkeys(names))


def doubted_cells(data: IncomeData, doubted: Bool[np.ndarray, " cell"]) -> dict[str, Any]:
    """The facts of a warning: how many they are, and the first."""
    area, round = data.cells.area[doubted][0], data.cells.round[doubted][0]
    return {"count": doubted.sum(), "area": data.areas[area], "period": data.rounds[round]}


def estimates_table(
    data: IncomeData,
    area: Int[np.ndarray, " row"],
    period: Float[np.ndarray, " row"],
    measures: Mapping[str, Mapping[str, Float[np.ndarray, " row"]]],
) -> pd.DataFrame:
    """The layout and row order of `summarize`, from each measure's estimate, sd, low and high."""
    periods, column = np.unique(period, return_inverse=True)
    keys = {"area": data.areas[area], "period": period_labels(periods)[column]}
    statuses = status(data, periods)[area, column]
    parts = [
        pd.DataFrame({**keys, "measure": name, **columns, "status": statuses})
        for name, columns in measures.items()
    ]
    return pd.concat(parts).sort_values(["area", "period"], kind="stable", ignore_index=True)


def complete_table(
    data: IncomeData,
    periods: Float[np.ndarray, " period"],
    by_period: Iterable[Mapping[str, Mapping[str, Float[np.ndarray, " area"]]]],
) -> pd.DataFrame:
    """`estimates_table` for all areas in each period."""
    area = np.arange(len(data.areas))
    pairs = zip(periods, by_period, strict=True)
    parts = [estimates_table(data, area, np.full(len(area), period), own) for period, own in pairs]
    return pd.concat(parts).sort_values(["area", "period"], kind="stable", ignore_index=True)


def orthogonal_basis(
    covariates: Float[np.ndarray, "row term"], observed: Int[np.ndarray, " cell"]
) -> Float[np.ndarray, "row direction"]:
    """A constant and the covariates' principal directions, each with mean square 1 over the observed rows.

    The prior then means the same in any units, and repeated columns do no harm.
    """
    centered = covariates - covariates[observed].mean(0)
    size = np.abs(covariates).max(0)
    varying = np.abs(centered).max(0) > 1e-12 * size
    scaled = centered[:, varying] / np.abs(centered[:, varying]).max(0)
    _, strength, directions = np.linalg.svd(scaled[observed] / np.sqrt(len(observed)), full_matrices=False)
    seen = directions[strength > 1e-9]
    if np.abs(scaled - scaled @ seen.T @ seen).max(initial=0) > 1e-6:
        raise InputError.of("undetermined-coefficients")
    return np.column_stack([np.ones(len(scaled)), scaled @ seen.T / strength[strength > 1e-9]])
