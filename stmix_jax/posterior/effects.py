"""The mixture of any area in any period, draw by draw.

Effects that the chains did not sample (new periods, unobserved area-rounds) are drawn here, from streams
that depend on the fit's seed alone.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from .. import streams
from ..distribution.mixture import Mixture
from ..errors import InputError
from ..model.effects import EFFECTS, Effect
from ..model.layout import median_gap
from ..result.fit import Fit
from ..result.reporting import row_labels
from .selection import warn_of_far_periods


class MixtureDraws:
    """Draws of the mixture, joint over areas and over `periods`; at most `draws` of them, evenly spaced."""

    def __init__(self, fit: Fit, periods: Sequence[float] | np.ndarray, draws: int | None = None) -> None:
        self.fit = fit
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
                raise InputError.of("period-between-separate-rounds", period=period)
            fit.design.at(period)
        warn_of_far_periods(fit.data, np.array(wanted))
        self._effects = [
            each
            for each in EFFECTS
            if each.shapes_mixture and (each.reported in fit.posterior or each.reported in fit.effects)
        ]
        self._by_period = {
            effect: self._period_effects(effect, wanted)
            for effect in self._effects
            if effect.varies_by == "period"
        }

    def generator(
        self, name: str, period: float | None = None, area: int | None = None
    ) -> np.random.Generator:
        return streams.generator(self.fit.settings.seed, name, period, area)

    def area_normal(
        self, name: str, period: float | None, areas: Int[np.ndarray, " area"], rows: int
    ) -> Float[np.ndarray, "sample row area"]:
        values = np.empty((len(self.draw), rows, len(areas)))
        for column, area in enumerate(areas):
            values[..., column] = self.generator(name, period, area).standard_normal(values.shape[:2])
        return values

    def shared(self, name: str, period: float | None = None) -> Float[np.ndarray, "sample ..."]:
        variable = self.fit.posterior[name]
        if period is not None and "period" in variable.dims:
            variable = variable.sel(period=period)
        return variable.values[self.chain, self._row]

    def _local(
        self, name: str, period: float, areas: Int[np.ndarray, " area"]
    ) -> Float[np.ndarray, "sample row area"]:
        variable = self.fit.effects[name]
        if "period" in variable.dims:
            variable = variable.sel(period=period)
        values = variable.values[..., areas][self.chain, self._effect_row]
        return values.astype(float) if values.ndim == 3 else values.astype(float)[:, None]

    def _period_effects(
        self, effect: Effect, periods: list[float]
    ) -> dict[float, Float[np.ndarray, "sample row"]]:
        name, rounds = effect.reported, self.fit.data.rounds
        sampled = self.shared(name).reshape(len(self.draw), -1, len(rounds))
        scale = self.shared(str(effect.scale)).reshape(sampled.shape[:2])
        known = {float(period): sampled[..., index] for index, period in enumerate(rounds)}
        gap = median_gap(rounds)
        # Each period is drawn given those before it in this loop, which makes the draws joint.
        for period in (period for period in periods if period not in known):
            noise = scale * self.generator(name, period).standard_normal(scale.shape)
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

    def _area_round(
        self, period: float, areas: Int[np.ndarray, " area"]
    ) -> Float[np.ndarray, "sample effect area"]:
        scale = self.shared("area_round_sd", period)
        values = np.full((*scale.shape, len(areas)), np.nan)
        effects = self.fit.effects
        cells = np.flatnonzero(effects["cell_period"].values == period)
        cell_of = np.full(len(self.fit.data.areas), -1)
        cell_of[effects["cell_area"].values[cells]] = cells
        sampled = cell_of[areas] >= 0
        values[..., sampled] = self._local("area_round", period, cell_of[areas][sampled])
        fresh = self.area_normal("area_round", period, areas[~sampled], scale.shape[1])
        values[..., ~sampled] = scale[..., None] * fresh
        return values

    def _values(
        self, effect: Effect, period: float, areas: Int[np.ndarray, " area"]
    ) -> Float[np.ndarray, "sample row #area"]:
        """Of an effect that does not vary by cell."""
        if effect.varies_by == "period":
            return self._by_period[effect][period][..., None]
        if effect.varies_by == "area":
            values = self._local(effect.reported, period, areas)
            return values * effect.factor(self.fit.data.rounds, period) if effect.factor else values
        values = self.shared(effect.reported, period)
        values = np.log(values) if effect.exponentiated else values
        if effect.varies_by == "nothing":
            return values.reshape(len(values), -1, 1)
        terms = self.fit.design.at(period)[areas, int(effect.varies_by == "slope") :].T
        return (values if effect.enters.rows else values[:, None]) @ terms

    def _channels(
        self, period: float, areas: Int[np.ndarray, " area"]
    ) -> dict[str, Float[np.ndarray, "sample entry #area"]]:
        """The linear predictors, as the sum of the fit's effects."""
        fit, components = self.fit, self.fit.posterior.sizes["component"]
        sizes = dict.fromkeys(("location", "log_sigma", "logit"), components) | {"tail": 1}
        channels = {name: np.zeros((len(self.draw), size, 1)) for name, size in sizes.items()}
        by_cell = {}
        if "area_round" in fit.effects:
            rows = np.moveaxis(self._area_round(period, areas), 1, 0)
            by_cell = dict(zip(fit.effects["effect"].values, rows, strict=True))
        for effect in self._effects:
            if effect.varies_by != "cell":
                values = self._values(effect, period, areas)
            elif own := [by_cell[row] for row in row_labels(effect, components) if row in by_cell]:
                values = np.stack(own, axis=1)
            else:
                continue
            if effect.enters.rows == "contrast":
                values = np.pad(values, ((0, 0), (1, 0), (0, 0)))
            channels[effect.enters.channel] = channels[effect.enters.channel] + values
        return channels

    def with_tail_shift(
        self, period: float, areas: Int[np.ndarray, " area"]
    ) -> tuple[Mixture, Float[np.ndarray, "#area sample"]]:
        """The result of `at`, and the shift of the tail as far as it was fitted."""
        channels = {
            name: np.ascontiguousarray(values.transpose(1, 2, 0))
            for name, values in self._channels(float(period), np.asarray(areas)).items()
        }
        location = channels["location"]
        weight = np.broadcast_to(softmax(channels["logit"], 0), location.shape)
        return Mixture(weight, location, np.exp(channels["log_sigma"])), channels["tail"][0]

    def at(self, period: float, areas: Int[np.ndarray, " area"]) -> Mixture:
        """A batch of areas by samples, in one of the periods given at construction."""
        return self.with_tail_shift(period, areas)[0]
