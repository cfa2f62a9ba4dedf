"""The validated input of a fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError, replace
from html import escape
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int
from scipy import sparse

from ..about import About, AboutLike
from ..errors import InputError
from ..io.areas import locate
from ..io.counts.grouped import Grouped
from ..io.graph import adjacency_matrix, describe_graph
from ..io.inputs import read_inputs, sorted_covariates
from ..io.names import in_order, names_among
from ..io.parsing.sources import Source
from ..io.report import Report
from ..messages import Message, as_message
from ..messages.phrases import number
from ..windows import among_periods, covering, periods_in
from . import datasets
from .assembly import Parts, assemble
from .cells import Cells, last_two_edges
from .known_means import renumbered


class IncomeData:
    """Household counts by income class, with neighbors, covariates and prices: checked, and then immutable.

    Every table is a pandas, polars or Arrow table, or the path of a CSV, TSV, xlsx or Parquet file. Areas are
    matched by id, and the order of rows never matters.

    The areas are those of `covariates`; without covariates, those of `counts` and `neighbors`. Any area may
    be missing in any round. Printing the object shows what was understood.

    Args:
        counts: Columns area, period, lower, upper and count, or any other table that `read_counts` reads.
            Classes may differ by area and round, but must cover 0 to infinity. A column `class_income` gives
            the total income of any of the classes (or `class_mean` their mean), and is blank for the others.
        neighbors: Columns area and neighbor, or any other source that `read_neighbors` reads.
        covariates: Columns area, period and one for each covariate, for the rounds and for any other period
            that is to be estimated.
        sampling_fraction: The share of households that were sampled, if counts are population estimates: one
            number, or one for each round as a dict or as columns period and fraction.
        sample_size: Columns area, period and sample_size, to which each area's counts are scaled. With
            neither argument, a column `sample_size` of `counts` is used; failing that, counts are sample
            counts.
        prices: Columns period and index, or a dict. Class edges and known means are converted to base prices.
        base_period: The period in whose prices results are given. By default the last round.
        known_means: Published mean incomes in the prices of their round: columns area, period, mean, and `se`
            or `moe` (a 90% margin). Rows that share a value of an optional column `group` share one mean;
            their `weight` defaults to the published number of households.
        drop_unmatched: Leave out areas that lack covariates, and known means outside the areas or rounds,
            instead of raising an error. `notes` records what was left out.
        surveyed_only: Without covariates, whether to leave out the areas that are only in `neighbors`. By
            default they are kept, with a warning.
        names: Columns area and name, or a dict. By default the names in `counts`, or else in polygons given
            as `neighbors`.
        unit: The unit of the results, for labels, such as "2020 dollars". By default that which
            `read_census` or `read_estat` has found.
        single_years: Take a period such as "2015-2019" for one observation of those years together, in the
            prices of the last, and estimate each year. Tables may overlap: each area uses some that share no
            year, and `notes` says which. Covariates are then needed for every year.
        about: What the counts are of, for reports: an `About`, or a dict of its fields.

    Attributes:
        areas: The ids, sorted.
        rounds: The periods in which some area is observed, sorted.
        observed: Whether each area (row) is observed in each round (column).
        cells: The observed area-rounds as arrays, with edges in base prices and counts on the sample scale.
        spans: How many rounds each of the `cells` covers, up to its own. Only `single_years` makes it over 1.
        class_means: Like `cells.counts`, each class's mean income in base prices: NaN where it is unknown or
            the class is empty, and None if none is known. Losses can put the lowest at or below 0.
        base_period: The period of the prices of all results.
        unit: The unit of the results, or None if it is unknown.
        about: What the counts are of, as far as the readers and the argument tell.
        notes: How the tables were read, and what was left out.

    Raises:
        InputError: A table cannot be used. The message names the row, area or period, and the remedy.
    """

    areas: np.ndarray
    rounds: Float[np.ndarray, " round"]
    observed: Bool[np.ndarray, "area round"]
    cells: Cells
    spans: Int[np.ndarray, " cell"]
    class_means: Float[np.ndarray, "cell group"] | None
    single_years: bool
    base_period: float
    unit: str | None
    about: About
    notes: tuple[str, ...]
    _parts: Parts

    def __init__(
        self,
        counts: Source | Iterable[Source],
        *,
        neighbors: Any = None,
        covariates: Source | None = None,
        sampling_fraction: float | Mapping[float, float] | Source | None = None,
        sample_size: Source | list[Source] | None = None,
        prices: Source | Mapping[float, float] | None = None,
        base_period: float | None = None,
        known_means: Source | list[Source] | None = None,
        drop_unmatched: bool = False,
        surveyed_only: bool | None = None,
        names: Source | Mapping[Any, str] | pd.Series | None = None,
        unit: str | None = None,
        single_years: bool = False,
        about: AboutLike = None,
    ) -> None:
        if unit is not None and not isinstance(unit, str):
            raise InputError.of("unit-not-a-label", unit=unit)
        report = Report()
        tables = read_inputs(
            counts,
            report,
            neighbors,
            covariates,
            sampling_fraction,
            sample_size,
            prices,
            base_period,
            known_means,
            drop_unmatched,
            surveyed_only,
            names,
            single_years,
        )
        self.__setstate__(assemble(tables, counts, unit, about, drop_unmatched, report))

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        data = object.__new__(cls)
        data.__setstate__(parts)
        return data

    def __getstate__(self) -> Parts:
        return self._parts

    def __setstate__(self, parts: Parts) -> None:
        rounds, cells = parts.rounds_and_cells()
        observed = np.zeros((len(parts.areas), len(rounds)), dtype=bool)
        spans = np.ones(len(cells.area), int) if parts.spans is None else parts.spans
        for back in range(spans.max()):
            observed[cells.area[spans > back], cells.round[spans > back] - back] = True
        means = parts.class_means()
        for array in (parts.areas, rounds, observed, spans, *cells, *([] if means is None else [means])):
            array.setflags(write=False)
        vars(self).update(
            _parts=parts,
            areas=parts.areas,
            rounds=rounds,
            observed=observed,
            cells=cells,
            spans=spans,
            class_means=means,
            single_years=parts.spans is not None,
            base_period=parts.base_period,
            unit=parts.unit,
            about=parts.about,
            notes=parts.notes,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"IncomeData is immutable. Build a new one to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @property
    def counts(self) -> pd.DataFrame:
        """Columns area, period, lower, upper and count, with nominal edges and counts on the sample scale.

        So is `class_income`, if any is known. With windows, periods are text such as "2015-2019" and "2019".
        """
        parts = self._parts
        keys = parts.keys()
        if self.spans.max() > 1:
            keys["period"] = list(map(number, periods_in(keys)))
        # By itself 2018-2019 would be read as a fiscal year.
        keys = keys if 2 in self.spans else keys[["area", "period"]]
        return Grouped(keys, parts.edges, parts.counts, incomes=parts.class_incomes).to_frame()

    @property
    def covariates(self) -> pd.DataFrame | None:
        """Columns area, period and the covariates, sorted by period and area."""
        return None if self._parts.covariates is None else self._parts.covariates.copy()

    @property
    def known_means(self) -> pd.DataFrame | None:
        """Columns group, area, period, weight, mean and se, in base prices: a row for each member."""
        return None if self._parts.known_means is None else self._parts.known_means.copy()

    @property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric 0/1 matrix of neighbors, in the order of `areas`."""
        return adjacency_matrix(self._parts.links, len(self.areas))

    @property
    def islands(self) -> np.ndarray:
        """The ids of the areas without neighbors."""
        return np.delete(self.areas, self._parts.links.ravel())

    @property
    def names(self) -> pd.Series:
        """Each area's name by id; the id where there is none."""
        names = np.where(self._parts.names == "", self.areas, self._parts.names)
        return pd.Series(names, index=pd.Index(self.areas, name="area"), name="name")

    def price_factor(self, period: float) -> float:
        """What an amount in the prices of `period` is multiplied by to give base prices."""
        return self._parts.price_factor(float(period))

    def tail_edges(self, period: float) -> Float[np.ndarray, "area 2"]:
        """Each area's last two finite class edges in base prices, which anchor the open class's tail.

        They come from the nearest round, the later of two equally near. An area that is unobserved there gets
        that round's most common pair.
        """
        distance = np.abs(self.rounds - period)[self.cells.round]
        here = self.cells.round == self.cells.round[distance == distance.min()][-1]
        own = last_two_edges(self.cells.edges[here])
        # As complex numbers the pairs sort many times faster than as rows.
        kinds, times = np.unique(own[:, 0] + 1j * own[:, 1], return_counts=True)
        usual = kinds[times.argmax()]
        edges = np.tile([usual.real, usual.imag], (len(self.areas), 1))
        edges[self.cells.area[here]] = own
        return edges

    def without(self, areas: Iterable[str] = (), rounds: Iterable[float] = ()) -> Self:
        """The same areas, neighbors, covariates and prices, with the counts of some areas or rounds held out.

        A window goes if it covers one of the rounds.
        Known means of those rounds go too, and so does that of every group that has one of those areas.
        """
        parts, held = self._parts, locate(areas, self.areas, "areas")
        periods = np.array([rounds] if isinstance(rounds, Real) else list(rounds), dtype=float)
        if unknown := sorted(set(periods) - set(self.rounds)):
            raise InputError.of("unknown-rounds", unknown=unknown, rounds=self.rounds)
        keep = ~np.isin(parts.area, held) & ~covering(parts.period, self.spans, periods).any(axis=1)
        if not keep.any():
            raise InputError.of("no-counts-left")
        parts, means = parts.keeping(np.flatnonzero(keep)), parts.known_means
        if means is not None:
            gone = means["area"].isin(self.areas[held]) | ~among_periods(means, parts.keys())
            means = renumbered(means[~means["group"].isin(means.loc[gone, "group"])])
        return self._of(replace(parts, known_means=means))

    def _with_covariates(self, covariates: pd.DataFrame) -> Self:
        """A copy in which this strict table of known areas takes the place of the covariates."""
        return self._of(replace(self._parts, covariates=sorted_covariates(covariates, self.areas)))

    def _with_default_names(self, names: Mapping[str, str]) -> Self:
        """A copy with these names for the areas that have none."""
        own = dict(zip(self.areas, self._parts.names, strict=True))
        filled = in_order(self.areas, names_among(self.areas, names, "boundaries"), own)
        return self._of(replace(self._parts, names=filled))

    def _with_ended(self, ended: Sequence[str]) -> Self:
        """A copy in which these areas, however their ids are spelled, have ceased to exist."""
        about = replace(self.about, ended=self.areas[locate(ended, self.areas, "ended")])
        return self._of(replace(self._parts, about=about))

    def to_datasets(self) -> dict[str, xr.Dataset]:
        """The data as xarray datasets that netCDF can store."""
        return datasets.to_datasets(self._parts)

    @classmethod
    def from_datasets(cls, stored: Mapping[str, xr.Dataset]) -> Self:
        """The exact inverse of `to_datasets`."""
        return cls._of(datasets.from_datasets(stored))

    def fingerprint(self) -> str:
        """A digest that is equal for data that give the same fit."""
        return datasets.fingerprint(self._parts)

    def _facts(self) -> list[tuple[str, Message]]:
        """What was understood, as (name, words): first the size under "data", and last each "note"."""
        parts, cells = self._parts, self.cells
        sizes, seen = cells.counts.sum(axis=1), self.observed
        classes, never = np.isfinite(cells.edges).sum(axis=1), int((~seen.any(axis=1)).sum())
        scale = Message("counts-as-sample" if cells.are_unscaled else "counts-scaled")
        graph = describe_graph(self.adjacency, self.areas) if len(parts.links) else Message("all-islands")
        facts = {
            "data": Message("data-size", areas=len(self.areas), rounds=len(self.rounds)),
            "rounds": Message("data-rounds", rounds=self.rounds),
            "observed": Message(
                "data-observed", cells=seen.sum(), of=seen.size, share=seen.mean(), never=never
            ),
            "classes": Message("data-classes", classes=classes, top=last_two_edges(parts.edges)[:, 1]),
            "sample": Message("data-sample", households=sizes.sum(), median=np.median(sizes), scale=scale),
            "neighbors": graph,
            "covariates": Message("data-no-covariates"),
            "prices": Message("base-prices" if parts.prices else "given-prices", period=self.base_period),
        }
        if parts.covariates is not None and len(columns := parts.covariates.columns[2:]):
            facts["covariates"] = Message(
                "data-covariates", columns=columns, periods=parts.covariates["period"]
            )
        if self.about.source:
            facts["source"] = as_message(self.about.source)
        if self.unit is not None:
            facts["unit"] = as_message(self.unit)
        if self.class_means is not None:
            known, filled = np.isfinite(self.class_means).sum(), (cells.counts > 0).sum()
            facts["class means"] = Message("data-class-means", known=known, filled=filled)
        if parts.known_means is not None:
            facts["known means"] = Message("data-groups", groups=parts.known_means["group"].nunique())
        return [*facts.items(), *(("note", as_message(note)) for note in self.notes)]

    def __repr__(self) -> str:
        (_, size), *facts = self._facts()
        lines = [Message("data-line", name=name, words=words) for name, words in facts]
        return Message("lines", messages=[Message("data-heading", size=size), *lines])

    def _repr_html_(self) -> str:
        (_, size), *facts = self._facts()
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(name, escape(words)) for name, words in facts)
        return f"<p>{escape(Message('data-heading', size=size))}</p><table>{rows}</table>"
