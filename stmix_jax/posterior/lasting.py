"""Class departures that last: every table of an area informs its class probabilities in every period.

In each slot, the relative departure from the mixture is a process with variance 1 / (kappa q) and the fit's
reach. A table with a sample of n sees its mean over the table's years, with noise of variance 1 / (n q). The
normal posterior's mean and variance are then given to a Dirichlet. For a single table, in its own period,
that is exactly Dirichlet(kappa q + counts).
"""

from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..distribution.classes import LEAST_SHARE, Classes
from ..distribution.mixture import ByClass
from ..distribution.pieces import Pieces
from ..model.options import Model, sees_within_classes
from ..model.tail import rule_constants
from ..model.usual_classes import tables_of
from .block import Block, mixture_of
from .departures import Concentration, Departures, Moved, with_factors
from .effects import Channels, FitDraws
from .regional import RegionalFactors, regional_factors
from .slots import Slots
from .timeline import linear_weights

_PIECES = 28
# The share of US households with no income, the most that they can be of the lowest class, and the least mean
# of its others as a part of its upper edge. Those two were chosen on half of the states' records.
_NO_INCOME, _MOST_NO_INCOME, _LEAST_PLACE = 0.012, 0.5, 0.55
_LEAST_PRIOR_SHARE = 0.05
"""Of the prior's weight, what a class keeps where tables with negative weights would take it all."""


class Patterns(NamedTuple):
    """Combinations of each area's tables whose departures are independent."""

    rotation: Float[np.ndarray, "area pattern table"]
    sample: Float[np.ndarray, "area pattern"]
    """The sample size that each is worth."""
    covariance: Float[np.ndarray, "area pattern round"]
    """With the departure in each round."""
    root: Float[np.ndarray, "area round round"]
    """Of the posterior covariance of the departures in the rounds."""


class Seen(NamedTuple):
    """What a block's periods share."""

    concentration: Float[np.ndarray, "#area draw"]
    gain: Float[np.ndarray, "area pattern draw"]
    departures: Float[np.ndarray, "slot area pattern draw"]
    """Each pattern's observed ones, times its gain."""


def _expected(channels: Channels, lower: ByClass, factor: ByClass) -> ByClass:
    return with_factors(Classes(mixture_of(channels), lower).share, factor)


