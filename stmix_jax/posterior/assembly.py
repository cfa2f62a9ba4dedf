"""A period's income distributions from their parts: the mixture, its class probabilities, and the tail."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..distribution.base import Batch
from ..distribution.classes import Classes
from ..distribution.incomes import Incomes
from ..distribution.pieces import Pieces
from ..model.observations.base import Observation, Stages
from ..model.observations.kinds import KINDS, kinds_in
from ..model.options import Model
from ..model.tail import burr_spread, rule_constants, rule_shift, tail_shape, top_shares
from ..numerics import materialized, namespace
from .block import Block, mixture_of
from .departures import Departures, RoundDepartures
from .effects import Channels, FitDraws
from .holding import ByEntry
from .lasting import LastingDepartures, Tables
from .selection import Tail

LASTING_SHARE = 0.7
"""The share of the variance of the Burr's shift that is the same in all periods."""
# The sample size that class probabilities are worth where the model has factors but no departures.
_CERTAINTY_OF_FACTORS = 4000.0
# Chosen on half of the states' household records. The relative sds of the share with no income, in all areas
# and in each.
_NO_INCOME_SDS = 0.35, 0.5
# The shape within a class errs in all areas alike, as where incomes heap at round numbers, and in each by
# this multiple of what its classes' departures suggest.
_COMMON_ROUGHNESS, _OWN_ROUGHNESS = 0.04, 3.0
_BEND_SDS = 0.3, 0.55


class Within(NamedTuple):
    """See `Pieces.spread`."""

    usual_lowest: Float[np.ndarray, "2 1 1"]
    lowest: Float[np.ndarray, "2 area draw"]
    roughness: Float[np.ndarray, "piece area draw"] | None
    bend: Float[np.ndarray, "area draw"] | None
    """See `OpenClass.rebent`."""


class Parts(NamedTuple):
    """All that differs by period, area or draw. The last two axes are those of areas and draws, or 1."""

    channels: Channels
    lower: Float[np.ndarray, "3 area 1"]
    """0 and the last two class edges."""
    constants: Float[np.ndarray, "4 area 1"]
    """See `rule_constants`."""
    tail_noise: Float[np.ndarray, "area draw"]
    departures: Departures | None
    within: Within | None
    anchors: tuple[Float[np.ndarray, "entry area 1"], ...]
    holdings: tuple[tuple[ByEntry, ByEntry], ...] = ()
    """See `Holding.at`."""


class Recipe(NamedTuple):
    """What is done with the parts."""

    model: Model
    """With the tail that was fitted, if one was."""
    asked: Model
    anchors: tuple[Callable[[Any, Stages], Incomes], ...]
    pieces: Pieces | None
    held: tuple[type[Observation], ...]

    def _tailed(self, body: Incomes, parts: Parts, previous: Batch, is_drawn: bool = False) -> Incomes:
        shares = top_shares(body, previous)
        shift = parts.channels["tail"][0] + rule_shift(parts.constants, shares[1])
        if is_drawn:
            shift = shift + parts.tail_noise * (burr_spread(*shares) if self.model.tail == "burr" else 1)
        top = tail_shape(self.model, *shares).shifted(shift)
        if is_drawn and parts.within and parts.within.bend is not None:
            top = top.rebent(parts.within.bend)
        return replace(body, top=materialized(top))

    def stages(self, parts: Parts, needs_all: bool = True) -> Stages:
        """Without `needs_all`, only the drawn distribution gets its tail."""
        sampled = expected = drawn = Incomes(Classes(mixture := mixture_of(parts.channels), parts.lower))
        previous, certainty, pieces, within = parts.lower[1], None, self.pieces, parts.within
        if departures := parts.departures:
            classes = Classes(
                mixture,
                pieces.edges(departures.lower) if pieces else departures.lower,
                alike=namespace(previous) is not np,
            )
            weights = departures.weights(pieces.totals(classes.share) if pieces else classes.share)
            previous, total = departures.previous, weights.sum(0)
            certainty = total * (_CERTAINTY_OF_FACTORS if departures.concentration is None else 1)
            mean, random = weights / total[None], departures.probabilities(weights)
            if pieces and within:
                mean = pieces.spread(mean, classes, within.usual_lowest, None) if needs_all else None
                random = pieces.spread(random, classes, within.lowest, within.roughness)
            expected, drawn = Incomes(classes, mean), Incomes(classes, random)
        if needs_all:
            sampled = self._tailed(sampled, parts, parts.lower[1]) if self.anchors else sampled
            expected = self._tailed(expected, parts, previous)
        return Stages(sampled, expected, self._tailed(drawn, parts, previous, is_drawn=True), certainty)

    def incomes(self, parts: Parts) -> Incomes:
        stages = self.stages(parts, bool(self.anchors or self.held))
        drawn = stages.drawn
        for apply, values in zip(self.anchors, parts.anchors, strict=True):
            drawn = apply(values, stages._replace(drawn=drawn))
        for kind, (carried, kept) in zip(self.held, parts.holdings, strict=True):
            assert self.pieces is not None
            expected, random = (kind.measured(each, self.pieces) for each in (stages.expected, drawn))
            target = materialized(expected + carried + kept * (random - expected))
            drawn = kind.imposed(drawn, self.pieces, target, stages.certainty)
        if self.asked == self.model:
            return drawn
        # The open class takes the other tail's shape, with the mean that the fit gave it.
        assert drawn.top is not None
        previous = parts.departures.previous if parts.departures else parts.lower[1]
        other = drawn.top._replace(bend=tail_shape(self.asked, *top_shares(drawn, previous)).bend)
        return replace(drawn, top=other.with_mean_excess(drawn.top.mean_excess()))


