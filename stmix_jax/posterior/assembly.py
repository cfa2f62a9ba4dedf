"""A period's income distributions from their parts: the mixture, its class probabilities, and the tail."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..distribution.base import Batch
from ..distribution.classes import Classes
from ..distribution.incomes import Incomes
from ..distribution.mixture import Mixture
from ..model.observations.base import Stages
from ..model.observations.kinds import KINDS
from ..model.options import Model
from ..model.tail import burr_spread, pooled_shift, tail_shape, top_shares
from .block import Block, mixture_of
from .departures import Departures, RoundDepartures
from .effects import FitDraws
from .lasting import LastingDepartures, Tables
from .selection import Tail
from .timeline import linear_weights

LASTING_SHARE = 0.7
"""The share of the variance of the Burr's shift that is the same in all periods."""
# The sample size that class probabilities are worth where the model has factors but no departures.
_CERTAINTY_OF_FACTORS = 4000.0


class Parts(NamedTuple):
    """All that differs by period, area or draw. The last two axes are those of areas and draws, or 1."""

    mixture: Mixture
    lower: Float[np.ndarray, "3 area 1"]
    """0 and the last two class edges."""
    shift: Float[np.ndarray, "#area draw"]
    """The tail's shift, as far as it was fitted or pooled."""
    tail_noise: Float[np.ndarray, "area draw"]
    departures: Departures | None
    anchors: tuple[Float[np.ndarray, "entry area 1"], ...]


class Recipe(NamedTuple):
    """What is done with the parts."""

    model: Model
    """With the tail that was fitted, if one was."""
    asked: Model
    anchors: tuple[Callable[[Any, Stages], Incomes], ...]

    def _tailed(self, body: Incomes, previous: Batch, shift: Batch, noise: Batch | None = None) -> Incomes:
        shares = top_shares(body, previous)
        if noise is not None:
            shift = shift + noise * (burr_spread(*shares) if self.model.tail == "burr" else 1)
        return replace(body, top=tail_shape(self.model, *shares).shifted(shift))

    def incomes(self, parts: Parts) -> Incomes:
        sampled = expected = drawn = Incomes(Classes(parts.mixture, parts.lower))
        previous, certainty = parts.lower[1], None
        if departures := parts.departures:
            classes = Classes(parts.mixture, departures.lower)
            weights = departures.weights(classes.share)
            previous, total = departures.previous, weights.sum(0)
            certainty = total * (_CERTAINTY_OF_FACTORS if departures.concentration is None else 1)
            expected = Incomes(classes, weights / total[None])
            drawn = Incomes(classes, departures.probabilities(weights))
        drawn = self._tailed(drawn, previous, parts.shift, parts.tail_noise)
        for apply, values in zip(self.anchors, parts.anchors, strict=True):
            fitted = self._tailed(sampled, parts.lower[1], parts.shift)
            drawn = apply(
                values, Stages(fitted, self._tailed(expected, previous, parts.shift), drawn, certainty)
            )
        if self.asked == self.model:
            return drawn
        # The open class takes the other tail's shape, with the mean that the fit gave it.
        assert drawn.top is not None
        other = drawn.top._replace(bend=tail_shape(self.asked, *top_shares(drawn, previous)).bend)
        return replace(drawn, top=other.with_mean_excess(drawn.top.mean_excess()))


class Assembly:
    """Gathers the parts of one period. With `tail="mixture"` they get the model's, for comparison."""

    def __init__(self, source: FitDraws, tables: Tables | None, period: float, tail: Tail) -> None:
        """Only a model in continuous time has `tables`."""
        fit, data = source.fit, source.fit.data
        self._source, self._period = source, period
        self._fitted_tail = "tail_mu" in fit.posterior
        asked = fit.model if tail == "mixture" else replace(fit.model, tail=tail)
        model = fit.model if self._fitted_tail else asked
        self.anchors = [found for kind in KINDS if (found := kind.anchor(data, model, period))]
        self.recipe = Recipe(model, asked, tuple(anchor.apply for anchor in self.anchors))
        if tables is None:
            self._pooled, edges = pooled_shift(data, model, period), data.tail_edges(period).T
        else:
            rounds, edges = tables.slots.rounds, tables.slots.tail_edges(period)
            weights = linear_weights(rounds, period)
            self._pooled = sum(
                weights[at] * pooled_shift(data, model, rounds[at]) for at in np.flatnonzero(weights)
            )
        self._lower = np.pad(edges, [(1, 0), (0, 0)])[..., None]
        self._departures: RoundDepartures | LastingDepartures | None = None
        if "class_factor" in fit.posterior or "concentration" in fit.posterior:
            self._departures = (
                LastingDepartures(tables, period) if tables else RoundDepartures(source, period)
            )
        # The part of the tail's noise that is by period is independent between the rounds.
        blend = source.timeline.blend(period, source.reach)
        times = {
            float(data.rounds[at]): blend.rounds[at] for at in np.flatnonzero(blend.rounds)
        } | blend.noise
        self._times = {time: weight / np.linalg.norm([*times.values()]) for time, weight in times.items()}

    def _tail_noise(self, block: Block) -> Float[np.ndarray, "area draw"]:
        source, priors, model = self._source, self._source.fit.priors, self.recipe.model

        def noise(name: str, period: float | None) -> np.ndarray:
            shared, own = source.noise.shared(name, period, 1)[0], block.normal(f"area_{name}", period, 1)[0]
            return priors.c_tail**0.5 * shared[:, block.draws] + priors.c_tail_area**0.5 * own

        is_burr = model.tail == "burr"
        total = np.zeros((len(block.areas), block.draws.stop - block.draws.start))
        # A fitted tail has its lasting part among the sampled effects.
        if not self._fitted_tail and (is_burr or model.tail_uncertainty):
            total += np.sqrt(LASTING_SHARE if is_burr else 1) * noise("tail", None)
        for time, weight in self._times.items() if is_burr else ():
            total += weight * np.sqrt(1 - LASTING_SHARE) * noise("period_tail", time)
        return total

    def parts(self, block: Block) -> Parts:
        channels = block.channels(self._period)
        mixture = mixture_of(channels)
        return Parts(
            mixture,
            self._lower[:, block.areas],
            channels["tail"][0] + self._pooled,
            self._tail_noise(block),
            self._departures.of(block, mixture) if self._departures else None,
            tuple(anchor.values[:, block.areas, None] for anchor in self.anchors),
        )
