"""The rule that says whether the estimates have converged: thousands of them, so a few miss by chance."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from ..messages import Message
from .convergence import LEAST_ESS

PASSING_SHARE = 0.95
FEWEST_AREA_DRAWS = 100
_R_HAT_SLACK, _WORST_R_HAT_SLACK = 0.02, 0.1
_WORST_ESS_SHARE = 0.1


@dataclass(frozen=True)
class EstimateDiagnostics:
    """Of each area's quantiles and class shares in each round. An ESS is the lesser of bulk and tail ESS."""

    count: int
    needed_ess: float
    """400, unless so few draws of the area effects are kept that even independent ones would miss it."""
    ess: float
    """What `PASSING_SHARE` of the estimates reach; likewise the next."""
    r_hat: float
    least_ess: float
    largest_r_hat: float
    worst_area: int
    """Where R-hat is largest, as a position in the data; likewise the next."""
    worst_round: int

    @property
    def shortfall(self) -> float:
        """About the factor by which the chains must be longer: at most 1 if they have converged."""
        noise = LEAST_ESS / self.needed_ess
        ratios = [
            self.needed_ess / self.ess,
            _WORST_ESS_SHARE * self.needed_ess / self.least_ess,
            (self.r_hat - 1) / (noise * _R_HAT_SLACK),
            (self.largest_r_hat - 1) / (noise * _WORST_R_HAT_SLACK),
        ]
        return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf))

    @property
    def converged(self) -> bool:
        return self.shortfall <= 1

    def verdict(self, areas: np.ndarray, rounds: np.ndarray, slowest: str | None) -> Message:
        """`slowest` is the worst parameter, if any misses the rule on the parameters."""
        facts = asdict(self) | {"share": PASSING_SHARE}
        if np.isinf(self.shortfall):
            return Message("verdict-estimates-unjudged")
        if not self.converged:
            worst = {"area": areas[self.worst_area], "period": rounds[self.worst_round]}
            return Message("verdict-estimates-not-converged", **facts, **worst)
        if slowest is None:
            return Message("verdict-all-converged", **facts)
        return Message("verdict-estimates-converged", **facts, parameter=slowest)

    def stored(self) -> dict[str, np.ndarray]:
        return {_STORED_NAMES[name]: np.array(value) for name, value in asdict(self).items()}

    @classmethod
    def restored(cls, state: Any) -> Self | None:
        if not set(_STORED_NAMES.values()) <= set(state):
            return None
        return cls(**{name: state[stored].item() for name, stored in _STORED_NAMES.items()})


_STORED_NAMES = {
    "count": "estimates.count",
    "needed_ess": "estimates.needed_ess",
    "ess": "estimates.ess",
    "r_hat": "estimates.r_hat",
    "least_ess": "estimates.least_ess",
    "largest_r_hat": "estimates.largest_r_hat",
    "worst_area": "estimates.worst_area",
    "worst_round": "estimates.worst_round",
}
