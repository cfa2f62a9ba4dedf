"""The SAR prior: (I - rho W) u is white noise, with W the row-standardized adjacency."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import SuperLU, splu

from ..compilation import FOR_CPU
from ..cores import in_threads
from ..numerics import Array, materialized, namespace
from .options import Model

# log|I - rho W| is tabulated over v = log(1 + s), s = -log(1 - rho). Past the table it is linear in s.
_LAST_S = 18.0
_FACTORIZATIONS = 32
_PIECES = 256
_SECOND_WEIGHT = 0.25
_RUN = 8


class Graph(NamedTuple):
    """W and the table of its log-determinant. An area's links are cut into runs, padded with weights of zero.

    A run is summed as it is gathered, which is several times as fast as adding one link at a time.
    """

    area: Int[Array, " run"]
    neighbor: Int[Array, "link run"]
    weight: Float[Array, "2 link run"]
    """In W and in its transpose."""
    runs: Int[Array, "place area"]
    """Each area's, padded with an empty one."""
    column_squares: Float[Array, " area"]
    """The diagonal of W'W."""
    log_det_pieces: Float[Array, "piece 4"]
    log_det_slope: Float[Array, ""]


def padded_size(size: int) -> int:
    """Round up by at most a sixteenth, so that data of about one size share compiled code."""
    unit = max(32, 2 ** (size.bit_length() - 5))
    return max(1, -(-size // unit)) * unit


def model_adjacency(adjacency: sparse.sparray, model: Model) -> sparse.csr_array:
    """The symmetric weights of the links that the model's SAR prior uses."""
    near = sparse.csr_array(adjacency, dtype=float)
    if model.spatial == "independent":
        return sparse.csr_array(near.shape)
    if not model.wide_neighbors:
        return near
    within_two = sparse.triu((near + near @ near) > 0, k=1).astype(float)
    return sparse.csr_array((1 - _SECOND_WEIGHT) * near + _SECOND_WEIGHT * (within_two + within_two.T))


def row_standardize(adjacency: sparse.sparray) -> sparse.csr_array:
    """W. A row that sums to less than 1 stays as it is, so an island's is zero."""
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(adjacency.sum(axis=1), 1)) @ adjacency)


def model_graph(adjacency: sparse.sparray, model: Model) -> Graph:
    links = model_adjacency(adjacency, model)
    if not model.anchored_islands:
        return build_graph(links)
    # Otherwise the mean effect of n connected areas has the prior sd tau / ((1 - rho) sqrt(n)).
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    return build_graph(sparse.diags_array(1 - 1 / np.bincount(group)[group]) @ row_standardize(links))


def factorize(matrix: sparse.sparray, *, reorder: bool = True) -> SuperLU:
    """Sparse LU of a matrix that has a symmetric pattern and needs no pivoting."""
    options, order = {"SymmetricMode": True}, "MMD_AT_PLUS_A" if reorder else "NATURAL"
    return splu(sparse.csc_array(matrix), permc_spec=order, diag_pivot_thresh=0, options=options)


def factor_log_det(factor: SuperLU) -> float:
    return float(np.log(np.abs(factor.U.diagonal())).sum())


