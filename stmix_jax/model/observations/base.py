"""What a kind of observation must say of itself. The samplers, the start and the summaries name no kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import sparse

from ...data.income_data import IncomeData
from ...distribution.base import Batch
from ...distribution.incomes import Incomes
from ...distribution.pieces import Pieces
from ...numerics import Array
from ..layout import Layout, Predictors
from ..options import Model


class CellIndex:
    """The latent cells of a problem as it is built: those with counts, then any that others ask for.

    A cell is an area in a round, or in a window of `span` rounds that ends in that one.
    """

    def __init__(self, areas: int, rounds: np.ndarray, *cells: Int[np.ndarray, " cell"]) -> None:
        """`cells` are their area, round and span."""
        self.rounds, self._shape = rounds, (len(rounds) + 1, len(rounds), areas)
        self._keys = np.ravel_multi_index(cells[::-1], self._shape)

    @property
    def cells(self) -> tuple[Int[np.ndarray, " cell"], ...]:
        return np.unravel_index(self._keys, self._shape)[::-1]

    def find(self, *cells: Int[np.ndarray, " member"]) -> Int[np.ndarray, " member"]:
        """The positions of these cells, which are added if they are new."""
        keys = np.ravel_multi_index(cells[::-1], self._shape)
        self._keys = np.concatenate([self._keys, np.setdiff1d(keys, self._keys)])
        return pd.Index(self._keys).get_indexer(keys).astype(np.int32)


class Ties(NamedTuple):
    """Groups of cells that an observation sees only together."""

    cell: Int[Array, " member"]
    group: Int[Array, " member"]
    """`groups` for a member whose group is left to `Observation.information`."""
    groups: int

    def rows(
        self, values: Float[np.ndarray, "member entry"], columns: Int[np.ndarray, "member entry"], width: int
    ) -> sparse.csr_array:
        """A row for each group, in which its members' values are summed at their columns."""
        kept = self.group < self.groups
        rows = np.repeat(self.group[kept], values.shape[1])
        return sparse.csr_array((values[kept].ravel(), (rows, columns[kept].ravel())), (self.groups, width))


class Stages(NamedTuple):
    """The steps from the distribution that the chains saw to the one that a summary draws."""

    sampled: Incomes
    expected: Incomes
    """With the expected class probabilities."""
    drawn: Incomes
    certainty: Batch | None
    """The sample size that the class probabilities are worth, or None if they are the mixture's."""


class Anchor(NamedTuple):
    """What an observation says of each area in a period, beyond what it told the chains."""

    values: Float[np.ndarray, "entry area"]
    apply: Callable[[Float[Array, "entry area 1"], Stages], Incomes]
    own_mean: Bool[np.ndarray, " area"]
    """Where it gives the area's own mean, which then does not rest on the assumed tail."""


class Figures(NamedTuple):
    """Published figures, on a scale on which their errors are normal. A row is an area in a period."""

    area: Int[np.ndarray, " row"]
    period: list[float]
    value: Float[np.ndarray, "row entry"]
    """NaN where it is unknown."""
    variance: Float[np.ndarray, "row entry"]
    usual_sd: Float[np.ndarray, " entry"]
    """How far an area's figure lies from what the chains expect, until the data tell."""
    groups: pd.DataFrame | None = None
    """Logs of averages over several areas: columns `group`, `row`, `weight` and `value`."""


class Observation(ABC):
    """A frozen dataclass that is a PyTree. Its methods take the linear predictors of all cells."""

    name: ClassVar[str]
    """The attribute of `IncomeData` that gives it."""
    tells_tail: ClassVar[bool] = False
    """Whether it sees into the open class, so that the model fits the tail's effects."""

    @classmethod
    def serves(cls, model: Model) -> bool:
        return True

    def tells_areas(self, model: Model) -> bool:
        """Whether what it sees of the open class can tell areas apart."""
        return True

    @classmethod
    def of(cls, data: IncomeData, model: Model, cells: CellIndex, income_center: float) -> Self | None:
        """Those that the data have in the rounds of `cells`, if any."""
        return None

    @classmethod
    def anchor(cls, data: IncomeData, model: Model, period: float) -> Anchor | None:
        """For a kind that must also hold what the summaries draw beyond the chains."""
        return None

    @classmethod
    def figures(cls, data: IncomeData, member: Int[np.ndarray, "cell slot"]) -> Figures | None:
        """The same for a model with `within_classes`. `member` is the class that holds each slot."""
        return None

    @staticmethod
    def measured(incomes: Incomes, pieces: Pieces) -> Float[Array, "entry area draw"]:
        """What its `figures` are figures of."""
        raise NotImplementedError

    @staticmethod
    def imposed(
        incomes: Incomes, pieces: Pieces, target: Float[Array, "entry area draw"], certainty: Batch
    ) -> Incomes:
        """The nearest distribution of which `measured` is this."""
        raise NotImplementedError

    @abstractmethod
    def log_density(self, layout: Layout, values: Predictors) -> Float[Array, ""]:
        """Up to a constant, in NumPy or JAX."""

    def score(self, layout: Layout, values: Predictors) -> Predictors:
        """The gradient of `log_density` in JAX, in the precision of `values`."""
        return jax.grad(self.log_density, 1)(layout, values)

    @abstractmethod
    def host_score(self, layout: Layout, values: Predictors) -> Predictors:
        """The same in NumPy."""

    @abstractmethod
    def information(self, layout: Layout, values: Predictors) -> Float[np.ndarray, "cell channel channel"]:
        """The Fisher information in NumPy, but for that of the `ties`."""

    @abstractmethod
    def replicated(self, rng: np.random.Generator, layout: Layout, values: Predictors) -> Self:
        """With a predictive draw in place of what was observed."""

    def ties(self) -> Ties | None:
        """The cells that it pools. None if each observation sees one cell."""
        return None

    def tie_slopes(self, layout: Layout, values: Predictors) -> Float[np.ndarray, "member channel"]:
        """How each member of the `ties` moves its group's observation, in standard errors."""
        return np.empty((0, len(values)))
