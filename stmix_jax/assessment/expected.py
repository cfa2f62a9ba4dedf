"""The class probabilities that a fit gives its own observed area-rounds."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..cores import in_threads
from ..model.usual_classes import tables_of
from ..posterior.batches import Batches
from ..posterior.effects import FitDraws
from ..result.fit import Fit
from ..summaries.counts import chunks_of, class_probabilities

Shares = Float[np.ndarray, "cell group draw"]


def map_shares(
    fit: Fit, draws: int | None, function: Callable[[Int[np.ndarray, " cell"], Shares], object]
) -> list:
    """`function(cells, shares)` over chunks of `fit.data.cells`, in their order.

    The shares are those that a new sample of the same households would follow: with the class factors, and
    with the class departures drawn given the counts.
    """
    cells, tables = fit.data.cells, tables_of(fit.data)
    batches = Batches(FitDraws(fit, list(tables), draws))

    def apply(task: tuple[float, Int[np.ndarray, " cell"]]) -> object:
        period, chunk = task
        incomes = batches.of_areas(period, cells.area[chunk])
        return function(chunk, class_probabilities(incomes, cells.edges[chunk]))

    return list(in_threads(apply, chunks_of(tables, batches.samples)))
