"""What an `IncomeData` holds, put together from strict tables."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..errors import InputError
from ..io.inputs import Inputs
from ..io.report import unit_of
from ..messages.phrases import number
from .cells import Cells
from .known_means import resolve_known_means
from .plausibility import doubt_units


@dataclass(frozen=True, eq=False)
class Parts:
    """All that an `IncomeData` holds, in an order that does not depend on the order of the input."""

    areas: np.ndarray
    names: np.ndarray
    area: Int[np.ndarray, " cell"]
    period: Float[np.ndarray, " cell"]
    edges: Float[np.ndarray, "cell edge"]
    """In nominal prices."""
    counts: Float[np.ndarray, "cell group"]
    households: Float[np.ndarray, " cell"]
    links: Int[np.ndarray, "link 2"]
    covariates: pd.DataFrame | None
    prices: dict[float, float] | None
    base_period: float
    known_means: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    unit: str | None = None

    def price_factor(self, period: float) -> float:
        if self.prices is None:
            return 1.0
        for each in (period, self.base_period):
            if each not in self.prices:
                raise InputError.of("no-price-index", each=each, periods=list(self.prices))
        return self.prices[self.base_period] / self.prices[period]

    def rounds_and_cells(self) -> tuple[Float[np.ndarray, " round"], Cells]:
        rounds, position = np.unique(self.period, return_inverse=True)
        factor = np.array([self.price_factor(period) for period in rounds])
        edges = self.edges if self.prices is None else self.edges * factor[position, None]
        return rounds, Cells(self.area, position, edges, self.counts, self.households)

    def keeping(self, cells: np.ndarray) -> "Parts":
        """Only these cells, in this order, and no more padding than they need."""
        width = int(np.isfinite(self.edges).sum(axis=1)[cells].max())
        return replace(
            self,
            area=self.area[cells],
            period=self.period[cells],
            edges=self.edges[cells, : width + 1],
            counts=self.counts[cells, :width],
            households=self.households[cells],
        )


def assemble(inputs: Inputs) -> Parts:
    counts, report = inputs.counts, inputs.report
    area = pd.Index(inputs.areas, dtype=object).get_indexer(counts.keys["area"])
    period = counts.keys["period"].to_numpy(float)
    parts = Parts(
        areas=inputs.areas,
        names=inputs.names,
        area=area,
        period=period,
        edges=counts.edges,
        counts=inputs.sample_counts,
        households=counts.totals,
        links=inputs.links,
        covariates=inputs.covariates,
        prices=inputs.prices,
        base_period=inputs.base_period,
    ).keeping(np.lexsort((area, period)))
    rounds, cells = parts.rounds_and_cells()
    doubt_units(rounds, cells, report)
    if inputs.has_map and not len(parts.links):
        report.doubt("no-links-among-areas")
    if inputs.means is not None:
        means = resolve_known_means(
            inputs.means, parts.areas, rounds, cells, parts.price_factor, inputs.drop_unmatched, report
        )
        parts = replace(parts, known_means=means)
    return replace(parts, notes=inputs.finish(), unit=inputs.unit or _priced(unit_of(inputs.source), parts))


def _priced(unit: str | None, parts: Parts) -> str | None:
    """A reader's unit, with the period of the prices."""
    year = number(parts.base_period)
    if unit == "dollars":
        return f"{year if parts.prices or np.ptp(parts.period) == 0 else 'current'} dollars"
    return f"{unit}, {year} prices" if unit and parts.prices else unit
