"""What a figure must say about the fit behind it."""

import numpy as np
import pandas as pd

from ..result.fit import Fit
from .style import Look, Panels, is_own

APPROXIMATE = "Approximate fit: a preview, not for publication"
_LOOK: Look = {"color": "#A63F00", "fontsize": "small"}


def caveat(source: Fit | pd.DataFrame, parameters: bool = False) -> str | None:
    if isinstance(source, pd.DataFrame):
        return APPROXIMATE if "approximate" in source and source["approximate"].any() else None
    if source.approximate:
        return APPROXIMATE
    if not source.converged:
        return "The fit has not converged"
    if parameters and not source.parameters_converged:
        return "The estimates have converged, but these parameters have not"
    return None


def add_caveat(ax: Panels, *sources: Fit | pd.DataFrame, parameters: bool = False) -> None:
    """Label a figure of fits or tables that are not final. `parameters` says that it shows parameters."""
    text = "; ".join(dict.fromkeys(filter(None, (caveat(each, parameters) for each in sources))))
    first = np.ravel(np.array(ax, dtype=object))[0]
    if text and is_own(first):
        first.figure.supxlabel(text, **_LOOK)
    elif text:
        # The margins of the caller's figure may be in use.
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
        label = first.text(0.01, 0.01, text, transform=first.transAxes, va="bottom", bbox=box, **_LOOK)
        label.set(in_layout=False, zorder=10)
