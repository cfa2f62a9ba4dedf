"""Where each parameter sits in the arrays that the samplers move. It follows from `effects.EFFECTS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..distribution.mixture import Mixture
from ..numerics import Array, namespace, softmax
from .effects import EFFECTS, Effect, LogLogistic
from .options import Model, sees_within_classes

Predictors = Float[Array, "channel cell"]


class Parameters(NamedTuple):
    """Everything that is sampled, with covariates standardized and log income centered.

    The first two are *shared* by all areas, and the last two are *local*.
    """

    coefficients: Float[Array, " coefficient"]
    """See `Layout.coefficients`."""
    hyper: Float[Array, " hyper"]
    """Scales and correlations, each as the logit of its prior CDF; see `Layout.hyper`."""
    fields: Float[Array, "field area"]
    """The effects that vary by area, unconstrained; see `Layout.fields`."""
    cell_effects: Float[Array, "cell_effect cell"]
    """The effects that vary by area and round; see `Layout.cell_effects`."""


class Blocks:
    """Named, shaped pieces of one axis."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.shapes = shapes
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.size, self.size + prod(shape))
            self.size += prod(shape)

    def get(self, vector: Any, name: str) -> Any:
        """The block from the last axis of `vector`, in its own shape. For NumPy it is a view."""
        return vector[..., self.slices[name]].reshape(*vector.shape[:-1], *self.shapes[name])

    def indices(self, name: str) -> np.ndarray:
        return self.get(np.arange(self.size), name)


def median_gap(rounds: Float[np.ndarray, " round"]) -> float:
    """The length of time over which `alpha` is the standard deviation; 1 for a single round."""
    return float(np.median(np.diff(rounds))) if len(rounds) > 1 else 1.0


