"""The rule that says whether the estimates have converged: thousands of them, so a few miss by chance."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from ..messages import Message
from .convergence import LEAST_ESS

PASSING_SHARE = 0.95
FEWEST_AREA_DRAWS = 100
_R_HAT_SLACK, _WORST_R_HAT_SLACK = 0.02, 0.1
_WORST_ESS_SHARE = 0.1


def _most_slow_areas(areas: int) -> int:
    """With more, it is the fit that is slow."""
    return max(1, min(areas // 50, 10), areas // 1000)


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
    slow_areas: tuple[int, ...] = ()
    """The positions of the few areas that alone keep the fit from having converged, if that is so."""

    def _shortfall(self, ess: Any, r_hat: Any, ess_share: float, slack: float) -> Any:
        noise = LEAST_ESS / self.needed_ess
        ratio = np.maximum(ess_share * self.needed_ess / ess, (r_hat - 1) / (noise * slack))
        return np.nan_to_num(ratio, nan=np.inf, posinf=np.inf)

    @property
    def shortfall_of_most(self) -> float:
        return float(self._shortfall(self.ess, self.r_hat, 1, _R_HAT_SLACK))

    @property
    def shortfall(self) -> float:
        """About the factor by which the chains must be longer: at most 1 if they have converged."""
        worst = self._shortfall(self.least_ess, self.largest_r_hat, _WORST_ESS_SHARE, _WORST_R_HAT_SLACK)
        return max(self.shortfall_of_most, float(worst))

    def with_slow_areas(
        self,
        area: Int[np.ndarray, " series"],
        ess: Float[np.ndarray, " series"],
        r_hat: Float[np.ndarray, " series"],
        areas: int,
    ) -> Self:
        slow = np.unique(area[self._shortfall(ess, r_hat, _WORST_ESS_SHARE, _WORST_R_HAT_SLACK) > 1])
        are_few = self.shortfall_of_most <= 1 and len(slow) <= _most_slow_areas(areas)
        return replace(self, slow_areas=tuple(slow.tolist())) if are_few else self

    @property
    def converged(self) -> bool:
        return self.shortfall <= 1

    def verdict(self, areas: np.ndarray, rounds: np.ndarray, slowest: str | None) -> Message:
        """`slowest` is the worst parameter, if any misses the rule on the parameters."""
        facts = asdict(self) | {"share": PASSING_SHARE}
        if np.isinf(self.shortfall):
            return Message("verdict-estimates-unjudged")
        if self.slow_areas:
            return Message(
                "verdict-slow-areas",
                **facts,
                ids=areas[list(self.slow_areas)].tolist(),
                size=len(self.slow_areas),
            )
        if not self.converged:
            worst = {"area": areas[self.worst_area], "period": rounds[self.worst_round]}
            return Message("verdict-estimates-not-converged", **facts, **worst)
        if slowest is None:
            return Message("verdict-all-converged", **facts)
        return Message("verdict-estimates-converged", **facts, parameter=slowest)

    def stored(self) -> dict[str, np.ndarray]:
        arrays = {stored: np.array(getattr(self, name)) for name, stored in _STORED_NAMES.items()}
        return arrays | ({_STORED_SLOW_AREAS: np.array(self.slow_areas)} if self.slow_areas else {})

    @classmethod
    def restored(cls, state: Any) -> Self | None:
        if not set(_STORED_NAMES.values()) <= set(state):
            return None
        figures = {name: state[stored].item() for name, stored in _STORED_NAMES.items()}
        return cls(**figures, slow_areas=tuple(map(int, state.get(_STORED_SLOW_AREAS, ()))))


_STORED_SLOW_AREAS = "estimates.slow_areas"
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
