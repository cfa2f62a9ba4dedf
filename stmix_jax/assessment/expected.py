"""The class probabilities that a fit gives its own observed area-rounds."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..cores import in_threads
from ..posterior.batches import BATCH, Batches, slices
from ..result.fit import Fit
from ..summaries.counts import class_probabilities

Shares = Float[np.ndarray, "cell group draw"]


def map_shares(
    fit: Fit, draws: int | None, function: Callable[[Int[np.ndarray, " cell"], Shares], object]
) -> list:
    """`function(cells, shares)` over chunks of `fit.data.cells`, in their order.

    The shares are those that a new sample of the same households would follow: with the class factors, and
    with the class departures drawn given the counts.
    """
    cells, batches = fit.data.cells, Batches(fit, fit.data.rounds, draws)
    by_round = [np.flatnonzero(cells.round == index) for index in range(len(fit.data.rounds))]
    chunks = [here[part] for here in by_round for part in slices(len(here), BATCH // batches.samples)]

    def apply(chunk: Int[np.ndarray, " cell"]) -> object:
        incomes = batches.of_areas(fit.data.rounds[cells.round[chunk[0]]], cells.area[chunk])
        return function(chunk, class_probabilities(incomes, cells.edges[chunk]))

    return list(in_threads(apply, chunks))
