"""The mixture of any area in any period, draw by draw.

Effects that the chains did not sample (new periods, unobserved area-rounds) are drawn here, from streams
that depend on the fit's seed alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from ..errors import InputError, Option
from ..model.layout import median_gap, trend_time
from ..model.tail import pooled_shift
from ..result.fit import Fit

_WEIGHT_PERIODS, _LEVEL_PERIODS, _AREA_ROUND, _TAIL, _AREA_TAIL = range(5)


class Mixture(NamedTuple):
    weight: Float[np.ndarray, "component sample area"]
    """pi"""
    location: Float[np.ndarray, "component sample area"]
    """The mean of log income, in prices of the base period."""
    scale: Float[np.ndarray, "component sample area"]
    """sigma"""
    tail_shift: Float[np.ndarray, "sample area"]
    """The log of the factor on the mean excess of the Pareto top class."""


def _bits(period: float) -> int:
    return int(np.float64(period + 0.0).view(np.uint64))


class MixtureDraws:
    """Draws of the mixture, joint over areas and over `periods`; at most `draws` of them, evenly spaced."""

    def __init__(self, fit: Fit, periods: Sequence[float] | np.ndarray, draws: int | None = None) -> None:
        self._fit = fit
        stored = fit.effects["draw"].values
        chains = fit.posterior.sizes["chain"]
        total = chains * len(stored)
        count = total if draws is None else min(draws, total)
        self.chain, self._effect_row = np.divmod(np.arange(count) * total // count, len(stored))
        self.draw = stored[self._effect_row]
        self._row = np.searchsorted(fit.posterior["draw"].values, self.draw)

        wanted = sorted({float(period) for period in periods})
        for period in wanted:
            if fit.model.temporal == "separate" and period not in fit.data.rounds:
                raise InputError(
                    f"Period {period:.10g} is no survey round, and this model fits each round by itself. "
                    "Ask for survey rounds, or fit ",
                    Option("model", "standard"),
                    ".",
                )
            fit.design.at(period)
        self._pooled = {period: pooled_shift(fit.data, fit.model, period) for period in wanted}
        self._eta = self._period_effects("eta", "alpha", wanted, _WEIGHT_PERIODS)
        self._level = self._period_effects("level_eta", "level_alpha", wanted, _LEVEL_PERIODS)

    def _normal(self, shape: tuple[int, ...], *stream: int) -> np.ndarray:
        return np.random.default_rng([self._fit.settings.seed, *stream]).standard_normal(shape)

    def _area_normal(self, areas: Int[np.ndarray, " area"], rows: int, *stream: int) -> np.ndarray:
        """One stream for each area, so that chunking changes nothing."""
        values = np.empty((len(self.draw), rows, len(areas)))
        for column, area in enumerate(areas):
            values[..., column] = self._normal(values.shape[:2], *stream, int(area))
        return values

    def _shared(self, name: str, period: float | None = None) -> Float[np.ndarray, "sample ..."]:
        variable = self._fit.posterior[name]
        if period is not None and "period" in variable.dims:
            variable = variable.sel(period=period)
        return variable.values[self.chain, self._row]

    def _local(
        self, name: str, period: float, areas: Int[np.ndarray, " area"]
    ) -> Float[np.ndarray, "sample row area"]:
        variable = self._fit.effects[name]
        if "period" in variable.dims:
            variable = variable.sel(period=period)
        values = variable.values[..., areas][self.chain, self._effect_row]
        return values.astype(float) if values.ndim == 3 else values.astype(float)[:, None]

    def _period_effects(
        self, name: str, scale_name: str, periods: list[float], stream: int
    ) -> dict[float, Float[np.ndarray, "sample row"]]:
        if name not in self._fit.posterior:
            return {}
        rounds = self._fit.data.rounds
        sampled = self._shared(name).reshape(len(self.draw), -1, len(rounds))
        scale = self._shared(scale_name).reshape(sampled.shape[:2])
        known = {float(period): sampled[..., index] for index, period in enumerate(rounds)}
        gap = median_gap(rounds)
        # Each period is drawn given those before it in this loop, which makes the draws joint.
        for period in (period for period in periods if period not in known):
            noise = scale * self._normal(scale.shape, stream, _bits(period))
            before = max((each for each in known if each < period), default=None)
            after = min((each for each in known if each > period), default=None)
            if self._fit.model.temporal == "independent":
                known[period] = noise - self._shared(f"{name}_mean").reshape(scale.shape)
            elif before is not None and after is not None:
                share = (period - before) / (after - before)
                bridge = known[before] + share * (known[after] - known[before])
                known[period] = bridge + noise * np.sqrt(share * (after - period) / gap)
            else:
                nearest = min(known, key=lambda each: abs(each - period))
                known[period] = known[nearest] + noise * np.sqrt(abs(period - nearest) / gap)
        return known

    def _area_round(
        self, period: float, areas: Int[np.ndarray, " area"]
    ) -> Float[np.ndarray, "sample effect area"]:
        scale = self._shared("area_round_sd", period)
        values = np.full((*scale.shape, len(areas)), np.nan)
        effects = self._fit.effects
        cells = np.flatnonzero(effects["cell_period"].values == period)
        cell_of = np.full(len(self._fit.data.areas), -1)
        cell_of[effects["cell_area"].values[cells]] = cells
        sampled = cell_of[areas] >= 0
        values[..., sampled] = self._local("area_round", period, cell_of[areas][sampled])
        fresh = self._area_normal(areas[~sampled], scale.shape[1], _AREA_ROUND, _bits(period))
        values[..., ~sampled] = scale[..., None] * fresh
        return values

    def _tail_shift(self, period: float, areas: Int[np.ndarray, " area"]) -> Float[np.ndarray, "sample area"]:
        fit = self._fit
        if "tail_mu" in fit.posterior:
            return self._shared("tail_mu", period)[:, None] + self._local("tail_u", period, areas)[:, 0]
        if not fit.model.tail_uncertainty:
            return np.zeros((len(self.draw), len(areas)))
        common = np.sqrt(fit.priors.c_tail) * self._normal((len(self.draw), 1), _TAIL)
        return common + np.sqrt(fit.priors.c_tail_area) * self._area_normal(areas, 1, _AREA_TAIL)[:, 0]

    def at(self, period: float, areas: Int[np.ndarray, " area"]) -> Mixture:
        """The mixtures of the areas with these indices, in one of the periods given at construction."""
        fit, period, areas = self._fit, float(period), np.asarray(areas)
        terms = fit.design.at(period)[areas].T
        location = self._shared("beta", period) @ terms
        logits = np.zeros_like(location)
        if "mu" in fit.posterior:
            baseline = self._shared("mu", period) + self._eta.get(period, 0)
            logits[:, 1:] = baseline[..., None] + self._local("u", period, areas)
        if "weight_beta" in fit.posterior:
            logits[:, 1:] += self._shared("weight_beta", period) @ terms[1:]
        if fit.model.level:
            location += self._local("level_u", period, areas)
            if self._level:
                location += self._level[period][..., None]
        if "trend_u" in fit.effects:
            location += self._local("trend_u", period, areas) * trend_time(fit.data.rounds, period)
        if fit.model.area_round:
            departures = self._area_round(period, areas)
            location += departures[:, :1]
            logits[:, 1:] += departures[:, 1:]
        scale = np.broadcast_to(self._shared("sigma", period)[..., None], location.shape)
        weight, location, scale = (np.moveaxis(each, 1, 0) for each in (softmax(logits, 1), location, scale))
        shift = self._tail_shift(period, areas) + self._pooled[period]
        return Mixture(weight, location, scale, shift)
