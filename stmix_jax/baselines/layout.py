"""The arguments and the table of results that the competitors share."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.income_data import IncomeData
from ..errors import InputError
from ..posterior.selection import as_list
from ..result.settings import Settings
from ..summaries.tables import period_labels, status

MEASURES = ("mean", "median", "gini")


def check_data(data: IncomeData) -> None:
    if not isinstance(data, IncomeData):
        raise InputError(f"data must be an IncomeData, not {type(data).__name__}. Wrap your tables in one.")


def seeded(seed: int) -> np.random.Generator:
    return np.random.default_rng(Settings(seed=seed).seed)


def chosen_measures(measures: str | Iterable[str]) -> list[str]:
    names = as_list(measures)
    if not names or any(name not in MEASURES for name in names):
        raise InputError(f"The baselines estimate 'mean', 'median' and 'gini'; got {measures!r}. Use those.")
    return list(dict.fromkeys(names))


def describe_cell(data: IncomeData, cell: int) -> str:
    return f"area {data.areas[data.cells.area[cell]]!r} in {data.rounds[data.cells.round[cell]]:g}"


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
    parts, area = list(by_period), np.arange(len(data.areas))
    measures = {
        name: {column: np.concatenate([part[name][column] for part in parts]) for column in columns}
        for name, columns in parts[0].items()
    }
    return estimates_table(data, np.tile(area, len(periods)), np.repeat(periods, len(area)), measures)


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
        raise InputError(
            "The observed areas do not determine every coefficient of the formula: a term is constant or "
            "redundant among them, but not elsewhere. Drop that term, or merge rare categories."
        )
    return np.column_stack([np.ones(len(scaled)), scaled @ seen.T / strength[strength > 1e-9]])