class Tables:
    """A fit's tables of counts, in slots."""

    def __init__(self, source: FitDraws, pooled: bool = False, is_plain: bool = False) -> None:
        """`pooled` says that areas will be taken together. Plain tables have no regional factors."""
        data = source.fit.data
        self.source, self.slots, tables = source, Slots(data), tables_of(data)
        self.periods = list(tables)
        self.cell = np.full((len(data.areas), len(tables)), -1)
        for column, cells in enumerate(tables.values()):
            self.cell[data.cells.area[cells], column] = cells
        self.sample = np.append(data.cells.counts.sum(axis=1), 0)[self.cell]
        self.years = np.array([source.timeline.blend(period).rounds for period in self.periods])
        """The weight of each round in each table."""
        self.concentration = Concentration(source) if "concentration" in source.fit.posterior else None
        self.lower, self._usual = cache(self.slots.lower), cache(self.slots.usual_classes)
        self._constants = cache(partial(rule_constants, data))
        self.pieces, self._pooled, self._regional = None, pooled, None
        if sees_within_classes(source.fit.model) and self.concentration:
            # Elsewhere doubt about the shape within a class is lost in that about the class's share.
            large = np.quantile(self.sample.max(axis=1) / self.typical_concentration()[:, 0], 0.9) > 2
            fine = (
                np.clip(round(_PIECES / self.slots.count), 2, 5)
                if large or data.class_means is not None
                else 1
            )
            self.pieces = Pieces(self.slots.count, max(int(fine), 1 + pooled))
            if source.fit.model.class_factors and not is_plain and len(data.islands) < len(data.areas):
                self._regional = source.learned(
                    "regional", lambda few: Tables(few, is_plain=True)._regional_factors()
                )

    def lowest_class(self, multiple: Float[np.ndarray, "area draw"]) -> Float[np.ndarray, "2 area draw"]:
        """For `Pieces.spread`, if this multiple of the usual share of households has no income.

        Counts do not tell the lowest class's shape, and mixtures that fit them equally well differ in it. So
        its other households are taken to follow a power law, with the slope of the map's first two classes.
        """
        share, place = self._lowest
        none = np.minimum(_NO_INCOME / share * multiple, _MOST_NO_INCOME)
        return np.stack([place * (1 - none), np.minimum(2 * none, _MOST_NO_INCOME)])

    @cached_property
    def _lowest(self) -> tuple[float, float]:
        cells = self.source.fit.data.cells
        first, second = (cells.counts[:, :2] / cells.counts.sum(axis=1, keepdims=True)).mean(axis=0) + 1e-9
        slope = np.log1p(second / first) / np.median(np.log(cells.edges[:, 2] / cells.edges[:, 1]))
        return float(first), float(max(slope / (slope + 1), _LEAST_PLACE))

    def rule_constants(self, model: Model, period: float) -> Float[np.ndarray, "4 area"]:
        weights = linear_weights(rounds := self.slots.rounds, period)
        return np.sum(
            [weights[at] * self._constants(model, rounds[at]) for at in np.flatnonzero(weights)], axis=0
        )

    def factor(self, period: float, block: Block) -> ByClass:
        source, logs = self.source, np.zeros((self.slots.count, 1, 1))
        weights = linear_weights(self.slots.rounds, period) * ("class_factor" in source.fit.posterior)
        for at in np.flatnonzero(weights):
            member, alike = self._usual(at)
            own = (
                weights[at] * source.shared("class_factor", self.slots.rounds[at])[member, None, block.draws]
            )
            logs = logs + (own if alike.all() else own * alike[block.areas, None])
        return np.exp(logs)

    def _regional_factors(self) -> RegionalFactors:
        sums, kappa = (
            np.zeros((2, len(self.slots.rounds), self.slots.count, len(self.cell))),
            self.typical_concentration(),
        )
        worth = self.sample * kappa / (self.sample + kappa)
        for table, period in enumerate(self.periods):
            own = np.flatnonzero(self.cell[:, table] >= 0)
            for areas in np.array_split(own, 1 + len(own) // 1000):
                expected, departure = self.observed(table, Block(self.source, areas))
                terms = np.array([expected * departure, expected]).mean(axis=-1) * worth[areas, table]
                sums[:, np.searchsorted(self.slots.rounds, period)][..., areas] += terms
        return regional_factors(self.source.fit.data.adjacency, sums[0] / np.maximum(sums[1], 1e-12), sums[1])

    def regional(self, period: float, block: Block) -> ByClass:
        """The factors. Their noise shows only where areas are pooled."""
        if self._regional is None:
            return np.ones((1, 1, 1), np.float32)
        logs, weights = np.zeros((1, 1, 1)), linear_weights(self.slots.rounds, period)
        for at in np.flatnonzero(weights):
            mean, sd = (each[at][:, block.areas, None] for each in self._regional[:2])
            if self._pooled:
                centers, stream = (
                    self._regional.center[block.areas],
                    ("regional", self.slots.rounds[at], len(sd)),
                )
                mean = mean + sd * self.source.noise.by_area(*stream, centers, block.draws)
            logs = logs + weights[at] * mean
        return np.exp(logs, dtype=np.float32)

    def observed(self, table: int, block: Block) -> tuple[ByClass, ByClass]:
        """The probabilities that the fit expects, and a table's relative departures from them."""
        period, cell = self.periods[table], self.cell[block.areas, table]
        channels, lower = block.channels(period, as_fitted=True), self.lower(period)[:, block.areas, None]
        expected = self.source.engine(_expected, channels, lower, self.factor(period, block))
        expected = whole = expected * self.regional(period, block)
        member, counts = self.slots.member[cell], self.source.fit.data.cells.counts[cell]
        if (member[:, -1] < self.slots.count - 1).any():
            same = (member[:, :, None] == member[:, None]).astype(expected.dtype)
            whole = (same @ expected.swapaxes(0, 1)).swapaxes(0, 1)
        shares = np.take_along_axis(counts / counts.sum(axis=1, keepdims=True), member, 1)
        shares = shares.T[..., None].astype(whole.dtype)
        return expected, (shares / np.maximum(whole, LEAST_SHARE) - 1) * (cell >= 0)[:, None]

    def typical_concentration(self) -> Float[np.ndarray, "area 1"]:
        assert self.concentration is not None
        some = slice(None, None, 1 + self.source.samples // 16)
        areas = np.arange(len(self.cell))
        return np.median(self.concentration(None, areas, some), axis=1, keepdims=True) * np.ones(
            (len(areas), 1)
        )

    @cached_property
    def patterns(self) -> Patterns:
        prior, most = self.source.timeline.correlation(self.source.reach), (self.cell >= 0).sum(axis=1).max()
        loading = np.sqrt(self.sample)[..., None] * self.years
        sample, vectors = (each[..., -most:] for each in np.linalg.eigh(loading @ prior @ loading.mT))
        sample, covariance = sample.clip(0), vectors.mT @ loading @ prior
        explained = covariance.mT @ (covariance / (sample + self.typical_concentration())[..., None])
        root = np.linalg.cholesky(prior - explained + 1e-9 * np.eye(len(prior)))
        return Patterns(vectors.mT * np.sqrt(self.sample)[:, None], sample, covariance, root)

    def seen(self, block: Block) -> Seen:
        assert self.concentration is not None
        areas, slots = block.areas, self.slots.count
        concentration = self.concentration(None, areas, block.draws)
        gain = (1 / (self.patterns.sample[areas, :, None] + concentration[:, None])).astype(np.float32)
        present = np.flatnonzero((self.cell[areas] >= 0).any(axis=0))
        observed = np.empty((slots, len(areas), len(present), gain.shape[2]), np.float32)
        for column, table in enumerate(present.tolist()):
            observed[:, :, column] = self.observed(table, block)[1]
        rotated = self.patterns.rotation[areas][..., present].astype(np.float32) @ observed
        rotated *= gain
        return Seen(concentration.astype(np.float32), gain, rotated)


class LastingDepartures:
    def __init__(self, tables: Tables, period: float) -> None:
        timeline, reach = tables.source.timeline, tables.source.reach
        self._tables, self._period, self._blend = tables, period, timeline.blend(period, reach)
        self._previous = tables.slots.tail_edges(period)[0, :, None]
        weights = self._blend.rounds
        self._variance = weights @ timeline.correlation(reach) @ weights + self._blend.noise_variance

    def of(self, block: Block) -> Departures:
        tables, blend, areas = self._tables, self._blend, block.areas
        lower = tables.lower(self._period)[:, areas, None]
        found = Departures(lower, self._previous[areas], tables.factor(self._period, block))
        if tables.concentration is None:
            return found
        seen = block.kept.get("seen") or block.kept.setdefault("seen", tables.seen(block))

        def summed(weights: Float[np.ndarray, "area term"], terms: np.ndarray) -> ByClass:
            return (weights[:, None].astype(np.float32) @ terms)[:, :, 0]

        covariance = tables.patterns.covariance[areas] @ blend.rounds
        left = np.maximum(self._variance - (covariance[:, None] ** 2 @ seen.gain)[:, 0], 1e-9)
        root = blend.rounds @ tables.patterns.root[areas]
        root = np.hstack([root, np.tile([*blend.noise.values()], (len(areas), 1))])
        normals = block.normals("departures", (*tables.source.timeline.rounds, *blend.noise), len(lower))
        return found._replace(
            concentration=(seen.concentration / left).astype(np.float32)[None],
            noise=summed(root / np.linalg.norm(root, axis=1, keepdims=True), normals),
            moved=Moved(
                summed(covariance, seen.departures),
                tables.regional(self._period, block),
                _LEAST_PRIOR_SHARE * seen.concentration,
            ),
        )