class Assembly:
    """Gathers the parts of one period. With `tail="mixture"` they get the model's, for comparison."""

    def __init__(self, source: FitDraws, tables: Tables | None, period: float, tail: Tail) -> None:
        """Only a model in continuous time has `tables`."""
        fit, data = source.fit, source.fit.data
        self._source, self._tables, self._period = source, tables, period
        self._fitted_tail = "tail_mu" in fit.posterior
        asked = fit.model if tail == "mixture" else replace(fit.model, tail=tail)
        model = fit.model if self._fitted_tail else asked
        self.anchors = [found for kind in KINDS if (found := kind.anchor(data, model, period))]
        pieces = tables.pieces if tables else None
        held = tuple(kinds_in(data, model)) if pieces else ()
        self.recipe = Recipe(model, asked, tuple(anchor.apply for anchor in self.anchors), pieces, held)
        if tables is None:
            self._constants, edges = rule_constants(data, model, period), data.tail_edges(period).T
        else:
            self._constants, edges = tables.rule_constants(model, period), tables.slots.tail_edges(period)
        self._lower = np.pad(edges, [(1, 0), (0, 0)])[..., None]
        self._departures: RoundDepartures | LastingDepartures | None = None
        if "class_factor" in fit.posterior or "concentration" in fit.posterior:
            self._departures = (
                LastingDepartures(tables, period) if tables else RoundDepartures(source, period)
            )
        # The noise that is by period is independent between the rounds.
        blend = source.timeline.blend(period, source.reach)
        times = {
            float(data.rounds[at]): blend.rounds[at] for at in np.flatnonzero(blend.rounds)
        } | blend.noise
        self._times = {
            time: float(weight / np.linalg.norm([*times.values()])) for time, weight in times.items()
        }

    def _noise(
        self, block: Block, name: str, rows: int, sds: tuple[Any, Any], shares: tuple[float, float]
    ) -> Float[np.ndarray, "row area draw"]:
        """`sds` are of a common and an own part. `shares` of their variance last, and are by period."""
        streams: list[tuple[str, float | None, float]] = [(name, None, shares[0] ** 0.5)]
        streams += [
            (f"period_{name}", time, shares[1] ** 0.5 * weight) for time, weight in self._times.items()
        ]
        common, own = np.zeros((rows, 1, 1)), np.zeros((1, len(block.areas), 1), np.float32)
        for stream, time, weight in (each for each in streams if each[2]):
            common = common + weight * self._source.noise.shared(stream, time, rows)[..., block.draws]
            own = own + weight * block.normal(f"area_{stream}", time, rows)
        return (sds[0] * common + np.zeros(block.draws.stop - block.draws.start)).astype(own.dtype) + sds[
            1
        ] * own

    def _tail_noise(self, block: Block) -> Float[np.ndarray, "area draw"]:
        fit, model = self._source.fit, self.recipe.model
        shares = (LASTING_SHARE, 1 - LASTING_SHARE) if model.tail == "burr" else (model.tail_uncertainty, 0)
        # What the chains sampled of the tail, its common or its lasting part, is not drawn again.
        common = "tail_eta" not in fit.posterior and ("tail_u" in fit.effects or not self._fitted_tail)
        sds = fit.priors.c_tail**0.5 * common, fit.priors.c_tail_area**0.5
        return self._noise(block, "tail", 1, sds, (shares[0] * ("tail_u" not in fit.effects), shares[1]))[0]

    def _within(self, block: Block) -> Within | None:
        if not (self._tables and (pieces := self._tables.pieces) and self._tables.concentration):
            return None
        roughness = bend = None
        noise = self._noise(block, "no_income", 1, _NO_INCOME_SDS, (1, 0))[0]
        if pieces.each > 1:
            kappa = self._tables.concentration(None, block.areas, block.draws).astype(np.float32)
            sds = _COMMON_ROUGHNESS, _OWN_ROUGHNESS / np.sqrt(kappa)
            roughness = self._noise(
                block, "roughness", pieces.count - 2, sds, (LASTING_SHARE, 1 - LASTING_SHARE)
            )
        if pieces.each > 1 or self.recipe.held:
            bend = self._noise(block, "bend", 1, _BEND_SDS, (LASTING_SHARE, 1 - LASTING_SHARE))[0]
        usual = self._tables.lowest_class(np.ones((1, 1)))
        return Within(usual, self._tables.lowest_class(np.maximum(1 + noise, 0)), roughness, bend)

    def parts(self, block: Block, as_fitted: bool = False) -> Parts:
        areas, channels = block.areas, block.channels(self._period, as_fitted)
        if self._fitted_tail and "tail_u" not in self._source.fit.effects:
            # Where the map's tail is not the surveys', an area may share none of the difference, or twice it.
            sd = self._source.shared("tail_mu")[block.draws].astype(np.float32) / 3**0.5
            channels["tail"] = channels["tail"] + sd * (block.normal("area_tail_level", None, 1) - sd / 2)
        return Parts(
            channels,
            self._lower[:, areas],
            self._constants[:, areas, None],
            self._tail_noise(block),
            self._departures.of(block) if self._departures else None,
            self._within(block),
            tuple(anchor.values[:, areas, None] for anchor in self.anchors),
        )
