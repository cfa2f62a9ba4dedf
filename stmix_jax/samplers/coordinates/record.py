"""The arrays that define the coordinates."""

from typing import NamedTuple

from jaxtyping import Float

from ...model.numerics import Array

Fields = Float[Array, "field area"]
CellEffects = Float[Array, "cell_effect cell"]


class Coordinates(NamedTuple):
    """A *share* is the prior's part of a parameter's posterior precision, at the center."""

    shared_center: Float[Array, " shared"]
    """Where nothing is rescaled, and the local effects' conditional mean is `local_center`."""
    shared_root: Float[Array, "shared shared"]
    local_center: Float[Array, " local"]
    shear: Float[Array, "shared local"]
    """How the local effects' conditional mean moves with the shared parameters."""
    field_root: Float[Array, "field field area"]
    cell_gain: Float[Array, "cell_effect field cell"]
    """How a cell's effects make up for a change in its area's fields."""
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
    """How the residuals move the known means of groups, which they may hardly do."""
    member_responses: Float[Array, "local member"]
    """The cheapest way to move them back."""
    group_gains: Float[Array, "2 group group"]
    """How far to move them back, and how to undo that."""

    @property
    def dimension(self) -> int:
        """The number of white coordinates."""
        return len(self.shared_root) + len(self.local_center) + len(self.smooth_modes)


STORED_NAMES = {
    "metric.global_center": "shared_center",
    "metric.global_root": "shared_root",
    "metric.local_center": "local_center",
    "metric.shear": "shear",
    "metric.field_root": "field_root",
    "metric.noise_gain": "cell_gain",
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
