"""From white noise to parameters: a linear step to *plain* coordinates, then a chain of invertible maps.

The shared parameters are whitened by a dense matrix. A local effect is its conditional mean, linear in what
comes before it, plus a residual that a small block for each area and cell whitens. Mean and residual follow
the effect's scale as they would for a lone normal effect, by as much as its prior rather than its data
decides it. That lets tau and alpha move with everything else.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.layout import Parameters, Predictors
from ...model.likelihood import area_predictors, cell_predictors
from ...model.prior import scales, spread_over_latent
from ...model.problem import Problem
from ...numerics import Array, add_at, block_product, materialized, namespace, segment_sum
from .record import CellEffects, Coordinates, Fields, sheared_rows

Scalar = Float[Array, ""]


class White(NamedTuple):
    """A displacement in white coordinates."""

    shared: Float[Array, " shared"]
    fields: Fields
    cell_effects: CellEffects
    smooth: Float[Array, " mode"]


def as_white(coordinates: Coordinates, flat: Float[Array, " dimension"]) -> White:
    c = coordinates
    ends = np.cumsum([len(c.shared_root), c.field_share.size, c.cell_share.size])
    shared, fields, cells, smooth = namespace(flat).split(flat, ends)
    return White(shared, fields.reshape(c.field_share.shape), cells.reshape(c.cell_share.shape), smooth)


def linear_step(coordinates: Coordinates, white: White | Float[Array, " dimension"]) -> Parameters:
    """The change in plain coordinates for a displacement in white ones."""
    c = coordinates
    shared, fields, cells, smooth = white if isinstance(white, White) else as_white(c, white)
    coefficients, hyper = namespace(shared).split(c.shared_root @ shared, [len(c.coefficient_share)])
    fields = fields + (smooth @ c.smooth_modes).reshape(fields.shape)
    return Parameters(
        coefficients, hyper, block_product(c.field_root, fields), block_product(c.cell_root, cells)
    )


class Given:
    """What the maps take from the point, each computed once, on first use.

    A map reads only parts of `finished` that no later map changes, so its inverse finds the same values.
    """

    def __init__(self, problem: Problem, coordinates: Coordinates, point: Parameters) -> None:
        self.problem, self.coordinates, self.finished = problem, coordinates, point
        self.xp = namespace(point.hyper)
        center = coordinates.shared_center[len(point.coefficients) :]
        ratios = (scales(problem, center) / scales(problem, point.hyper)) ** 2
        self._of_coefficients, self._of_fields, self._of_cells = spread_over_latent(problem, ratios, 1)

    @staticmethod
    def _variance(share: Any, prior_precision: Any) -> Any:
        """A conditional variance, relative to that at the center."""
        return 1 / (share * prior_precision + (1 - share))

    @cached_property
    def coefficient_variance(self) -> Float[Array, " coefficient"]:
        return self._variance(self.coordinates.coefficient_share, self._of_coefficients)

    @cached_property
    def field_variance(self) -> Fields:
        return self._variance(self.coordinates.field_share, self._of_fields)

    @cached_property
    def mean_variance(self) -> Float[Array, "field 1"]:
        return self._variance(self.coordinates.mean_share, self._of_fields)

    @cached_property
    def cell_variance(self) -> CellEffects:
        return self._variance(self.coordinates.cell_share, self._of_cells)

    def _sheared(self, shear: Float[Array, "row column"], rows: slice) -> Float[Array, " column"]:
        moved = self.xp.concatenate(self.finished[:2]) - self.coordinates.shared_center
        return moved[rows].astype(shear.dtype) @ shear

    @cached_property
    def field_means(self) -> Fields:
        c = self.coordinates
        return (c.field_center + self._sheared(c.field_shear, slice(None))).reshape(c.field_share.shape)

    @cached_property
    def area_predictors(self) -> Predictors:
        return area_predictors(self.problem, self.finished)

    @cached_property
    def cell_means(self) -> CellEffects:
        c = self.coordinates
        rest = self._sheared(c.cell_shear, sheared_rows(self.problem, c.group_gains.shape[1]))
        own = (
            c.cell_offset
            + block_product(c.cell_gain, self.area_predictors)
            + rest.reshape(c.cell_share.shape)
        )
        return self.cell_variance * own


class Map:
    def forward(self, given: Given, point: Parameters) -> Parameters:
        raise NotImplementedError

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        raise NotImplementedError

    def log_det(self, given: Given) -> Scalar | float:
        """Of the Jacobian of `forward`. It is zero for a shear."""
        return 0.0


class ScaleCoefficients(Map):
    """Period effects and spline steps follow their scale."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(coefficients=point.coefficients * given.xp.sqrt(given.coefficient_variance))

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(coefficients=point.coefficients / given.xp.sqrt(given.coefficient_variance))

    def log_det(self, given: Given) -> Scalar:
        return given.xp.log(given.coefficient_variance).sum() / 2


