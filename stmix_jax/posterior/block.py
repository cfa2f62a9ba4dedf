"""The mixtures of some areas at some draws, in any period.

Effects that the chains did not sample, in new periods and unobserved area-rounds, are drawn here.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..distribution.mixture import Mixture
from ..model.effects import LEVEL, Effect, Target
from ..numerics import materialized, namespace, softmax
from ..result.reporting import row_labels
from .effects import Channels, FitDraws
from .noise import HeldNoise, Normals
from .timeline import Blend

Rows = Float[np.ndarray, "row area draw"]
_OWN_PATTERN_SHARE = 0.5
"""Of the variance of an area's unseen movements, the part that is shaped like its seen ones."""


def mixture_of(channels: Channels) -> Mixture:
    location, xp = channels["location"], namespace(channels["location"])
    weight = xp.broadcast_to(softmax(channels["logit"]), location.shape)
    return materialized(Mixture(weight, location, xp.exp(channels["log_sigma"])))


class Block:
    """It keeps what its periods share."""

    def __init__(
        self,
        source: FitDraws,
        areas: Int[np.ndarray, " area"],
        draws: slice | None = None,
        noise: HeldNoise | None = None,
    ) -> None:
        self.source, self.areas, self.draws = source, np.asarray(areas), draws or slice(0, source.samples)
        self._noise = noise or HeldNoise(source.noise, self.areas, self.draws)
        self._fields: dict[tuple[str, float | None], Rows] = {}
        self._in_rounds: dict[int, Rows] = {}
        self.kept: dict[object, Any] = {}
        """By this block, and by others that work on it."""

    def normal(self, name: str, period: float | None, rows: int) -> Normals:
        return self._noise(name, period, rows, self.draws)

    def normals(
        self, name: str, times: tuple[float, ...], rows: int
    ) -> Float[np.ndarray, "row area time draw"]:
        """The last ones are kept, since the periods of a gap share them."""
        if self.kept.get(("normals", name), [None])[0] != times:
            noise = self.source.noise.at_times(name, times, rows, self.areas, self.draws)
            self.kept["normals", name] = times, noise
        return self.kept["normals", name][1]

    def blended_noise(self, name: str, blend: Blend, rows: int) -> Normals | float:
        return sum(np.float32(weight) * self.normal(name, time, rows) for time, weight in blend.noise.items())

    def _field(self, effect: Effect, period: float) -> Rows:
        key = effect.reported, period if self.source.fit.model.temporal == "separate" else None
        if key not in self._fields:
            self._fields[key] = self.source.local(*key, self.areas, self.draws)
        return self._fields[key]

    def _unseen_movement(self, period: float) -> Rows | float:
        """What an area's level does away from the rounds, at the pace that the map has shown.

        One part repeats the patterns of the map's own movements, with random signs. So neighbors move
        together, and an area that has had a boom is less certain than a steady one.
        """
        source, draws, blend = self.source, self.draws, self.source.timeline.blend(period)
        if not (source.timeline.continuous and blend.noise):
            return 0.0
        means, pace = (source.engine.dtype(each[..., draws]) for each in source.movement)
        fresh = pace * self.blended_noise("area_movement", blend, 1)
        if not len(means):
            return fresh
        signs = sum(
            weight * source.noise.shared("movement", time, len(means))[..., draws]
            for time, weight in blend.noise.items()
        )
        moving = [each for each in source.effects_by("area") if each.factor]
        patterns = np.concatenate([self._field(each, period) for each in moving]) - means
        paces = np.concatenate([source.paces(each) for each in moving])[:, None, None]
        repeated = ((paces * signs).astype(patterns.dtype) * patterns).sum(axis=0)
        return _OWN_PATTERN_SHARE**0.5 * repeated + (1 - _OWN_PATTERN_SHARE) ** 0.5 * fresh

    @cached_property
    def _window_noise(self) -> Float[np.ndarray, "area round row draw"]:
        """The mean of the area-round normals over the window that covers each round."""
        cell, span = (each[:, self.areas].T for each in self.source.covering_cell)
        same = (cell[:, :, None] == cell[:, None]) & (span > 1)[..., None]
        rows = self.source.fit.effects.sizes["effect"]
        normals = np.stack([self.normal("area_round", each, rows) for each in self.source.timeline.rounds])
        by_area = normals.transpose(2, 0, 1, 3).reshape(*cell.shape, -1)
        means = (same / np.maximum(same.sum(axis=2, keepdims=True), 1)).astype(by_area.dtype) @ by_area
        return means.reshape(*cell.shape, rows, -1)

    def _area_round_in(self, index: int) -> Rows:
        """A window's years differ at random, around the mean that was sampled."""
        if index not in self._in_rounds:
            source, period = self.source, self.source.timeline.rounds[index]
            cell, span = (each[index, self.areas] for each in source.covering_cell)
            values = source.local("area_round", None, cell, self.draws)
            if (span != 1).any():
                fresh = self.normal("area_round", period, len(values))
                fresh = fresh - self._window_noise[:, index].swapaxes(0, 1) if span.max() > 1 else fresh
                values *= ((span > 0) / np.sqrt(np.maximum(span, 1)))[:, None]
                values += self._area_round_sd(period) * fresh * (span != 1)[:, None]
            self._in_rounds[index] = values
        return self._in_rounds[index]

    def _area_round_sd(self, period: float) -> Float[np.ndarray, "row 1 draw"]:
        return self.source.shared("area_round_sd", period)[:, None, self.draws].astype(
            self.source.engine.dtype
        )

    def _area_round(self, period: float) -> dict[str, Float[np.ndarray, "area draw"]]:
        """By the labels of its rows."""
        if "area_round" not in (effects := self.source.fit.effects):
            return {}
        blend, scale = self.source.timeline.blend(period, self.source.reach), self._area_round_sd(period)
        values = scale * self.blended_noise("area_round", blend, len(scale))
        for index in np.flatnonzero(blend.rounds).tolist():
            values = values + float(blend.rounds[index]) * self._area_round_in(index)
        return dict(zip(effects["effect"].values, values, strict=True))

    def channels(self, period: float, as_fitted: bool = False) -> Channels:
        """The linear predictors, as the sum of the fit's effects. `as_fitted` undoes any scenario."""
        source = self.source
        channels = {name: values[..., self.draws] for name, values in source.constants(period).items()}
        channels = source.with_terms(
            channels, period, source.terms(period, as_fitted)[self.areas], self.draws
        )
        local, by_cell = (
            defaultdict[Target, Any](int, {LEVEL: self._unseen_movement(period)}),
            self._area_round(period),
        )
        for effect in source.effects_by("area"):
            values = self._field(effect, period)
            if effect.factor:
                factors = source.factors(effect, period).astype(values.dtype)
                values = np.tensordot(factors[None], values, axes=1)
            local[effect.enters] = local[effect.enters] + values
        for effect in source.effects_by("cell"):
            if rows := [
                by_cell[row] for row in row_labels(effect, len(channels["location"])) if row in by_cell
            ]:
                local[effect.enters] = local[effect.enters] + np.stack(rows)
        # Terms may cancel many digits, so only their sum is rounded.
        channels = {name: values.astype(source.engine.dtype) for name, values in channels.items()}
        for target, values in local.items():
            own = channels[target.channel]
            if own.shape[1] < len(self.areas):
                own = channels[target.channel] = own.repeat(len(self.areas), axis=1)
            own[int(target.rows == "contrast") :] += values
        return channels

    def mixture(self, period: float, as_fitted: bool = False) -> Mixture:
        """A batch of areas by draws, in a round or in one of the source's periods."""
        return mixture_of(self.channels(period, as_fitted))
