"""Small invented tables that the tests of the data folder share."""

import numpy as np
import pandas as pd


def counts_table(areas=("a", "b", "c"), periods=(2010, 2020), edges=(0, 10, 20, np.inf), counts=(30, 50, 20)):
    rows = [
        (area, period, lower, upper, count)
        for period in periods
        for area in areas
        for lower, upper, count in zip(edges[:-1], edges[1:], counts, strict=True)
    ]
    return pd.DataFrame(rows, columns=["area", "period", "lower", "upper", "count"]).astype(
        {"lower": float, "upper": float, "count": float}
    )


def covariates_table(areas=("a", "b", "c"), periods=(2010, 2020)):
    rows = [(area, period) for period in periods for area in areas]
    return pd.DataFrame(rows, columns=["area", "period"]).assign(x=np.arange(len(rows)) + 0.5)


def edge_list(*pairs):
    return pd.DataFrame(pairs, columns=["area", "neighbor"])


def write(folder, text, name="table.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def rows(table, *columns):
    return table[list(columns or ("area", "period", "lower", "upper", "count"))].to_numpy().tolist()


def notes(table):
    return "\n".join(table.attrs["notes"])


def links(table):
    return {tuple(pair) for pair in table.dropna().to_numpy().tolist()}