@dataclass(frozen=True)
class Layout:
    """The static part of a problem. Code is compiled once for each layout and set of array shapes.

    An effect that the model lacks has an empty block.
    """

    model: Model
    components: int
    terms: int
    splines: int
    rounds: int
    fitted_tail: bool
    """Whether some observation sees into the open class."""
    unobserved_areas: bool
    windows: bool
    """Whether some cell spans several rounds."""

    tail_by_area: bool
    """Whether the chains sample each area's tail."""

    @property
    def moving_tail(self) -> bool:
        return self.fitted_tail and self.rounds > 1 and sees_within_classes(self.model)

    @property
    def contrasts(self) -> int:
        return self.components - 1

    @property
    def periods(self) -> int:
        """The number of period effects."""
        return 0 if self.model.temporal == "separate" else self.rounds

    @cached_property
    def channels(self) -> Blocks:
        """The linear predictors of a cell. The first logit, the reference's, stays zero."""
        each = (self.components,)
        tail, concentration = (int(self.fitted_tail),), (int(self.model.class_departures),)
        return Blocks(location=each, log_sigma=each, logit=each, tail=tail, concentration=concentration)

    def channel(self, values: Predictors, name: str) -> Float[Array, "entry cell"]:
        return values[self.channels.slices[name]]

    def mixture(self, values: Predictors) -> Mixture:
        location, log_sigma, logit = (
            self.channel(values, each) for each in ("location", "log_sigma", "logit")
        )
        return Mixture(softmax(logit), location, namespace(values).exp(log_sigma))

    @cached_property
    def basis(self) -> Blocks:
        """The rows of `Problem.basis`."""
        return Blocks(term=(self.terms,), period=(self.periods,), size=(int(self.model.departures_by_size),))

    def basis_rows(self, effect: Effect) -> Int[np.ndarray, " item"]:
        """The rows of the basis that a shared effect multiplies. The first term is the intercept."""
        terms = self.basis.indices("term")
        rows = {"nothing": terms[:1], "slope": terms[1:]}.get(effect.varies_by)
        return self.basis.indices(effect.varies_by) if rows is None else rows

    def _chosen(self, effect: Effect) -> bool:
        return effect.option is None or getattr(
            self if hasattr(self, effect.option) else self.model, effect.option
        )

    def loading_of(self, effect: Effect) -> Float[np.ndarray, "row channel"]:
        """1 where a row of the effect enters a channel. It has no rows if the model lacks the effect."""
        entries = np.eye(self.channels.size)[self.channels.slices[effect.enters.channel]]
        loading = effect.enters.loading(len(entries)) @ entries
        if effect.factor:
            loading = np.repeat(loading, len(effect.factor(np.arange(self.rounds))), axis=0)
        return loading if self._chosen(effect) and len(entries) else loading[:0]

    def _shape(self, effect: Effect) -> tuple[int, ...]:
        rows = len(self.loading_of(effect))
        if not effect.is_shared or effect.varies_by == "nothing":
            return (rows,)
        items = len(self.basis_rows(effect))
        return (rows, items) if effect.enters.rows else (rows * items,)

    def _blocks(self, *kinds: str) -> Blocks:
        return Blocks(**{each.name: self._shape(each) for each in EFFECTS if each.varies_by in kinds})

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        """Those that have any values."""
        return tuple(effect for effect in EFFECTS if prod(self._shape(effect)))

    def effects_by(self, *kinds: str) -> list[Effect]:
        return [effect for effect in self.effects if effect.varies_by in kinds]

    @cached_property
    def coefficients(self) -> Blocks:
        """`base` is mu + eta_0, and `steps` are the walk's increments (or independent period effects)."""
        return self._blocks(*(effect.varies_by for effect in EFFECTS if effect.is_shared))

    def coefficient_indices(self, effect: Effect) -> Int[np.ndarray, "row item"]:
        return self.coefficients.indices(effect.name).reshape(-1, len(self.basis_rows(effect)))

    @cached_property
    def fields(self) -> Blocks:
        return self._blocks("area")

    @cached_property
    def cell_effects(self) -> Blocks:
        return self._blocks("cell")

    def _owners(self, owner: Callable[[Effect, int], object]) -> Int[np.ndarray, " field"]:
        """The fields numbered so that those with the same owner have the same number."""
        owners = [
            owner(each, row) for each in self.effects_by("area") for row in self.fields.indices(each.name)
        ]
        distinct = list(dict.fromkeys(owners))
        return np.array([distinct.index(each) for each in owners], dtype=int)

    @cached_property
    def tau_of_field(self) -> Int[np.ndarray, " field"]:
        """Which tau each field has."""
        return self._owners(lambda effect, row: effect.name if effect.factor else row)

    @cached_property
    def rho_of_field(self) -> Int[np.ndarray, " field"]:
        """Which rho each field has."""
        return self._owners(lambda effect, row: "common" if effect.shares_rho else row)

    @cached_property
    def hyper(self) -> Blocks:
        """`cell_sd` has an entry for each cell effect, and `phi` for each P-spline."""
        by_effect = {
            effect.scale: (len(self.loading_of(effect)) * (effect in self.effects),)
            for effect in EFFECTS
            if effect.is_shared and effect.scale
        }
        return Blocks(
            tau=(len(set(self.tau_of_field)),),
            rho=(len(set(self.rho_of_field)) * (self.model.spatial == "sar"),),
            cell_sd=(self.cell_effects.size,),
            **by_effect,
            phi=(self.splines,),
        )

    def scale_indices(self, effect: Effect) -> Int[np.ndarray, " row"]:
        """The hyperparameters that are the effect's standard deviations, if it has any."""
        if effect.varies_by == "area":
            return self.hyper.indices("tau")[np.unique(self.tau_of_field[self.fields.slices[effect.name]])]
        if effect.varies_by == "cell":
            return self.hyper.indices("cell_sd")[self.cell_effects.slices[effect.name]]
        return self.hyper.indices(effect.scale) if effect.scale else np.empty(0, int)

    def rho_indices(self, effect: Effect) -> Int[np.ndarray, " row"]:
        """The hyperparameters that are the effect's spatial correlations, if it has any."""
        if effect.varies_by != "area" or self.model.spatial != "sar":
            return np.empty(0, int)
        return self.hyper.indices("rho")[np.unique(self.rho_of_field[self.fields.slices[effect.name]])]

    def values(self, point: Parameters, effect: Effect) -> Float[np.ndarray, "*draw row item"]:
        """An effect's values at one point or many. For NumPy it is a view."""
        if effect.varies_by == "area":
            return point.fields[..., self.fields.slices[effect.name], :]
        if effect.varies_by == "cell":
            return point.cell_effects[..., self.cell_effects.slices[effect.name], :]
        block = point.coefficients[..., self.coefficients.slices[effect.name]]
        return block.reshape(*block.shape[:-1], *self.coefficient_indices(effect).shape)

    @cached_property
    def log_logistic(self) -> Bool[np.ndarray, " hyper"]:
        """Which scales have that prior."""
        found = np.zeros(self.hyper.size, bool)
        for effect in self.effects:
            found[self.scale_indices(effect)] = isinstance(effect.prior, LogLogistic)
        return found

    @cached_property
    def coefficient_loading(self) -> Float[np.ndarray, "coefficient channel basis"]:
        """1 where a coefficient multiplies a row of `Problem.basis` in a channel."""
        loading = np.zeros((self.coefficients.size, self.channels.size, self.basis.size))
        for effect in filter(lambda each: each.is_shared, self.effects):
            at = self.coefficient_indices(effect)
            loading[at, :, self.basis_rows(effect)[None]] = self.loading_of(effect)[:, None]
        return loading

    @cached_property
    def local_effects(self) -> list[Effect]:
        """The effect of each field, then of each cell effect."""
        effects = self.effects_by("area") + self.effects_by("cell")
        return [effect for effect in effects for _ in self.loading_of(effect)]

    @cached_property
    def local_loading(self) -> Float[np.ndarray, "local channel"]:
        """1 where a field, or after the fields a cell effect, enters a channel."""
        rows = [self.loading_of(effect) for effect in dict.fromkeys(self.local_effects)]
        return np.concatenate([np.empty((0, self.channels.size)), *rows])

    def scale_index(self, spline: Int[np.ndarray, " term"]) -> Int[np.ndarray, " coefficient"]:
        """For each coefficient, the hyperparameter that scales its prior, or `hyper.size` for none."""
        index = np.full(self.coefficients.size, self.hyper.size, dtype=np.int32)
        self.coefficients.get(index, "beta")[:, spline >= 0] = self.hyper.indices("phi")[spline[spline >= 0]]
        for effect in self.effects:
            if effect.is_shared and effect.scale:
                index[self.coefficient_indices(effect)] = self.scale_indices(effect)[:, None]
        return index
