"""The observed area-rounds as padded arrays, the layout that likelihoods work on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Cells(NamedTuple):
    """The observed area-rounds, sorted by round, then by any span, and then by area."""

    area: Int[np.ndarray, " cell"]
    """Position in `IncomeData.areas`."""
    round: Int[np.ndarray, " cell"]
    """Position in `IncomeData.rounds`."""
    edges: Float[np.ndarray, "cell edge"]
    """Class edges Z in prices of the base period: from 0 to inf, padded with inf."""
    counts: Float[np.ndarray, "cell group"]
    """Counts N on the sample scale, padded with 0."""
    households: Float[np.ndarray, " cell"]
    """The total D as published."""

    @property
    def are_unscaled(self) -> bool:
        """Whether the counts were taken as they are, so that an area's households are its sample."""
        return bool(np.allclose(self.households, self.counts.sum(axis=1)))


def last_two_edges(edges: Float[np.ndarray, "cell edge"]) -> Float[np.ndarray, "cell 2"]:
    """The last two finite edges of each row; a lone positive edge z gives (0.75 z, z)."""
    rows, last = np.arange(len(edges)), np.isfinite(edges).sum(axis=1) - 1
    top, below = edges[rows, last], edges[rows, last - 1]
    return np.column_stack([np.where(below > 0, below, 0.75 * top), top])
