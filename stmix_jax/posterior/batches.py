"""From posterior draws to batches of distributions that are small enough to stay in the processor's cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from ..cores import in_threads
from ..distribution.incomes import Incomes
from ..model.observations.base import Observation
from ..model.observations.kinds import kinds_in
from .assembly import Assembly, Parts, Recipe
from .block import Block
from .effects import FitDraws
from .holding import ByEntry, Holding, Residuals
from .lasting import Tables
from .noise import HeldNoise
from .selection import Tail, chosen_tail

DEFAULT_DRAWS = 1000
BATCH = 24_000
"""Distributions (areas times draws) evaluated at once."""
HELD = 2_000_000
"""Distributions of one region, or values of one chunk of areas, held in memory at once."""
_FEWEST_DRAWS, _GROUP_WORK = 8, 300_000


def slices(length: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def with_tail(distribution: Incomes, tail: Tail) -> Incomes:
    return replace(distribution, top=None) if tail == "mixture" else distribution


@dataclass(frozen=True)
class _Figures:
    recipe: Recipe
    kind: type[Observation]

    def __call__(self, parts: Parts) -> tuple[ByEntry, ...]:
        assert self.recipe.pieces is not None
        return tuple(self.kind.measured(each, self.recipe.pieces) for each in self.recipe.stages(parts)[1:3])


class Batches:
    """The distributions of a fit at some periods, on joint draws."""

    def __init__(self, source: FitDraws, tail: Tail | None = None, pooled: bool = False) -> None:
        """`pooled` says that areas will be taken together."""
        fit = source.fit
        self.source, self.samples, self.tail, self._pooled = (
            source,
            source.samples,
            chosen_tail(fit.model, tail),
            pooled,
        )
        tables = Tables(source, pooled) if source.timeline.continuous else None
        self.cost = tables.pieces.each if tables and tables.pieces else 1
        """Of a distribution, beside one with whole classes."""
        self.assembly = cache(partial(Assembly, source, tables, tail=self.tail))
        self.holdings = {
            kind: Holding(source, figures)
            for kind in kinds_in(fit.data, fit.model)
            if tables and tables.pieces and (figures := kind.figures(fit.data, tables.slots.member))
        }

    def _learn(self, few: FitDraws) -> dict[type[Observation], Residuals]:
        batches = Batches(few, self.tail, self._pooled)
        return {kind: each.learn(partial(batches._figures, kind)) for kind, each in batches.holdings.items()}

    def _figures(self, kind: type[Observation], period: float, block: Block) -> tuple[ByEntry, ByEntry]:
        assembly = self.assembly(period)
        return self.source.engine(_Figures(assembly.recipe, kind), assembly.parts(block, as_fitted=True))

    def parts(self, period: float, block: Block) -> Parts:
        # A group's mean is held by what these draws show, so it needs more of them.
        draws = max(
            (_GROUP_WORK // each.members for each in self.holdings.values() if each.members), default=0
        )
        holdings = (
            each.at(
                period,
                block,
                self.source.learned((self.tail, self._pooled), self._learn, draws)[kind],
                partial(self._figures, kind),
            )
            for kind, each in self.holdings.items()
        )
        return self.assembly(period).parts(block)._replace(holdings=tuple(holdings))

    def of_areas(self, period: float, areas: Int[np.ndarray, " area"]) -> Incomes:
        return self.assembly(period).recipe.incomes(self.parts(period, Block(self.source, areas)))

    def knows_tail(self, period: float) -> Bool[np.ndarray, " area"]:
        """Where an area's own figures tell the open class's mean. Holdings carry it to all periods."""
        known = [anchor.own_mean for anchor in self.assembly(period).anchors]
        known += [np.isfinite(each.value[-1]).any(axis=1) for each in self.holdings.values()]
        return np.any([np.zeros(len(self.source.fit.data.areas), bool), *known], axis=0)

    def over_draws(
        self, function: Callable[[float, Block], Any], periods: list[float], areas: Int[np.ndarray, " area"]
    ) -> Iterator[tuple[int, slice, Any]]:
        """The position of a period, a batch of draws, and `function` of all these areas there.

        Batches are of one size, so the last overlaps the one before. Periods share a block, unless each has
        noise of its own to hold.
        """
        size = min(max(BATCH // len(areas), _FEWEST_DRAWS), self.samples)
        starts = np.minimum(np.arange(0, self.samples, size), self.samples - size).tolist()

        def evaluate(group: slice, noise: HeldNoise, start: int) -> list[tuple[int, slice, Any]]:
            block = Block(self.source, areas, slice(start, start + size), noise)
            return [(at, block.draws, function(periods[at], block)) for at in range(len(periods))[group]]

        for group in slices(len(periods), len(periods) if self.source.timeline.continuous else 1):
            for held in (starts[each] for each in slices(len(starts), HELD // (size * len(areas)))):
                noise = HeldNoise(self.source.noise, areas, slice(held[0], held[-1] + size))
                yield from chain.from_iterable(in_threads(partial(evaluate, group, noise), held))
