"""A period's income distributions from their parts: the mixture, its class probabilities, and the tail."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..model.options import Model
from ..model.tail import Shape, burr_spread, pooled_shift, tail_shape
from .departures import ClassDraws
from .distributions import Body, LogNormalMixture, Tailed
from .effects import MixtureDraws, period_stream
from .held_means import held_mean, leeway, with_mean
from .numerics import Batch
from .open_class import OpenClass
from .reweighted import ClassedMixture, Reweighted
from .selection import Tail

_TAIL, _AREA_TAIL, _PERIOD_TAIL, _AREA_PERIOD_TAIL = 3, 4, 21, 22
LASTING_SHARE = 0.7
"""The share of the variance of the Burr's shift that is the same in all periods."""
# The sample size that class probabilities are worth where the model has factors but no departures.
_CERTAINTY_OF_FACTORS = 4000.0


class Parts(NamedTuple):
    """All that differs by area and draw, with those as the last two axes."""

    weight: Float[np.ndarray, "component area draw"]
    location: Float[np.ndarray, "component area draw"]
    scale: Float[np.ndarray, "component area draw"]
    shift: Float[np.ndarray, "area draw"]
    """The tail's shift, as far as known means gave one."""
    tail_noise: Float[np.ndarray, "area draw"]
    class_noise: Float[np.ndarray, "income_class area draw"]
    fitted_share: Float[np.ndarray, "income_class area draw"]
    """The mixture's class shares under the fitted covariates, in a round where a scenario changed them."""


def top_shares(body: Body, edges: Float[np.ndarray, "area 2"]) -> tuple[Batch, Batch, Batch]:
    """The arguments of `tail_shape`. Where the open class has no probability, the tail is the thinnest."""
    previous, edge = edges[:, :1], edges[:, 1:]
    return np.maximum(body.sf(previous), 1e-200), np.maximum(body.sf(edge), 1e-300), np.log(edge / previous)


class Assembly:
    """Builds the distributions of one period. With `tail="mixture"` they get the model's, for comparison."""

    def __init__(self, source: MixtureDraws, period: float, tail: Tail) -> None:
        fit = source.fit
        self._source, self._period = source, period
        self._has_means = "tail_mu" in fit.posterior
        self._asked = fit.model if tail == "mixture" else replace(fit.model, tail=tail)
        self._model = fit.model if self._has_means else self._asked
        self._pooled = pooled_shift(fit.data, self._model, period)
        self.classes = ClassDraws(source, period) if ClassDraws.needed(source) else None
        self._sampled_edges = fit.data.tail_edges(period)
        self._edges = self.classes.classes.tail_edges if self.classes else self._sampled_edges
        self._leeway = leeway(fit.data, period)
        self._as_fitted: MixtureDraws | None = None
        if (origin := fit.design.origin) and period in origin.changed_rounds:
            design = replace(fit.design, periods=origin.periods, values=origin.values, origin=None)
            self._as_fitted = MixtureDraws(replace(fit, design=design), [period], len(source.draw))

    def _tail_noise(self, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, "area sample"]:
        source, priors = self._source, self._source.fit.priors

        def noise(common: tuple[int, ...], own: tuple[int, ...]) -> np.ndarray:
            shared = np.sqrt(priors.c_tail) * source.normal((len(source.draw),), *common)
            return shared + np.sqrt(priors.c_tail_area) * source.area_normal(areas, 1, *own)[:, 0].T

        is_burr, total = self._model.tail == "burr", np.zeros((len(areas), len(source.draw)))
        # Known means put the lasting part among the sampled effects.
        if not self._has_means and (is_burr or self._model.tail_uncertainty):
            total += np.sqrt(LASTING_SHARE if is_burr else 1) * noise((_TAIL,), (_AREA_TAIL,))
        if is_burr:
            stream = period_stream(self._period)
            total += np.sqrt(1 - LASTING_SHARE) * noise((_PERIOD_TAIL, stream), (_AREA_PERIOD_TAIL, stream))
        return total

    def parts(self, areas: Int[np.ndarray, " area"]) -> Parts:
        weight, location, scale, shift = self._source.at(self._period, areas).by_area()
        noise = self._tail_noise(areas)
        class_noise = fitted_share = np.empty((0, *noise.shape))
        if self.classes:
            class_noise = self.classes.noise(areas)
            if self._as_fitted:
                fitted = LogNormalMixture.of(*self._as_fitted.at(self._period, areas).by_area()[:3])
                fitted_share = ClassedMixture(fitted, self.classes.classes.lower[areas]).share
        return Parts(weight, location, scale, shift, noise, class_noise, fitted_share)

    def _tailed(self, body: Body, edges: np.ndarray, shift: Batch, noise: Batch | None = None) -> Tailed:
        shares = top_shares(body, edges)
        if noise is not None:
            shift = shift + noise * (burr_spread(*shares) if self._model.tail == "burr" else 1)
        shape = tail_shape(self._model, *shares).shifted(shift + self._pooled)
        return Tailed(body, edges[:, 1:], OpenClass(shape))

    def assemble(self, parts: Parts, areas: Int[np.ndarray, " area"], draws: slice) -> Tailed:
        """From the `parts` of these areas at these draws."""
        edges, limits = self._edges[areas], self._leeway[:, areas]
        mixture = LogNormalMixture.of(*parts[:3])
        body: Body = mixture
        if self.classes:
            classed = ClassedMixture(mixture, self.classes.classes.lower[areas])
            weights = self.classes.weights(classed, areas, draws, parts.fitted_share)
            body = Reweighted(classed, self.classes.probabilities(weights, parts.class_noise))
        result = self._tailed(body, edges, parts.shift, parts.tail_noise)
        if np.isfinite(limits).any() and (self.classes or self._model.tail == "burr"):
            sampled = expected = self._tailed(mixture, self._sampled_edges[areas], parts.shift).mean()
            certainty = None
            if self.classes:
                total = weights.sum(0)
                expected = self._tailed(Reweighted(classed, weights / total), edges, parts.shift).mean()
                certainty = total * (_CERTAINTY_OF_FACTORS if self.classes.concentration is None else 1)
            result = with_mean(result, held_mean(sampled, expected, result.mean(), limits), certainty)
        return result if self._asked == self._model else _with_other_tail(result, self._asked, edges)


def _with_other_tail(fitted: Tailed, model: Model, edges: Float[np.ndarray, "area 2"]) -> Tailed:
    """The open class in the shape of `model.tail`, with the mean that known means gave it."""
    bend = tail_shape(model, *top_shares(fitted.body, edges)).bend
    start = OpenClass(Shape(fitted.top.shape.thinness, bend))
    return Tailed(fitted.body, fitted.edge, start.with_mean_excess(fitted.top.mean_excess))
