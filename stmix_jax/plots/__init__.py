"""Figures on matplotlib. Each function draws on the axes it is given, or on new ones, and returns them."""

from .checks import crude, loss, predictive_check, sensitivity
from .choropleth import maps
from .estimates import intervals, spread, trend
from .mixture import components, density, lorenz, weights
from .parameters import posteriors, time_effects, traces

__all__ = [
    "components",
    "crude",
    "density",
    "intervals",
    "lorenz",
    "loss",
    "maps",
    "posteriors",
    "predictive_check",
    "sensitivity",
    "spread",
    "time_effects",
    "traces",
    "trend",
    "weights",
]
