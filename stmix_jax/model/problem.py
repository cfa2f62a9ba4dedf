"""Data, design and priors as the plain arrays that the samplers take as arguments."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.income_data import IncomeData
from ..distribution.mixture import FARTHEST
from ..numerics import Array, namespace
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

_CONCENTRATION = 3000.0
"""About the sample at which an area's own counts weigh as much as three log-normals, on real data."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A cell is an area in a round. Cells with no counts pad the last axis, which is the long one."""

    layout: Layout = field(metadata={"static": True})
    area: Int[Array, " cell"]
    round: Int[Array, " cell"]
    log_edges: Float[Array, "edge cell"]
    """Log Z between the classes, centered."""
    counts: Float[Array, "income_class cell"]
    basis: Float[Array, "basis cell"]
    """The standardized terms, then for each period step whether it has been taken."""
    usual_classes: Float[Array, "round cell"]
    """1 where a cell is in the round and has its most common classes."""
    local_factors: Float[Array, "local cell"]
    """What multiplies each row of `Layout.local_loading`: its effect's factor, or 1."""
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
    cells: int
    """The number of cells before the padding."""


def class_centers(
    log_edges: Float[np.ndarray, "edge cell"],
) -> Float[np.ndarray, "income_class cell"]:
    """A rough log income for each class: its middle, or half a unit into an open one."""
    real = np.where(log_edges < FARTHEST, log_edges, np.nan)
    lower = np.concatenate([real[:1] - 1, real])
    upper = np.concatenate([real, np.full_like(real[:1], np.nan)])
    return np.nan_to_num(np.where(np.isnan(upper), lower + 0.5, (lower + upper) / 2))


def cast(tree: Any, dtype: Any) -> Any:
    """The same tree with its floating-point arrays in `dtype`."""
    return jax.tree.map(lambda x: x.astype(dtype) if np.issubdtype(x.dtype, np.floating) else x, tree)


def _prior_arrays(layout: Layout, priors: Priors, rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    walk = layout.model.temporal == "random_walk"
    # eta_0 lies one median gap before the first round.
    gaps = np.concatenate([[1], np.diff(rounds) / median_gap(rounds)]) if walk else np.ones(len(rounds))
    sd, rate = np.ones(layout.coefficients.size), np.ones(layout.hyper.size)
    for effect in layout.effects:
        if isinstance(effect.prior, Normal):
            sd[layout.coefficient_indices(effect)] = effect.prior.sd(priors, layout.model)
        else:
            rate[layout.scale_indices(effect)] = getattr(priors, effect.prior.rate)
        if effect.varies_by == "period":
            sd[layout.coefficient_indices(effect)] = np.sqrt(gaps)
    layout.hyper.get(rate, "phi")[:] = priors.b_spline
    return sd, rate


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
    area, period = cells.area[kept], cells.round[kept] - chosen[0]
    counts = cells.counts[kept].T
    log_edges = np.minimum(np.log(cells.edges[kept, 1:-1].T), FARTHEST)
    income_center = float(np.average(class_centers(log_edges), weights=counts))
    log_edges = np.where(log_edges < FARTHEST, log_edges - income_center, FARTHEST)

    matrices = np.stack([design.at(each) for each in rounds])
    rows = matrices[period, area]
    check_rank(design, rows)
    center, scale = rows.mean(axis=0), np.where(design.spline < 0, rows.std(axis=0), 1)
    center[0], scale[0] = 0, 1

    index = CellIndex(len(data.areas), rounds, area, period)
    others = tuple(found for kind in KINDS if (found := kind.of(data, model, index, income_center)))
    area, period = index.area, index.round
    real = len(area)
    size = padded_size(real)
    area, period = (np.pad(each, (0, size - real), mode="edge").astype(np.int32) for each in (area, period))
    observed = np.isin(np.arange(len(data.areas)), area)
    layout = Layout(
        model,
        components,
        terms=len(design.terms),
        splines=int(design.spline.max()) + 1,
        rounds=len(rounds),
        fitted_tail=any(each.tells_tail for each in others),
        unobserved_areas=not observed.all(),
    )
    steps = np.arange(layout.periods)[:, None]
    taken = period >= steps if model.temporal == "random_walk" else period == steps
    scale_index = layout.scale_index(design.spline)
    coefficient_sd, hyper_rate = _prior_arrays(layout, priors, rounds)
    coefficient_sd[np.isin(scale_index, layout.hyper.indices("phi"))] = 1
    factors = [
        each.factor(rounds, rounds[period]) if each.factor else np.ones(size) for each in layout.local_effects
    ]
    padding = ((0, 0), (0, size - counts.shape[1]))
    usual = (period == np.arange(len(rounds))[:, None]) & np.pad(has_usual_edges(data)[kept], padding[1])
    arrays: dict[str, Any] = {
        "area": area,
        "round": period,
        "log_edges": np.pad(log_edges, padding, constant_values=FARTHEST),
        "counts": np.pad(counts, padding),
        "basis": np.concatenate([((matrices[period, area] - center) / scale).T, taken]),
        "local_factors": np.reshape(factors, (-1, size)),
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
    return problem, Scaling(center, scale, income_center, rounds, real)
