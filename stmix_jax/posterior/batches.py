"""From posterior draws to batches of distributions that are small enough to stay in the processor's cache."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import jax
import numpy as np
from jaxtyping import Float, Int

from ..cores import in_threads
from ..distribution.incomes import Incomes
from ..distribution.pooled import Pooled
from ..errors import InputError
from ..result.fit import Fit
from .assembly import Assembly, Parts
from .effects import MixtureDraws
from .selection import Tail, chosen_tail

DEFAULT_DRAWS = 1000
BATCH = 24_000
"""Distributions (areas times draws) evaluated at once."""
HELD = 2_000_000
"""Distributions of one region, or values of one chunk of areas, held in memory at once."""


def slices(length: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def with_tail(distribution: Incomes, tail: Tail) -> Incomes:
    return replace(distribution, top=None) if tail == "mixture" else distribution


def _at_draws(parts: Parts, draws: slice) -> Parts:
    return jax.tree.map(lambda each: each[..., draws].copy(), parts)


def _joined(parts: list[Parts], chunks: list[np.ndarray]) -> Parts:
    """Of all chunks of areas. What the areas share stays one row."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        return arrays[0] if arrays[0].shape[-2] < len(chunks[0]) else np.concatenate(arrays, axis=-2)

    return jax.tree.map(join, *parts)


class Batches:
    """The distributions of a fit at some periods, on joint draws."""

    def __init__(
        self, fit: Fit, periods: Float[np.ndarray, " period"], draws: int | None, tail: Tail | None = None
    ) -> None:
        if draws is not None and (isinstance(draws, bool) or not isinstance(draws, Integral) or draws < 2):
            raise InputError.of("unusable-summary-draws", draws=draws)
        self.tail = chosen_tail(fit.model, tail)
        self.source = MixtureDraws(fit, periods, draws=draws)
        self.samples = len(self.source.draw)
        self.assemblies = {period: Assembly(self.source, period, self.tail) for period in periods}

    def of_areas(self, period: float, areas: Int[np.ndarray, " area"]) -> Incomes:
        assembly = self.assemblies[period]
        return assembly.assemble(assembly.parts(areas), areas, slice(None))

    def over_region(
        self,
        function: Callable[[Pooled, slice], np.ndarray],
        period: float,
        areas: Int[np.ndarray, " area"],
        shares: Float[np.ndarray, " area"],
    ) -> np.ndarray:
        """`function(pool, draws)` on a region's pooled distribution, joined along the last axis.

        A pool needs all its areas at once, so it is the draws that are cut into batches.
        """
        assembly = self.assemblies[period]
        results: list[np.ndarray] = []
        for held in slices(self.samples, HELD // len(areas)):
            chunks = [areas[chunk] for chunk in slices(len(areas), 4 * BATCH // self.samples)]
            parts = _joined([_at_draws(assembly.parts(chunk), held) for chunk in chunks], chunks)

            def evaluate(batch: slice, parts: Parts = parts, first: int = held.start) -> np.ndarray:
                draws = slice(first + batch.start, first + batch.stop)
                return function(
                    Pooled(assembly.assemble(_at_draws(parts, batch), areas, draws), shares), draws
                )

            results += in_threads(evaluate, slices(held.stop - held.start, max(2 * BATCH // len(areas), 16)))
        return np.concatenate(results, axis=-1)
