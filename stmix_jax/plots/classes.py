"""Breaks between the color classes of a map."""

import numpy as np
from jaxtyping import Float


def quantile_breaks(values: Float[np.ndarray, " value"], classes: int) -> Float[np.ndarray, " inner"]:
    """Round numbers that part the finite values into at most `classes` groups of about equal size."""
    values = np.sort(values[np.isfinite(values)])
    breaks = []
    for position in range(1, classes if len(values) else 0):
        # Rounding may move a break by a sixth of a class.
        low, exact, high = np.quantile(values, (position + np.array([-1, 0, 1]) / 6) / classes)
        breaks.append(_roundest(low, exact, high))
    inner = np.unique(breaks)
    return inner[inner > values[0]] if len(values) else inner


def _roundest(low: float, exact: float, high: float) -> float:
    largest = int(np.floor(np.log10(abs(exact) or 1)))
    for exponent in range(largest, largest - 6, -1):
        for step in (1, 0.5):
            unit = step * 10.0**exponent
            if low <= (rounded := float(f"{round(exact / unit) * unit:.12g}")) <= high:
                return rounded
    return rounded


def signed_breaks(values: Float[np.ndarray, " value"], classes: int) -> Float[np.ndarray, " inner"]:
    """Breaks at 0 and at the quantiles of the values' sizes, alike for rises and falls."""
    sizes = quantile_breaks(np.abs(values), (classes + 1) // 2)
    return np.concatenate([-sizes[::-1], [0], sizes])
