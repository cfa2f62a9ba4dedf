"""From posterior draws to batches of distributions that are small enough to stay in the processor's cache."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Int

from ..cores import in_threads
from ..distribution.incomes import Incomes
from ..errors import InputError
from ..result.fit import Fit
from .assembly import Assembly
from .block import Block
from .effects import FitDraws
from .lasting import Tables
from .noise import HeldNoise
from .selection import Tail, chosen_tail

DEFAULT_DRAWS = 1000
BATCH = 24_000
"""Distributions (areas times draws) evaluated at once."""
HELD = 2_000_000
"""Distributions of one region, or values of one chunk of areas, held in memory at once."""
_FEWEST_DRAWS = 8


def slices(length: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def with_tail(distribution: Incomes, tail: Tail) -> Incomes:
    return replace(distribution, top=None) if tail == "mixture" else distribution


class Batches:
    """The distributions of a fit at some periods, on joint draws."""

    def __init__(
        self, fit: Fit, periods: Sequence[float] | np.ndarray, draws: int | None, tail: Tail | None = None
    ) -> None:
        if draws is not None and (isinstance(draws, bool) or not isinstance(draws, Integral) or draws < 2):
            raise InputError.of("unusable-summary-draws", draws=draws)
        self.tail = chosen_tail(fit.model, tail)
        self.source = FitDraws(fit, periods, draws=draws)
        self.samples = self.source.samples
        tables = Tables(self.source) if self.source.timeline.continuous else None
        self.assemblies = {period: Assembly(self.source, tables, period, self.tail) for period in periods}

    def of_areas(self, period: float, areas: Int[np.ndarray, " area"]) -> Incomes:
        assembly = self.assemblies[period]
        return assembly.recipe.incomes(assembly.parts(Block(self.source, areas)))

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
