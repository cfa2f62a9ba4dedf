"""Class factors by neighborhood, for the departures that neighbors share.

Were departures independent, they would average out of a region, whose intervals would be too narrow.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

BySlot = Float[np.ndarray, "round slot area"]
_LARGEST_DEPARTURE = 3.0


class RegionalFactors(NamedTuple):
    mean: BySlot
    sd: BySlot
    """Both of their logs."""
    center: Int[np.ndarray, " area"]
    """The area of its neighborhood whose noise each area takes."""


def regional_factors(adjacency: sparse.csr_array, departure: BySlot, precision: BySlot) -> RegionalFactors:
    """Each area's is the shrunken mean of the relative departures within two steps of it.

    A slot's prior variance is the covariance between an area's departure and those of the others there.
    """
    near = adjacency + sparse.eye_array(adjacency.shape[0])
    near = sparse.csr_array((near @ near > 0).astype(float))
    weighted = precision * np.minimum(departure, _LARGEST_DEPARTURE)
    total, known = (
        (each.reshape(-1, near.shape[0]) @ near).reshape(each.shape) for each in (weighted, precision)
    )
    products, pairs = (
        (own * (around - own)).sum(axis=(0, 2), keepdims=True)
        for own, around in ((weighted, total), (precision, known))
    )
    variance = 1 / (known + 1 / np.maximum(products / np.maximum(pairs, 1e-9), 1e-12))
    center = (near * (1 + np.random.default_rng(0).random(near.shape[0]))).argmax(axis=1)
    return RegionalFactors(total * variance, np.sqrt(variance), center)
