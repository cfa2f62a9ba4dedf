"""`lag(x, k)` in a formula: the same area's value k steps earlier.

Each lagged covariate becomes a column of its own before the formula is evaluated. A row without an earlier
value is then a row with a gap like any other, and cannot spoil `scale(lag(x))` or pass for a category.
"""

import ast
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...messages import Message
from .transforms import parse_expression

Lags = dict[str, tuple[str, int]]
"""By the name of each added column: its source, and the number of steps."""

_MARK = "__lagged_"
CONTEXT = {f"lag{_MARK}0": lambda values, offset=1: values}


def as_written(name: str) -> str:
    """A term's name without the marks of `with_lagged_columns`."""
    return re.sub(rf"{_MARK}m?\d+", "", name)


def with_lagged_columns(expression: str, columns: Collection[str], lags: Lags) -> str:
    """The expression with every column inside `lag(...)` renamed. The new names are added to `lags`."""
    if "lag(" not in expression:
        return expression
    tree, quoted = parse_expression(expression)

    def renamed(column: str, steps: int) -> str:
        if not steps or column not in columns:
            return column
        name = column + _MARK + str(steps).replace("-", "m")
        lags[name] = column, steps
        return name

    def visit(node: ast.AST, steps: int) -> None:
        match node:
            case ast.Call(func=ast.Name(id="lag") as function, args=[inner, *rest], keywords=keywords):
                function.id = next(iter(CONTEXT))
                visit(inner, steps + _offset([*rest, *(each.value for each in keywords)]))
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(column)) as argument]):
                argument.value = renamed(column, steps)
            case ast.Name(id=name):
                node.id = f"`{renamed(quoted[name], steps)}`" if name in quoted else renamed(name, steps)
            case _:
                for child in ast.iter_child_nodes(node):
                    visit(child, steps)

    visit(tree, 0)
    return ast.unparse(tree)


def _offset(arguments: list[ast.expr]) -> int:
    text = ", ".join(map(ast.unparse, arguments)) or "1"
    if not re.fullmatch(r"-?\d+", text):
        raise ValueError(Message("unusable-lag"))
    return int(text)


def lag_step(table: pd.DataFrame) -> float:
    """The shortest gap between the table's periods."""
    gaps = np.diff(np.unique(table["period"].to_numpy(float)))
    return float(gaps.min()) if gaps.size else 1.0


def add_lags(table: pd.DataFrame, lags: Lags, step: float) -> pd.DataFrame:
    """With a gap where the area has no row that many steps earlier."""
    periods, own = np.unique(table["period"].to_numpy(float), return_inverse=True)
    rows, added = pd.MultiIndex.from_arrays([table["area"], own]), {}
    for name, (column, steps) in lags.items():
        distance = np.abs(periods[:, None] - steps * step - periods[None, :])
        # Months written as decimals are not quite evenly spaced.
        earlier = np.where(distance.min(1) < step / 5, distance.argmin(1), -1)
        source = rows.get_indexer(pd.MultiIndex.from_arrays([table["area"], earlier[own]]))
        added[name] = table[column].iloc[source].set_axis(table.index).where(source >= 0)
    return table.assign(**added)
