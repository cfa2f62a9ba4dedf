"""Choosing each area-round's own classes from among subtotals and the classes of other rounds."""

from enum import IntEnum

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...errors import InputError


class State(IntEnum):
    """What an entry says about its class."""

    POSITIVE = 0
    ZERO = 1
    DASH = 2
    """Zero, or a place holder."""
    WITHHELD = 3
    BLANK = 4


def own_classes(
    keys: pd.DataFrame,
    cell: Int[np.ndarray, " entry"],
    spans: Float[np.ndarray, "entry 2"],
    value: Float[np.ndarray, " entry"],
    state: Int[np.ndarray, " entry"],
    rounding: float,
    source: str,
) -> Bool[np.ndarray, " entry"]:
    """The entries that make up each cell's finest complete set of classes.

    A cell without such a set keeps all of its entries, so that the usual checks name the fault.
    """
    keep = np.ones(len(cell), dtype=bool)
    (rank, lowers), uppers = pd.factorize(spans[:, 0], sort=True), spans[:, 1]
    if (uppers <= np.append(lowers[1:], np.inf)[rank]).all() and (state <= State.ZERO).all():
        return keep
    order = np.lexsort((uppers, rank, cell))
    overlaps = (np.diff(cell[order]) == 0) & (spans[order[1:], 0] < spans[order[:-1], 1] * (1 - 1e-9))
    order = order[np.isin(cell[order], cell[order[1:]][overlaps])]
    # Cells with the same classes in the same states are decided once.
    alike: dict[bytes, list[np.ndarray]] = {}
    described = np.column_stack([spans, state])
    for entries in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1) if len(order) else []:
        alike.setdefault(described[entries].tobytes(), []).append(entries)
    for members in alike.values():
        entries, first = np.array(members), members[0]
        lower, upper = _snapped(*spans[first].T)
        chosen = _best_tiling(lower, upper, state[first])
        if chosen is None:
            keep[entries] = (state[first] < State.BLANK) | (state[first] == State.BLANK).all()
            continue
        keep[entries] = chosen
        if (state[first][chosen] >= State.WITHHELD).any():
            continue
        for extra in np.flatnonzero(~chosen & (state[first] == State.POSITIVE)):
            touching = (lower < upper[extra]) & (upper > lower[extra])
            parts = chosen & touching
            excess = value[entries[:, extra]] - value[entries[:, parts]].sum(axis=1)
            slack = rounding * (parts.sum() + 1) + 0.01 * value[entries[:, extra]]
            is_sum = lower[parts].min() == lower[extra] and upper[parts].max() == upper[extra]
            # A class whose fellows are withheld is only a part of the wider class that stands in for them.
            within = (lower >= lower[parts].min()) & (upper <= upper[parts].max())
            is_part = (touching | within)[state[first] >= State.WITHHELD].any()
            if (bad := np.abs(excess) > slack if is_sum else (excess > slack) | (not is_part)).any():
                row = entries[bad.argmax()]
                this, other = spans[row[extra]], spans[row[parts][0]]
                raise InputError.of(
                    "classes-cumulative"
                    if max(np.isinf(upper).sum(), (lower == 0).sum()) >= max(len(lower) - 1, 3)
                    else "not-a-subtotal",
                    source=source,
                    cell=keys.iloc[[cell[row[0]]]],
                    this=this,
                    other=other,
                    count=value[row[extra]],
                    others=value[row[parts]].sum(),
                )
    return keep


def _snapped(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges on which 'to 14,999' meets 'from 15,000', and 'from 10,001' is 'from 10,000'."""
    lower = np.where((lower == 1) & (upper >= 100) & (upper[lower == 0].min(initial=100) > 1), 0.0, lower)
    starts = np.unique(lower)
    starts = starts[np.diff(starts, prepend=-np.inf) > 1.001e-3 * starts]
    following = np.append(starts, np.inf)[np.searchsorted(starts, upper * (1 - 1e-9))]
    # A class that reaches past every start but is not open leads nowhere.
    upper = np.where(np.isinf(following), upper, following)
    return starts[np.searchsorted(starts, lower, side="right") - 1], upper


def _best_tiling(lower: np.ndarray, upper: np.ndarray, state: np.ndarray) -> np.ndarray | None:
    """The path of classes from the lowest edge to infinity with the fewest gaps and the most figures."""
    holds = (lower[:, None] <= lower) & (upper <= upper[:, None])
    numbers = state <= State.ZERO
    if ((holds & holds.T)[np.ix_(numbers, numbers)].sum(axis=1) > 1).any():
        return None
    # A zero over finer counts only holds a place, and so do dashes under a withheld figure.
    idle = np.isin(state, [State.ZERO, State.DASH]) & (holds & (state == State.POSITIVE)).any(axis=1)
    hidden = (state == State.WITHHELD) & ~(holds & numbers).any(axis=1)
    idle |= (state == State.DASH) & holds[hidden].any(axis=0)
    best: dict[float, tuple[tuple[int, ...], list[int]]] = {lower.min(): ((0, 0, 0, 0), [])}
    for entry in np.argsort(lower, kind="stable"):
        if idle[entry] or lower[entry] not in best or upper[entry] <= lower[entry]:
            continue
        score, path = best[lower[entry]]
        its = state[entry]
        gain = (-int(its == State.BLANK), -int(its == State.WITHHELD), int(its == State.POSITIVE), 1)
        score = tuple(map(sum, zip(score, gain, strict=True)))
        if upper[entry] not in best or score > best[upper[entry]][0]:
            best[upper[entry]] = score, [*path, entry]
    return np.isin(np.arange(len(lower)), best[np.inf][1]) if np.inf in best else None
