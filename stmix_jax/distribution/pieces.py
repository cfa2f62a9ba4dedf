"""Closed classes cut into pieces, whose probabilities give a class a shape of its own."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from ..numerics import materialized, namespace
from .classes import LEAST_SHARE, Classes
from .incomes import Incomes
from .mixture import ByClass

_NEAR_ZERO = 0.04
"""The piece that stands for no income, as a part of the lowest class. At zero, log income has no mean."""
_RARE, _LEAST_ROUGH = 0.002, 0.05
_TILT_STEPS, _LARGEST_TILT_STEP = 5, 4.0


@dataclass(frozen=True)
class Pieces:
    classes: int
    each: int
    """For each closed class, narrower toward its edges. The lowest has one more in front, near zero."""

    @property
    def _slices(self) -> list[slice]:
        counts = [self.each + 1, *[self.each] * (self.classes - 2), 1]
        return [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]

    @property
    def count(self) -> int:
        return self._slices[-1].stop

    def edges(self, lower: ByClass) -> ByClass:
        xp, steps = namespace(lower), np.sin(np.pi / 2 * np.arange(self.each) / self.each) ** 2
        steps = steps.astype(lower.dtype)[None, :, None, None]
        even = (lower[:-1, None] + steps * (lower[1:] - lower[:-1])[:, None]).reshape(-1, *lower.shape[1:])
        return xp.concatenate([even[:1], _NEAR_ZERO * lower[1:2], even[1:], lower[-1:]])

    def totals(self, values: ByClass) -> ByClass:
        return materialized(namespace(values).stack([values[own].sum(axis=0) for own in self._slices]))

    def spread(
        self, probability: ByClass, classes: Classes, lowest: ByClass, roughness: ByClass | None
    ) -> ByClass:
        """From the classes to their pieces, which are those of `classes`, by the mixture's share of each.

        `roughness` moves the closed pieces as it would the gamma variates of a Dirichlet process, of which
        the classes' departures are the coarse part. Then households with no income join the lowest class,
        until its mean is `lowest[0]` of its upper edge or they make up `lowest[1]` of it.
        """
        xp, share = namespace(classes.share), classes.share
        weights = share * (share > LEAST_SHARE) + 1e-30
        if roughness is not None:
            rough = xp.maximum(1 + roughness / xp.sqrt(share[1:-1] + _RARE), _LEAST_ROUGH)
            weights = materialized(xp.concatenate([weights[:1], weights[1:-1] * rough, weights[-1:]]))
        first, *others = (weights[own] / weights[own].sum(axis=0)[None] for own in self._slices)
        places = classes.closed_means[: len(first)] / classes.lower[len(first)][None]
        place = (first * places).sum(axis=0)
        none = xp.clip((place - lowest[0]) / (place - places[0] + 1e-9), 0, lowest[1]) * (
            share[0] > LEAST_SHARE
        )
        first = xp.concatenate([none[None] + (1 - none)[None] * first[:1], (1 - none)[None] * first[1:]])
        parts = zip(probability, (first, *others), strict=True)
        return materialized(
            xp.concatenate([whole[None] * (own if len(own) > 1 else 1) for whole, own in parts])
        )

    def _closed(self, incomes: Incomes) -> list[tuple[ByClass, ByClass]]:
        """Each closed class's pieces: their probabilities, and their means from 0 to 1 across the class."""
        lower, means = incomes.classes.lower, incomes.classes.closed_means
        return [
            (
                incomes.probability[own],
                (means[own] - lower[own][:1]) / (lower[own.stop] - lower[own.start])[None],
            )
            for own in self._slices[:-1]
        ]

    def positions(self, incomes: Incomes) -> ByClass:
        """Of the closed classes' means, from 0 at a class's lower edge to 1 at its upper."""
        found = [
            ((own + 1e-30) * at).sum(axis=0) / (own + 1e-30).sum(axis=0) for own, at in self._closed(incomes)
        ]
        return namespace(*found).stack(found)

    def with_positions(self, incomes: Incomes, positions: ByClass) -> Incomes:
        """By tilting each class exponentially, as far as its outer pieces allow."""
        xp, parts = namespace(positions), []
        for (own, at), target in zip(self._closed(incomes), positions, strict=True):
            weights = (own + 1e-30) / (own + 1e-30).sum(axis=0)[None]
            for _ in range(_TILT_STEPS):
                mean = (weights * at).sum(axis=0)
                step = (target - mean) / ((weights * (at - mean[None]) ** 2).sum(axis=0) + 1e-6)
                weights = weights * xp.exp(xp.clip(step, -_LARGEST_TILT_STEP, _LARGEST_TILT_STEP)[None] * at)
                weights = materialized(weights / weights.sum(axis=0)[None])
            parts.append(weights * own.sum(axis=0)[None])
        return replace(incomes, departed=xp.concatenate([*parts, incomes.probability[-1:]]))
