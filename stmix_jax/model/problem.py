"""Data, design and priors as the plain arrays that the samplers take as arguments."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.income_data import IncomeData
from ..distribution.mixture import FARTHEST
from ..numerics import Array, namespace
from ..windows import window_means
from .area_traits import class_centers, relative_sizes, volatility
from .effects import Normal
from .formula.design import Design, check_rank
from .hyperparameters import Priors
from .layout import Layout, Parameters, median_gap
from .observations.base import CellIndex, Observation, Ties
from .observations.counts import Counts
from .observations.kinds import KINDS
from .options import Model
from .spatial import Graph, padded_size
from .usual_classes import has_usual_edges

VAST_AREAS = 10_000
"""With more, the start is searched on patches, and the chains do not wait for a few slow areas."""
_CONCENTRATION = 3000.0
"""About the sample at which an area's own counts weigh as much as three log-normals, on real data."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A cell is an area in a round. Cells with no counts pad the last axis, which is the long one."""

    layout: Layout = field(metadata={"static": True})
    area: Int[Array, " cell"]
    round: Int[Array, " cell"]
    """Of a window, its last."""
    log_edges: Float[Array, "edge cell"]
    """Log Z between the classes, centered."""
    counts: Float[Array, "income_class cell"]
    basis: Float[Array, "basis cell"]
    """The standardized terms, for each period step whether it has been taken, and the area's size.

    Here and in `local_factors` a window has the mean over its rounds.
    """
    usual_classes: Float[Array, "round cell"]
    """1 where a cell is in the round and has its most common classes."""
    local_factors: Float[Array, "local cell"]
    """What multiplies each row of `Layout.local_loading`, such as an effect's factor."""
    volatility: Float[Array, " area"]
    """It is within the `local_factors` of the effects that have a factor."""
    graph: Graph
    observed: Bool[Array, " area"]
    """Whether the likelihood involves the area."""
    coefficient_sd: Float[Array, " coefficient"]
    """The prior standard deviation, to be multiplied by the scale that `scale_index` picks."""
    scale_index: Int[Array, " coefficient"]
    hyper_rate: Float[Array, " hyper"]
    """The rate of each scale's exponential prior; for `phi`, of 1 / phi^2. A log-logistic one's
    median is half its inverse."""
    sigma_rate: Float[Array, ""]
    log_concentration: Float[Array, ""]
    """The median of its prior, to which its channel is added."""
    others: tuple[Observation, ...]
    """What is observed beside the counts."""

    @property
    def counted(self) -> Counts:
        return Counts(self.log_edges, self.counts, self.log_concentration)

    @property
    def observations(self) -> tuple[Observation, ...]:
        return self.counted, *self.others

    def ties(self) -> Ties:
        """Those of all observations together."""
        found, none = [ties for each in self.others if (ties := each.ties())], np.empty(0, np.int32)
        xp, firsts = namespace(self.area), np.cumsum([0, *(each.groups for each in found)]).tolist()
        groups = [
            xp.where(each.group < each.groups, first + each.group, firsts[-1])
            for each, first in zip(found, firsts, strict=False)
        ]
        cells = [each.cell for each in found]
        return Ties(xp.concatenate([none, *cells]), xp.concatenate([none, *groups]), firsts[-1])

    def origin(self) -> Parameters:
        """Zeros in the shapes of the parameters."""
        layout = self.layout
        return Parameters(
            np.zeros(layout.coefficients.size),
            np.zeros(layout.hyper.size),
            np.zeros((layout.fields.size, len(self.observed))),
            np.zeros((layout.cell_effects.size, len(self.area))),
        )


class Scaling(NamedTuple):
    """What leads back from a problem to the user's scale and labels."""

    term_center: Float[np.ndarray, " term"]
    term_scale: Float[np.ndarray, " term"]
    income_center: float
    rounds: Float[np.ndarray, " round"]
    spans: Int[np.ndarray, " cell"]
    """Of the cells before the padding."""

    @property
    def cells(self) -> int:
        return len(self.spans)


def cast(tree: Any, dtype: Any) -> Any:
    """The same tree with its floating-point arrays in `dtype`."""
    return jax.tree.map(
        lambda x: x.astype(dtype, copy=False) if np.issubdtype(x.dtype, np.floating) else x, tree
    )


