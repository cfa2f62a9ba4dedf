"""A period's income distributions from their parts: the mixture, its class probabilities, and the tail."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..distribution.base import Batch
from ..distribution.classes import Classes
from ..distribution.incomes import Incomes
from ..distribution.mixture import Mixture
from ..model.observations.base import Stages
from ..model.observations.kinds import KINDS
from ..model.tail import burr_spread, pooled_shift, tail_shape, top_shares
from .departures import ClassDraws
from .effects import MixtureDraws
from .selection import Tail

LASTING_SHARE = 0.7
"""The share of the variance of the Burr's shift that is the same in all periods."""
# The sample size that class probabilities are worth where the model has factors but no departures.
_CERTAINTY_OF_FACTORS = 4000.0


class Parts(NamedTuple):
    """All that differs by area and draw, with those as the last two axes."""

    mixture: Mixture
    shift: Float[np.ndarray, "#area draw"]
    """The tail's shift, as far as it was fitted."""
    tail_noise: Float[np.ndarray, "area draw"]
    class_noise: Float[np.ndarray, "income_class area draw"]
    fitted_share: Float[np.ndarray, "income_class area draw"]
    """The mixture's class shares under the fitted covariates, in a round where a scenario changed them."""


def _by_class(edges: Float[np.ndarray, "area edge"]) -> Float[np.ndarray, "edge area 1"]:
    return edges.T[..., None]


class Assembly:
    """Builds the distributions of one period. With `tail="mixture"` they get the model's, for comparison."""

    def __init__(self, source: MixtureDraws, period: float, tail: Tail) -> None:
        fit = source.fit
        self._source, self._period = source, period
        self._fitted_tail = "tail_mu" in fit.posterior
        self._asked = fit.model if tail == "mixture" else replace(fit.model, tail=tail)
        self._model = fit.model if self._fitted_tail else self._asked
        self._pooled = pooled_shift(fit.data, self._model, period)
        self.classes = ClassDraws(source, period) if ClassDraws.needed(source) else None
        self._sampled_lower = np.pad(fit.data.tail_edges(period), [(0, 0), (1, 0)])
        self.anchors = [found for kind in KINDS if (found := kind.anchor(fit.data, period))]
        self._as_fitted: MixtureDraws | None = None
        if (origin := fit.design.origin) and period in origin.changed_rounds:
            design = replace(fit.design, periods=origin.periods, values=origin.values, origin=None)
            self._as_fitted = MixtureDraws(replace(fit, design=design), [period], len(source.draw))

    def _tail_noise(self, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, "area sample"]:
        source, priors = self._source, self._source.fit.priors

        def noise(name: str, period: float | None) -> np.ndarray:
            shared = source.generator(name, period).standard_normal(len(source.draw))
            own = source.area_normal(f"area_{name}", period, areas, 1)[:, 0].T
            return np.sqrt(priors.c_tail) * shared + np.sqrt(priors.c_tail_area) * own

        is_burr, total = self._model.tail == "burr", np.zeros((len(areas), len(source.draw)))
        # A fitted tail has its lasting part among the sampled effects.
        if not self._fitted_tail and (is_burr or self._model.tail_uncertainty):
            total += np.sqrt(LASTING_SHARE if is_burr else 1) * noise("tail", None)
        if is_burr:
            total += np.sqrt(1 - LASTING_SHARE) * noise("period_tail", self._period)
        return total

    def parts(self, areas: Int[np.ndarray, " area"]) -> Parts:
        noise = self._tail_noise(areas)
        class_noise = fitted_share = np.empty((0, *noise.shape))
        if self.classes:
            class_noise = self.classes.noise(areas)
            if self._as_fitted:
                lower = _by_class(self.classes.classes.lower[areas])
                fitted_share = Classes(self._as_fitted.at(self._period, areas), lower).share
        return Parts(*self._source.with_tail_shift(self._period, areas), noise, class_noise, fitted_share)

    def _tailed(self, body: Incomes, previous: Batch, shift: Batch, noise: Batch | None = None) -> Incomes:
        shares = top_shares(body, previous)
        if noise is not None:
            shift = shift + noise * (burr_spread(*shares) if self._model.tail == "burr" else 1)
        return replace(body, top=tail_shape(self._model, *shares).shifted(shift + self._pooled))

    def assemble(self, parts: Parts, areas: Int[np.ndarray, " area"], draws: slice) -> Incomes:
        """From the `parts` of these areas at these draws."""
        sampled = expected = drawn = Incomes(Classes(parts.mixture, _by_class(self._sampled_lower[areas])))
        previous, certainty = sampled.classes.lower[1], None
        if self.classes:
            classes = Classes(parts.mixture, _by_class(self.classes.classes.lower[areas]))
            weights = self.classes.weights(classes, areas, draws, parts.fitted_share)
            previous, total = self.classes.classes.tail_edges[areas, :1], weights.sum(0)
            certainty = total * (_CERTAINTY_OF_FACTORS if self.classes.concentration is None else 1)
            expected = Incomes(classes, weights / total)
            drawn = Incomes(classes, self.classes.probabilities(weights, parts.class_noise))
        drawn = self._tailed(drawn, previous, parts.shift, parts.tail_noise)
        for anchor in self.anchors:
            fitted = self._tailed(sampled, sampled.classes.lower[1], parts.shift)
            stages = Stages(fitted, self._tailed(expected, previous, parts.shift), drawn, certainty)
            drawn = anchor.apply(anchor.values[:, areas, None], stages)
        if self._asked == self._model:
            return drawn
        # The open class takes the other tail's shape, with the mean that the fit gave it.
        assert drawn.top is not None
        other = drawn.top._replace(bend=tail_shape(self._asked, *top_shares(drawn, previous)).bend)
        return replace(drawn, top=other.with_mean_excess(drawn.top.mean_excess()))
