"""The same mixtures under other labels of the components."""

import numpy as np
from jaxtyping import Int

from .layout import Layout, Parameters


def relabel(layout: Layout, point: Parameters, order: Int[np.ndarray, " component"]) -> Parameters:
    """With the components in `order`; the first becomes the reference."""
    point = Parameters(*map(np.array, point))
    for effect in layout.effects:
        values = layout.values(point, effect)
        hyper_rows = [
            each for each in (layout.scale_indices(effect), layout.rho_indices(effect)) if each.size
        ]
        if effect.enters.rows == "component":
            values[:], source = values[order], order
        elif effect.enters.rows == "contrast":
            full = np.concatenate([np.zeros_like(values[:1]), values])[order]
            values[:] = full[1:] - full[0]
            # The old reference takes over the hyperparameters of the new one.
            source = np.where(order[1:] == 0, order[0], order[1:]) - 1
        else:
            continue
        for rows in hyper_rows:
            point.hyper[rows] = point.hyper[rows[source]]
    return point
