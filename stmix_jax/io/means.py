"""Published mean incomes, from a table of their own or of counts."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..messages import Message
from .counts.entries import MOE_PER_SE, margin_column, margins_in
from .report import Report
from .sample_size import once_each, read_by_round


def load_means(source: Any, counted: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Columns area, period, label (the group's name, '' for an area alone), weight, mean and se."""
    table, means = read_by_round(source, "known_means", counted, report)
    is_counts = table.find("lower") is not None  # there 'se' and 'moe' belong to the counts
    se = table.find("se_mean", "mean_se", *(() if is_counts else ("se", "standard_error")))
    moe = margin_column(table, "moe_mean", "mean_moe", *(() if is_counts else ("moe", "margin_of_error")))
    error = moe if se is None else se
    if error is None:
        raise table.error("means-without-errors")
    if se is None and not is_counts and not table.keys[error][-1].isdigit():
        table.note("margin-level-assumed", remedy=Message("margin-level-in-heading"))
    group, weight = table.find("group"), table.find("weight", "households")
    means["label"] = "" if group is None else table.ids(group, allow_blank=True).to_numpy(object)
    weights = np.nan if weight is None else table.numbers(weight)
    mean = table.require("mean", "mean_income")
    means = means.assign(weight=np.where(means["label"] == "", 1.0, weights), mean=table.numbers(mean))
    means["se"] = margins_in(table, error) / (MOE_PER_SE if se is None else 1)
    for name, column in [("weight", weight), ("mean", mean), ("se", error)]:
        if column is not None:
            values = means[name].to_numpy()
            bad = np.isinf(values) | (values < 0 if name == "weight" else values <= 0)
            table.refuse(bad, column, "cell-not-positive")
    return once_each(table, means)


def refuse_unweighted(means: pd.DataFrame, of_shares: pd.DataFrame) -> None:
    """`of_shares` are the keys of the tables that have percentages, and no households to weigh them by."""
    pooled = means[(means["label"] != "") & means.duplicated(["period", "label"], keep=False)]
    # One area alone may have 100 households by chance.
    if len(of_shares) > 1 and len(
        found := pooled[pooled["weight"].isna()].merge(of_shares[["area", "period"]])
    ):
        raise InputError.of("group-of-percentages", areas=found["area"].unique())
