"""Parts of a map as problems of their own, on which the search for a start is cheap."""

from dataclasses import replace

import numpy as np
from jaxtyping import Int
from scipy import sparse

from ..model.problem import Problem
from ..model.spatial import build_graph, weight_matrix

_FEWEST_AREAS = 120
_PATCHES = 48


def _restricted(problem: Problem, areas: Int[np.ndarray, " area"], weights: sparse.csr_array) -> Problem:
    """To these sorted areas, with their counts alone: other observations may pool cells beyond them."""
    cells = np.flatnonzero(problem.counts.any(axis=0) & np.isin(problem.area, areas))
    names = "round", "log_edges", "counts", "basis", "usual_classes", "local_factors"
    arrays = {name: getattr(problem, name)[..., cells] for name in names}
    arrays |= {
        "area": np.searchsorted(areas, problem.area[cells]),
        "volatility": problem.volatility[areas],
        "observed": np.isin(areas, problem.area[cells]),
    }
    return replace(problem, graph=build_graph(weights), others=(), **arrays)


def scattered_sample(problem: Problem, rng: np.random.Generator, cells: int) -> Problem:
    """Random observed areas with about this many cells, and independent effects."""
    filled = problem.counts.any(axis=0)
    areas = np.unique(problem.area[filled])
    areas = np.sort(rng.permutation(areas)[: max(_FEWEST_AREAS, cells * len(areas) // filled.sum())])
    return _restricted(problem, areas, sparse.csr_array((len(areas),) * 2))


def patches(problem: Problem, rng: np.random.Generator, observed: int) -> Problem:
    """The areas nearest to a few random ones, with their links; this many of them are observed."""
    weights, counted = weight_matrix(problem.graph), np.unique(problem.area[problem.counts.any(axis=0)])
    # A map of many separate pieces needs a center in more of them.
    centers = rng.permutation(counted)
    for count in _PATCHES * 2 ** np.arange(20):
        distance = sparse.csgraph.dijkstra(weights, indices=centers[:count], unweighted=True, min_only=True)
        if np.isfinite(distance[counted]).sum() >= observed:
            break
    order = np.argsort(distance + rng.random(len(distance)))
    areas = np.sort(order[: 1 + np.searchsorted(np.isin(order, counted).cumsum(), observed)])
    within = weights[areas][:, areas]
    return _restricted(problem, areas, sparse.diags_array(1 / np.maximum(within.sum(axis=1), 1e-12)) @ within)
