"""What a figure must say about the fit behind it."""

import numpy as np
import pandas as pd

from ..messages import Message
from ..result.fit import Fit
from .style import Look, Panels, is_own

_LOOK: Look = {"color": "#A63F00", "fontsize": "small"}


def _caveat(source: Fit | pd.DataFrame, parameters: bool) -> Message | None:
    if np.any(getattr(source, "approximate", False)):  # a fit's property, or a table's column
        return Message("figure-of-preview")
    if isinstance(source, pd.DataFrame):
        return None
    if not source.converged:
        return Message("figure-not-converged")
    return Message("figure-of-unsettled") if parameters and not source.parameters_converged else None


def add_caveat(ax: Panels, *sources: Fit | pd.DataFrame, parameters: bool = False) -> None:
    """Label a figure of fits or tables that are not final. `parameters` says that it shows parameters."""
    text = "; ".join(dict.fromkeys(filter(None, (_caveat(each, parameters) for each in sources))))
    first = np.ravel(np.array(ax, dtype=object))[0]
    if text and is_own(first):
        first.figure.supxlabel(text, **_LOOK)
    elif text:
        # The margins of the caller's figure may be in use.
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
        label = first.text(0.01, 0.01, text, transform=first.transAxes, va="bottom", bbox=box, **_LOOK)
        label.set(in_layout=False, zorder=10)
