"""A fit's draws as the summaries need them, and the effects that all areas share in any period."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from numbers import Integral
from threading import RLock
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float, Int

from .. import streams
from ..errors import InputError
from ..model.effects import EFFECTS, Effect
from ..model.layout import median_gap
from ..model.options import is_continuous
from ..result.fit import Fit
from ..windows import span_of, years_of
from .engine import Engine
from .noise import Noise
from .selection import warn_of_far_periods
from .timeline import Timeline

Channels = dict[str, Float[np.ndarray, "entry #area draw"]]
PRIOR_PASS_THROUGH = (1.0, 1.0)
"""The shapes of a beta distribution."""
_LEARNING_DRAWS, _LEARNING = 16, RLock()
_LEARNED: WeakKeyDictionary[Fit, dict[Hashable, Any]] = WeakKeyDictionary()


def added(channels: Channels, effect: Effect, values: Float[np.ndarray, "row #area draw"]) -> Channels:
    if effect.enters.rows == "contrast":
        values = np.concatenate([np.zeros((1, *values.shape[1:])), values])
    return channels | {effect.enters.channel: channels[effect.enters.channel] + values}


class FitDraws:
    """At most `draws` of them, evenly spaced. They are joint over areas and over `periods`."""

    def __init__(self, fit: Fit, periods: Sequence[float] | np.ndarray, draws: int | None = None) -> None:
        if draws is not None and (isinstance(draws, bool) or not isinstance(draws, Integral) or draws < 2):
            raise InputError.of("unusable-summary-draws", draws=draws)
        self.fit, self.engine = fit, Engine(fit)
        stored = fit.effects["draw"].values
        total = fit.posterior.sizes["chain"] * len(stored)
        self.samples = total if draws is None else min(draws, total)
        self.chain, self._effect_row = np.divmod(np.arange(self.samples) * total // self.samples, len(stored))
        self.draw = stored[self._effect_row]
        self._row = np.searchsorted(fit.posterior["draw"].values, self.draw)

        self._years = sorted({year for period in periods for year in years_of(period)})
        for period in periods:
            if span_of(period) > 1 and not fit.data.single_years:
                raise InputError.of("window-without-single-years", period=repr(period))
        for year in self._years:
            if fit.model.temporal == "separate" and year not in fit.data.rounds:
                raise InputError.of("period-between-separate-rounds", period=year)
            fit.design.at(year)
        warn_of_far_periods(fit.data, np.array(self._years))
        self.timeline = Timeline(fit.data.rounds, is_continuous(fit.model))
        self.reach = float(fit.posterior.attrs.get("departure_reach", self.timeline.usual_reach))
        self.noise = Noise(fit.settings.seed, len(fit.data.areas), self.samples, self.timeline.continuous)
        self._effects = [
            each
            for each in EFFECTS
            if each.shapes_mixture and (each.reported in fit.posterior or each.reported in fit.effects)
        ]
        # What depends on the period alone serves every block of areas.
        for name in ("shared", "terms", "factors", "paces", "constants", "_stepwise", "_by_period"):
            setattr(self, name, cache(getattr(self, name)))

    def learned(self, key: Hashable, learn: Callable[["FitDraws"], Any], draws: int = 0) -> Any:
        """What `learn` finds in a few draws of the rounds, once for each fit, whatever is asked for."""
        with _LEARNING:
            known = _LEARNED.setdefault(self.fit, {})
            if key not in known:
                known[key] = learn(FitDraws(self.fit, self.fit.data.rounds, max(draws, _LEARNING_DRAWS)))
        return known[key]

    def effects_by(self, *kinds: str) -> list[Effect]:
        return [effect for effect in self._effects if effect.varies_by in kinds]

    def shared(self, name: str, period: float | None = None) -> Float[np.ndarray, "... sample"]:
        """`period` picks the round, of a variable that has one for each."""
        variable = self.fit.posterior[name]
        if period is not None and "period" in variable.dims:
            variable = variable.sel(period=float(period))
        return np.ascontiguousarray(np.moveaxis(variable.values[self.chain, self._row], 0, -1))

    def local(
        self, name: str, period: float | None, items: Int[np.ndarray, " item"], draws: slice
    ) -> Float[np.ndarray, "row item draw"]:
        """Of these areas or cells."""
        variable = self.fit.effects[name].variable
        values = variable.values
        if "period" in variable.dims:
            values = values[:, :, int(np.searchsorted(self.fit.data.rounds, period or 0))]
        rows = values if values.ndim == 4 else values[:, :, None]
        at = self.chain[draws], self._effect_row[draws], np.arange(rows.shape[2])[:, None, None]
        return rows[*at, items[:, None]].astype(self.engine.dtype, copy=False)

    def terms(self, period: float, as_fitted: bool) -> Float[np.ndarray, "area term"]:
        design = self.fit.design
        if as_fitted and design.origin:
            design = replace(design, periods=design.origin.periods, values=design.origin.values)
        return design.at(period)

    def factors(self, effect: Effect, period: float) -> Float[np.ndarray, " row"]:
        assert effect.factor is not None
        return effect.factor(self.timeline.rounds) @ self.timeline.lasting(period)

    def with_terms(
        self, channels: Channels, period: float, terms: Float[np.ndarray, "area term"], draws: slice
    ) -> Channels:
        for effect in self.effects_by("term", "slope"):
            slopes = self.shared(effect.reported, period)[..., draws]
            values = terms[:, int(effect.varies_by == "slope") :] @ slopes
            channels = added(channels, effect, values if effect.enters.rows else values[None])
        return channels

    @cached_property
    def zeros(self) -> Channels:
        sizes = dict.fromkeys(("location", "log_sigma", "logit"), self.fit.posterior.sizes["component"])
        return {name: np.zeros((size, 1, self.samples)) for name, size in (sizes | {"tail": 1}).items()}

    def constants(self, period: float) -> Channels:
        """The part of the linear predictors that is the same in all areas."""
        channels, design = self.zeros, self.fit.design
        if self.fit.model.damped_growth and design.common is not None:
            in_rounds = np.array([design.common_at(each) for each in self.timeline.rounds])
            growth = design.common_at(period) - self.timeline.lasting(period) @ in_rounds
            if growth.any():
                whole = self.with_terms(channels, period, growth[None], slice(None))
                channels = {name: (self._pass_through - 1) * values for name, values in whole.items()}
        for effect in self.effects_by("nothing", "period"):
            if effect.varies_by == "period":
                values = np.mean([self._by_period(effect, year) for year in years_of(period)], axis=0)
            else:
                values = self.shared(effect.reported, period)
            values = np.log(values) if effect.exponentiated else values
            channels = added(channels, effect, values.reshape(-1, 1, self.samples))
        return channels

    @cached_property
    def _pass_through(self) -> Float[np.ndarray, " sample"]:
        first, second = self.fit.posterior.attrs.get("pass_through", PRIOR_PASS_THROUGH)
        return streams.generator(self.fit.settings.seed, "pass_through").beta(
            first, second, size=self.samples
        )

    def _sampled(self, effect: Effect) -> tuple[Float[np.ndarray, "row round sample"], np.ndarray]:
        """A period effect and its scale."""
        scale = self.shared(str(effect.scale)).reshape(-1, self.samples)
        return self.shared(effect.reported).reshape(
            len(scale), len(self.timeline.rounds), self.samples
        ), scale

    def _by_period(self, effect: Effect, year: float) -> Float[np.ndarray, "row sample"]:
        if not self.timeline.continuous or self.fit.model.temporal == "independent":
            return self._stepwise(effect)[year]
        (values, scale), blend = self._sampled(effect), self.timeline.blend(year)
        noise = (
            weight * self.noise.shared(effect.reported, time, len(scale))[:, 0]
            for time, weight in blend.noise.items()
        )
        return blend.rounds @ values + scale * sum(noise)

    def _stepwise(self, effect: Effect) -> dict[float, Float[np.ndarray, "row sample"]]:
        """The paper's period effects. Each is drawn given the earlier ones, which makes the draws joint."""
        name, rounds, (sampled, scale) = effect.reported, self.fit.data.rounds, self._sampled(effect)
        known = {float(period): sampled[:, index] for index, period in enumerate(rounds)}
        gap = median_gap(rounds)
        for period in (period for period in self._years if period not in known):
            noise = scale * self.noise.shared(name, period, len(scale))[:, 0]
            before = max((each for each in known if each < period), default=None)
            after = min((each for each in known if each > period), default=None)
            if self.fit.model.temporal == "independent":
                known[period] = noise - self.shared(f"{name}_mean").reshape(scale.shape)
            elif before is not None and after is not None:
                share = (period - before) / (after - before)
                bridge = known[before] + share * (known[after] - known[before])
                known[period] = bridge + noise * np.sqrt(share * (after - period) / gap)
            else:
                nearest = min(known, key=lambda each: abs(each - period))
                known[period] = known[nearest] + noise * np.sqrt(abs(period - nearest) / gap)
        return known

    @cached_property
    def covering_cell(self) -> tuple[Int[np.ndarray, "round area"], Int[np.ndarray, "round area"]]:
        """The shortest sampled cell that covers each area and round, and its span; -1 and 0 for none."""
        effects, data = self.fit.effects, self.fit.data
        area, last = effects["cell_area"].values, np.searchsorted(data.rounds, effects["cell_period"].values)
        spans = effects["cell_span"].values if "cell_span" in effects.coords else np.ones(len(area), int)
        cell = np.full(data.observed.T.shape, -1)
        for span in np.unique(spans)[::-1]:
            here = np.flatnonzero(spans == span)
            cell[last[here] - np.arange(span)[:, None], area[here]] = here
        return cell, np.append(spans, 0)[cell]

    @cached_property
    def movement(self) -> tuple[Float[np.ndarray, "row 1 sample"], Float[np.ndarray, " sample"]]:
        """Of the fields with a factor: their means, and the sd of the change they make over a usual gap."""
        fit, observed = self.fit, np.unique(self.fit.data.cells.area)
        means, variance = [np.empty((0, self.samples))], np.zeros(self.samples)
        for effect in (each for each in self.effects_by("area") if each.factor):
            values = fit.effects[effect.reported].values[..., observed[:: 1 + len(observed) // 2000]]
            values = values[self.chain, self._effect_row].reshape(self.samples, -1, values.shape[-1])
            means.append(values.mean(axis=2).T)
            variance += values.var(axis=2) @ self.paces(effect) ** 2
        if len(means) == 1 and (fit.model.area_trend or fit.model.area_swings):
            variance += (2 * fit.priors.a_level) ** -2
        return np.concatenate(means)[:, None], np.sqrt(variance)

    def paces(self, effect: Effect) -> Float[np.ndarray, " row"]:
        """How far each row of its factor moves in a usual gap, if it is taken for a random walk."""
        assert effect.factor is not None
        rounds = self.timeline.rounds
        factors = effect.factor(rounds)
        squares = ((factors[:, :, None] - factors[:, None]) ** 2).sum(axis=(1, 2))
        return np.sqrt(self.timeline.gap * squares / np.abs(rounds[:, None] - rounds).sum())