class OffsetCoefficients(Map):
    """The other coefficients make up for them. The matrix's square is zero."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(
            coefficients=point.coefficients + given.coordinates.offsetting @ point.coefficients
        )

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(
            coefficients=point.coefficients - given.coordinates.offsetting @ point.coefficients
        )


class ScaleFields(Map):
    """A field's mean follows its variance, and its residual its standard deviation."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(fields=self._shift(given) + given.xp.sqrt(given.field_variance) * point.fields)

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(
            fields=(point.fields - self._shift(given)) / given.xp.sqrt(given.field_variance)
        )

    def log_det(self, given: Given) -> Scalar:
        return given.xp.log(given.field_variance).sum() / 2

    def _shift(self, given: Given) -> Fields:
        return (given.mean_variance - 1) * given.field_means


class ScaleCells(Map):
    """The cell effects' residuals follow their standard deviation."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(cell_effects=point.cell_effects * given.xp.sqrt(given.cell_variance))

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(cell_effects=point.cell_effects / given.xp.sqrt(given.cell_variance))

    def log_det(self, given: Given) -> Scalar:
        return given.xp.log(given.cell_variance).sum() / 2


class HoldGroups(Map):
    """Takes from the residuals most of what would move the observations of groups."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return self._moved(given, point, given.coordinates.group_gains[0])

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return self._moved(given, point, given.coordinates.group_gains[1])

    def log_det(self, given: Given) -> Scalar:
        """It is the same at every point, so a Metropolis test does without it."""
        forward, inverse = (given.xp.linalg.slogdet(each)[1] for each in given.coordinates.group_gains)
        return forward - inverse

    def _moved(self, given: Given, point: Parameters, gain: Float[Array, "group group"]) -> Parameters:
        if not gain.size:
            return point
        xp, c, ties, (_, _, fields, cells) = given.xp, given.coordinates, given.problem.ties(), point
        area = given.problem.area[ties.cell]
        moved = (c.member_slopes * xp.concatenate([fields[:, area], cells[:, ties.cell]])).sum(axis=0)
        pull = xp.pad(gain @ segment_sum(moved, ties.group, ties.groups + 1)[:-1], (0, 1))
        back = c.member_responses * pull[ties.group][None]
        return point._replace(
            fields=add_at(fields, area, back[: len(fields)]),
            cell_effects=add_at(cells, ties.cell, back[len(fields) :]),
        )


class AddFieldMeans(Map):
    """The fields follow the shared parameters."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(fields=point.fields + given.field_means)

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(fields=point.fields - given.field_means)


class AddCellMeans(Map):
    """The cell effects follow all else."""

    def forward(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(cell_effects=point.cell_effects + given.cell_means)

    def inverse(self, given: Given, point: Parameters) -> Parameters:
        return point._replace(cell_effects=point.cell_effects - given.cell_means)


STAGES: tuple[tuple[Map, ...], ...] = (
    (ScaleCoefficients(), OffsetCoefficients()),
    (ScaleFields(), ScaleCells(), HoldGroups(), AddFieldMeans()),
    (AddCellMeans(),),
)
MAPS = tuple(each for stage in STAGES for each in stage)


def _log_det(given: Given) -> Scalar:
    return sum(each.log_det(given) for each in MAPS if not isinstance(each, HoldGroups))


class Mapped(NamedTuple):
    point: Parameters
    log_det: Scalar
    """Up to a constant."""
    predictors: Predictors
    """A by-product."""


def from_plain(problem: Problem, coordinates: Coordinates, plain: Parameters, step: Parameters) -> Mapped:
    """The parameters at `plain + step`."""
    point = Parameters(*(value + change for value, change in zip(plain, step, strict=True)))
    given = Given(problem, coordinates, point)
    log_det = _log_det(given)
    for stage in STAGES:
        given.finished = point
        for each in stage:
            point = each.forward(given, point)
    return Mapped(point, log_det, materialized(given.area_predictors + cell_predictors(problem, point)))


def _undone(maps: tuple[Map, ...], given: Given, point: Parameters) -> Parameters:
    for each in reversed(maps):
        point = each.inverse(given, point)
    return point


def to_plain(problem: Problem, coordinates: Coordinates, point: Parameters) -> tuple[Parameters, Scalar]:
    """The point in plain coordinates, and the log Jacobian of the way back."""
    given = Given(problem, coordinates, point)
    return _undone(MAPS, given, point), _log_det(given)


def plain_shared(
    problem: Problem, coordinates: Coordinates, values: Float[np.ndarray, " shared"]
) -> Float[np.ndarray, " shared"]:
    """The coefficients and hyperparameters of `to_plain`, without the work on the local effects."""
    coefficients, hyper = np.split(values, [len(coordinates.coefficient_share)])
    point = Parameters(coefficients, hyper, None, None)
    return np.concatenate(_undone(STAGES[0], Given(problem, coordinates, point), point)[:2])
