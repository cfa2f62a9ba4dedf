"""R-hat and ESS of what a user will read: each area's quantiles and class shares in each round.

Ranking and transforming 100,000 series would take longer than sampling them. So all are screened by batch
means, and the full diagnostics go to the worst of them, to each suspect area's worst, and to an even sample.
"""

import numpy as np
from jaxtyping import Float

from ..cores import in_threads
from ..distribution.mixture import Mixture
from ..model.problem import cast
from ..model.usual_classes import usual_edges
from ..numerics import Array, namespace
from ..posterior.batches import slices
from ..posterior.block import Block
from ..posterior.effects import FitDraws
from ..posterior.engine import Engine
from ..result.convergence import LEAST_ESS
from ..result.diagnostics import bulk_ess, r_hat, slowness, tail_ess
from ..result.estimate_rule import PASSING_SHARE, EstimateDiagnostics
from ..result.fit import Fit

_QUANTILES = (0.1, 0.5, 0.9)
_SAMPLED, _WORST_SHARE = 1500, 0.005
# The share of the variance between batches is 0.17 at an R-hat of 1.1, and more at an ESS of 40.
_SUSPECT = 0.15
_HELD = 48_000
# Tail ESS of independent draws is above this share of their number, 19 times in 20.
_REACHABLE_SHARE = 0.4


def monitored(mixture: Mixture, log_edges: Float[Array, " edge"]) -> Float[Array, "sample series area"]:
    """Log quantiles, then class shares."""
    xp = namespace(log_edges)
    batched = Mixture(*(each[:, None] for each in mixture))
    quantiles = batched.log_quantile(xp.asarray(_QUANTILES, log_edges.dtype)[:, None, None])
    return xp.concatenate([quantiles, mixture.by_class(log_edges[:, None, None])]).transpose(2, 0, 1)


def diagnose_estimates(fit: Fit, every: int = 1) -> EstimateDiagnostics:
    """`every` thins the areas, for a quick look."""
    data, source = fit.data, FitDraws(fit, fit.data.rounds)
    chains, kept = fit.effects.sizes["chain"], fit.effects.sizes["draw"]
    areas = np.arange(len(data.areas))[::every]
    log_edges = [np.log(row[1:][np.isfinite(row[1:])]) for row in usual_edges(data)]
    count = len(areas) * sum(len(each) + 1 + len(_QUANTILES) for each in log_edges)

    block = np.clip(_HELD // (chains * kept), 1, len(areas))
    engine = Engine(fit, len(areas) * len(log_edges) * chains * kept)

    def examine(index: int, own: np.ndarray, mixture: Mixture) -> Float[np.ndarray, "5 examined"]:
        draws = engine(monitored, *cast((mixture, log_edges[index]), "float32"))
        draws = draws[..., : len(own)].reshape(chains, kept, -1)
        # A share that is zero to float32 in most draws has nothing to converge to.
        live = np.flatnonzero(draws.std(axis=(0, 1)) > 1e-6) if chains * kept > 1 else np.empty(0, int)
        sampled = np.random.default_rng([index, own[0]]).permutation(live)[
            : -(-draws.shape[2] * _SAMPLED // count)
        ]
        slow = slowness(draws)
        ranked = live[np.argsort(-slow[live])]
        suspect = ranked[slow[ranked] > _SUSPECT]
        by_area = suspect[np.unique(suspect % len(own), return_index=True)[1]]
        chosen = np.unique(np.r_[sampled, ranked[: 1 + int(_WORST_SHARE * len(live))], by_area])
        draws = draws[..., chosen]
        ess = np.minimum(bulk_ess(draws), tail_ess(draws))
        return np.array(
            [ess, r_hat(draws), np.isin(chosen, sampled), own[chosen % len(own)], 0 * chosen + index]
        )

    def in_all_rounds(part: slice) -> Float[np.ndarray, "5 examined"]:
        # Blocks of one size share their compiled code.
        mixtures = map(Block(source, np.resize(areas[part], block)).mixture, data.rounds)
        return np.concatenate(
            [examine(index, areas[part], each) for index, each in enumerate(mixtures)], axis=1
        )

    found = np.concatenate(list(in_threads(in_all_rounds, slices(len(areas), block))), axis=1)
    ess, r_hats, sampled, area, index = found if found.size else np.array([[np.nan], [np.nan], [1], [0], [0]])
    thinned, worst = kept < fit.posterior.sizes["draw"], np.argmax(r_hats)
    return EstimateDiagnostics(
        count=count,
        needed_ess=min(LEAST_ESS, _REACHABLE_SHARE * chains * kept) if thinned else LEAST_ESS,
        ess=float(np.quantile(ess[sampled > 0], 1 - PASSING_SHARE)),
        r_hat=float(np.quantile(r_hats[sampled > 0], PASSING_SHARE)),
        least_ess=float(ess.min()),
        largest_r_hat=float(r_hats[worst]),
        worst_area=int(area[worst]),
        worst_round=int(index[worst]),
    ).with_slow_areas(area.astype(int), ess, r_hats, len(areas))
