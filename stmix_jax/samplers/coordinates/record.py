"""The arrays that define the coordinates."""

from typing import NamedTuple

from jaxtyping import Float

from ...model.layout import Parameters
from ...model.problem import Problem
from ...numerics import Array

Fields = Float[Array, "field area"]
CellEffects = Float[Array, "cell_effect cell"]


class Coordinates(NamedTuple):
    """A *share* is the prior's part of a parameter's posterior precision, at the center."""

    shared_center: Float[Array, " shared"]
    """Where nothing is rescaled, and the fields' conditional mean is `field_center`."""
    shared_root: Float[Array, "shared shared"]
    field_center: Float[Array, " field_area"]
    field_shear: Float[Array, "shared field_area"]
    """How that mean moves with the shared parameters."""
    field_root: Float[Array, "field field area"]
    cell_offset: CellEffects
    cell_gain: Float[Array, "cell_effect channel cell"]
    """How a cell's effects make up for the rest of its predictors. With the offset, that gives their mean."""
    cell_shear: Float[Array, "sheared cell_effect_cell"]
    """What that leaves of the mean's slope in the shared parameters that `sheared_rows` picks."""
    cell_root: Float[Array, "cell_effect cell_effect cell"]
    offsetting: Float[Array, "coefficient coefficient"]
    """How the other coefficients make up for a change in those that have a scale, as mu does for eta."""
    coefficient_share: Float[Array, " coefficient"]
    field_share: Fields
    cell_share: CellEffects
    mean_share: Float[Array, "field 1"]
    """The share in the patterns that make up each field's mean. It is smaller, since they are smooth."""
    smooth_modes: Float[Array, "mode field_area"]
    """Wide patterns. Each has a white coordinate of its own, on top of those of the areas."""
    member_slopes: Float[Array, "local member"]
    """How the residuals move the observations of groups, which they may hardly do."""
    member_responses: Float[Array, "local member"]
    """The cheapest way to move them back."""
    group_gains: Float[Array, "2 group group"]
    """How far to move them back, and how to undo that."""

    @property
    def dimension(self) -> int:
        """The number of white coordinates."""
        return len(self.shared_root) + self.field_share.size + self.cell_share.size + len(self.smooth_modes)

    def plain_center(self) -> Parameters:
        """The center in plain coordinates."""
        count = len(self.offsetting)
        coefficients, hyper = self.shared_center[:count], self.shared_center[count:]
        return Parameters(
            coefficients - self.offsetting @ coefficients, hyper, 0 * self.field_share, 0 * self.cell_share
        )


def sheared_rows(problem: Problem, groups: int) -> slice:
    """The cell effects' own scales; or all, where observations of groups tie the cells together."""
    layout = problem.layout
    count, scales = layout.coefficients.size, layout.hyper.slices["cell_sd"]
    return slice(0, count + layout.hyper.size) if groups else slice(count + scales.start, count + scales.stop)


STORED_NAMES = {
    "metric.global_center": "shared_center",
    "metric.global_root": "shared_root",
    "metric.field_center": "field_center",
    "metric.field_shear": "field_shear",
    "metric.field_root": "field_root",
    "metric.cell_offset": "cell_offset",
    "metric.cell_gain": "cell_gain",
    "metric.cell_shear": "cell_shear",
    "metric.noise_root": "cell_root",
    "metric.offsetting": "offsetting",
    "metric.coefficient_share": "coefficient_share",
    "metric.field_share": "field_share",
    "metric.noise_share": "cell_share",
    "metric.mean_share": "mean_share",
    "metric.smooth_modes": "smooth_modes",
    "metric.member_slopes": "member_slopes",
    "metric.member_responses": "member_responses",
    "metric.group_gains": "group_gains",
}