def _prior_arrays(layout: Layout, priors: Priors, rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    walk = layout.model.temporal == "random_walk"
    # eta_0 lies one median gap before the first round.
    gaps = np.concatenate([[1], np.diff(rounds) / median_gap(rounds)]) if walk else np.ones(len(rounds))
    sd, rate = np.ones(layout.coefficients.size), np.ones(layout.hyper.size)
    for effect in layout.effects:
        if isinstance(effect.prior, Normal):
            sd[layout.coefficient_indices(effect)] = effect.prior.sd(priors, layout.model)
        else:
            rate[layout.scale_indices(effect)] = effect.prior.rate_in(priors, layout.model)
        if effect.varies_by == "period":
            sd[layout.coefficient_indices(effect)] = np.sqrt(gaps)
    layout.hyper.get(rate, "phi")[:] = priors.b_spline
    return sd, rate


def _local_factors(
    layout: Layout,
    rounds: Float[np.ndarray, " round"],
    round: Int[np.ndarray, " cell"],
    span: Int[np.ndarray, " cell"],
    scale: Float[np.ndarray, " cell"],
) -> Float[np.ndarray, "local cell"]:
    rows = [np.empty((0, len(span)))]
    for effect in dict.fromkeys(layout.local_effects):
        # A window's cell effect stands for the mean of an independent one for each of its rounds.
        plain = np.tile(span ** (-0.5 * (effect.varies_by == "cell")), (len(layout.loading_of(effect)), 1))
        rows.append(scale * window_means(effect.factor(rounds).T, round, span).T if effect.factor else plain)
    return np.concatenate(rows)


def build_problem(
    data: IncomeData,
    design: Design,
    graph: Graph,
    model: Model,
    priors: Priors,
    components: int,
    only_round: int | None = None,
) -> tuple[Problem, Scaling]:
    """The problem as NumPy arrays, for all rounds or for the round with this index."""
    cells = data.cells
    chosen = np.arange(len(data.rounds)) if only_round is None else np.array([only_round])
    rounds, kept = data.rounds[chosen], np.isin(cells.round, chosen)
    area, period, span = cells.area[kept], cells.round[kept] - chosen[0], data.spans[kept]
    counts = cells.counts[kept].T
    log_edges = np.minimum(np.log(cells.edges[kept, 1:-1].T), FARTHEST)
    income_center = float(np.average(class_centers(log_edges), weights=counts))
    log_edges = np.where(log_edges < FARTHEST, log_edges - income_center, FARTHEST)

    matrices = np.stack([design.at(each) for each in rounds])
    rows = window_means(matrices, period, span, area)
    check_rank(design, rows)
    center, scale = rows.mean(axis=0), np.where(design.spline < 0, rows.std(axis=0), 1)
    center[0], scale[0] = 0, 1

    index = CellIndex(len(data.areas), rounds, area, period, span)
    others = tuple(found for kind in KINDS if (found := kind.of(data, model, index, income_center)))
    real = len(index.cells[0])
    size = padded_size(real)
    area, period, span = (
        np.pad(each, (0, size - real), mode="edge").astype(np.int32) for each in index.cells
    )
    observed = np.isin(np.arange(len(data.areas)), area)
    layout = Layout(
        model,
        components,
        terms=len(design.terms),
        splines=int(design.spline.max()) + 1,
        rounds=len(rounds),
        fitted_tail=any(each.tells_tail for each in others),
        unobserved_areas=not observed.all(),
        windows=bool((span > 1).any()),
        tail_by_area=any(each.tells_tail and each.tells_areas(model) for each in others),
    )
    taken = (np.tri if model.temporal == "random_walk" else np.eye)(len(rounds), layout.periods)
    basis = [(window_means(matrices, period, span, area) - center) / scale, window_means(taken, period, span)]
    basis += [relative_sizes(data)[area, None]] * model.departures_by_size
    moving = volatility(data, model)
    scale_index = layout.scale_index(design.spline)
    coefficient_sd, hyper_rate = _prior_arrays(layout, priors, rounds)
    coefficient_sd[np.isin(scale_index, layout.hyper.indices("phi"))] = 1
    padding = ((0, 0), (0, size - counts.shape[1]))
    usual = (period == np.arange(len(rounds))[:, None]) & np.pad(has_usual_edges(data)[kept], padding[1])
    arrays: dict[str, Any] = {
        "area": area,
        "round": period,
        "log_edges": np.pad(log_edges, padding, constant_values=FARTHEST),
        "counts": np.pad(counts, padding),
        "basis": np.concatenate(basis, axis=1).T,
        "local_factors": _local_factors(layout, rounds, period, span, moving[area]),
        "volatility": moving,
        "usual_classes": usual.astype(float),
        "observed": observed,
        "coefficient_sd": coefficient_sd,
        "scale_index": scale_index,
        "hyper_rate": hyper_rate,
        "sigma_rate": np.array(priors.a_sigma),
        "log_concentration": np.log(_CONCENTRATION),
    }
    arrays = {name: np.array(array, order="C") for name, array in arrays.items()}
    problem = Problem(layout, graph=graph, others=others, **arrays)
    return problem, Scaling(center, scale, income_center, rounds, span[:real])
