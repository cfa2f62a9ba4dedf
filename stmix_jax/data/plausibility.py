"""Doubts about the assembled data, whatever files they came from."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..errors import warn
from ..io.report import Note, Report
from .cells import Cells

_SETTLED_BY_A_SCALE = ("export-without-margins", "areas-without-margins")


def warn_again(notes: Iterable[str], has_scale: bool) -> None:
    """Raise the doubts that still hold, for a caller that kept the readers quiet."""
    for note in notes:
        if isinstance(note, Note) and note.is_doubt and not (has_scale and note.code in _SETTLED_BY_A_SCALE):
            warn(note)


def doubt_units(rounds: Float[np.ndarray, " round"], cells: Cells, report: Report) -> None:
    """Rounds from different files may have edges in different units, which a fit would take for growth."""
    middle = (cells.counts.cumsum(axis=1) < cells.counts.sum(axis=1, keepdims=True) / 2).sum(axis=1)
    rows = np.arange(len(middle))
    upper = cells.edges[rows, middle + 1]
    typical = (
        pd.Series(np.where(np.isinf(upper), cells.edges[rows, middle], upper))
        .groupby(cells.round)
        .median()
        .to_numpy()
    )
    rounds = rounds[np.unique(cells.round)]
    ratio = typical[1:] / typical[:-1]
    for step in np.flatnonzero((ratio > 30) | (ratio < 1 / 30)):
        report.doubt(
            "rounds-in-other-units", medians=typical[step : step + 2], rounds=rounds[step : step + 2]
        )
