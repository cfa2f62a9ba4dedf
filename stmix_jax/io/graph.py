"""Pairs of neighbors as links between positions, as a matrix, and in a few words."""

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..messages import Message


def areas_in(pairs: pd.DataFrame) -> set[str]:
    return {*pairs["area"].unique(), *pairs["neighbor"].unique()} - {""}


def links_among(pairs: pd.DataFrame, areas: np.ndarray) -> Int[np.ndarray, "link 2"]:
    """Positions in `areas` of each link's two ends: sorted, each link once, the smaller end first."""
    index = pd.Index(areas, dtype=object)
    ends = np.sort(np.column_stack([index.get_indexer(pairs[name]) for name in ("area", "neighbor")]), axis=1)
    ends = ends[(ends[:, 0] >= 0) & (ends[:, 0] != ends[:, 1])].astype(np.int64)
    return np.column_stack(np.divmod(np.unique(ends[:, 0] * len(areas) + ends[:, 1]), len(areas)))


def adjacency_matrix(links: Int[np.ndarray, "link 2"], size: int) -> sparse.csr_array:
    both = np.concatenate([links, links[:, ::-1]]).astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(size, size))
    matrix.sum_duplicates()
    return matrix


def describe_graph(adjacency: sparse.csr_array, areas: np.ndarray) -> Message:
    sizes = np.sort(np.bincount(connected_components(adjacency, directed=False)[1]))[::-1]
    islands, parts = areas[np.diff(adjacency.indptr) == 0], sizes[sizes > 1]
    return Message(
        "graph-outline",
        links=adjacency.nnz // 2,
        components=len(parts),
        sizes=Message("component-sizes", sizes=parts) if len(parts) > 1 else "",
        islands=len(islands),
        ids=Message("island-ids", ids=islands) if len(islands) else "",
    )