def _in_runs(weights: sparse.csr_array) -> tuple[np.ndarray, ...]:
    """The first fields of a `Graph`."""
    links = sparse.csr_array(weights + weights.T)
    (area, neighbor), counts = links.tocoo().coords, -(-np.diff(links.indptr) // _RUN)
    place, link = np.divmod(np.arange(links.nnz) - links.indptr[area], _RUN)
    # Shuffled, since a CPU stalls when it adds to one area, or to adjacent ones, twice in a row.
    order = np.random.default_rng(0).permutation(padded_size(int(counts.sum()) + 1))
    run = order[(counts.cumsum() - counts)[area] + place]
    areas, runs = order % len(counts), np.full((counts.max() + counts.max() % 2, len(counts)), order[-1])
    neighbors, both = np.zeros((_RUN, len(order)), np.int32), np.zeros((2, _RUN, len(order)))
    areas[run], neighbors[link, run], runs[place, area] = area, neighbor, run
    if links.nnz:
        both[:, link, run] = weights[area, neighbor], weights[neighbor, area]
    return areas.astype(np.int32), neighbors, both, runs.astype(np.int32)


def build_graph(adjacency: sparse.sparray) -> Graph:
    """The graph as NumPy arrays."""
    weights = row_standardize(adjacency)
    size = weights.shape[0]

    def exact(v: Float[np.ndarray, " node"]) -> Float[np.ndarray, " node"]:
        if not weights.nnz:
            return np.zeros_like(v)
        identity = sparse.eye_array(size)
        order = np.argsort(factorize(identity - weights / 2).perm_c)
        ordered = weights[order][:, order]

        def at(rho: float) -> float:
            return factor_log_det(factorize(identity - rho * ordered, reorder=False))

        return np.fromiter(in_threads(at, -np.expm1(-np.expm1(v))), float)

    end = np.log1p(_LAST_S)
    series = np.polynomial.Chebyshev.interpolate(exact, _FACTORIZATIONS - 1, domain=[0, end])
    knots = np.linspace(0, end, _PIECES + 1)
    # Each connected group whose rows sum to 1 gives W one eigenvalue of 1, and so one factor 1 - rho.
    groups = sparse.csgraph.connected_components(weights, directed=False)[1][weights.sum(axis=1) > 1 - 1e-9]
    return Graph._make(
        [
            *_in_runs(weights),
            np.bincount(weights.indices, weights.data**2, size).astype(float),
            CubicSpline(knots, series(knots)).c.T.copy(),
            np.array(-float(len(np.unique(groups)))),
        ]
    )


def weight_matrix(graph: Graph) -> sparse.csr_array:
    size, (link, run) = len(graph.column_squares), np.nonzero(graph.weight[0])
    ends = graph.area[run], graph.neighbor[link, run]
    return sparse.csr_array((graph.weight[0, link, run], ends), shape=(size, size))


def _product(
    graph: Graph, fields: Float[Array, "field area"], transposed: bool
) -> Float[Array, "field area"]:
    def gathered(rows: Any, at: Any) -> Any:
        return materialized(rows).at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)

    sums = (gathered(fields.T, graph.neighbor) * graph.weight[int(transposed), ..., None]).sum(axis=0)
    if not FOR_CPU.value:
        return gathered(sums, graph.runs).sum(axis=0).T
    return materialized(jax.ops.segment_sum(sums, graph.area, fields.shape[1], mode="promise_in_bounds")).T


@jax.custom_vjp
def _neighbor_mean(graph: Graph, fields: Float[Array, "field area"]) -> Float[Array, "field area"]:
    return _product(graph, fields, False)


_neighbor_mean.defvjp(
    lambda graph, fields: (_product(graph, fields, False), graph),
    lambda graph, slope: (None, _product(graph, slope, True)),
)


def neighbor_mean(graph: Graph, fields: Float[Array, "field area"]) -> Float[Array, "field area"]:
    """W u for each field."""
    if isinstance(fields, np.ndarray):
        return (weight_matrix(graph) @ fields.T).T
    return _neighbor_mean(graph, fields)


def decorrelate(
    graph: Graph, rho: Float[Array, " field"], fields: Float[Array, "field area"]
) -> Float[Array, "field area"]:
    """(I - rho W) u, which the prior makes white noise with standard deviation tau."""
    return fields - rho[:, None] * neighbor_mean(graph, fields)


def decorrelate_transposed(
    graph: Graph, rho: Float[Array, " field"], fields: Float[Array, "field area"]
) -> Float[Array, "field area"]:
    return fields - rho[:, None] * _product(graph, fields, True)


def rho_log_density(
    graph: Graph, scaled: Float[Array, "field area"], logit_rho: Float[Array, "*grid"]
) -> Float[Array, "*grid"]:
    """The joint log density of logit(rho), with rho uniform, and fields u / tau = `scaled` that share it."""
    around = neighbor_mean(graph, scaled)
    # Expanded about rho = 1, where the terms would otherwise cancel.
    rough, slack = scaled - around, jax.nn.sigmoid(-logit_rho)
    squares = (rough**2).sum() + slack * (2 * (rough * around).sum() + slack * (around**2).sum())
    log_prior = jax.nn.log_sigmoid(logit_rho) + jax.nn.log_sigmoid(-logit_rho)
    return len(scaled) * log_determinant(graph, logit_rho) + log_prior - squares / 2


def log_determinant(graph: Graph, logit_rho: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
    """log|I - rho W| at rho = sigmoid(logit_rho), in NumPy for NumPy input and otherwise in JAX."""
    xp = namespace(logit_rho)
    s = xp.logaddexp(logit_rho, 0)
    v = xp.log1p(xp.minimum(s, _LAST_S))
    width = float(np.log1p(_LAST_S)) / _PIECES
    piece = xp.clip(xp.floor(v / width), 0, _PIECES - 1)
    cubic = xp.asarray(graph.log_det_pieces)[piece.astype(np.int32)]
    offset = v - piece * width
    inside = ((cubic[..., 0] * offset + cubic[..., 1]) * offset + cubic[..., 2]) * offset + cubic[..., 3]
    return inside + graph.log_det_slope * xp.maximum(s - _LAST_S, 0)
